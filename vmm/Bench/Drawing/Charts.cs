using OxyPlot;
using OxyPlot.Axes;
using OxyPlot.Legends;
using OxyPlot.Series;

namespace MiniVmm.Bench.Drawing;

internal sealed record Caption(string Title, string Subtitle);

/// <summary>One value for each category of a bar chart.</summary>
internal sealed record BarSet(string Name, IReadOnlyList<double> Values);

internal sealed record Curve(string Name, IReadOnlyList<(double X, double Y)> Points);

/// <summary>Draws the charts of <c>bench</c> and <c>report</c> as SVG, which needs no script, font file or native library.</summary>
internal static class Charts
{
    private const int Width = 560;
    private const int CaptionAndAxisHeight = 120;
    private const int LegendRowHeight = 22;

    // Okabe and Ito's palette, which colour-blind readers can tell apart.
    private static readonly string[] Palette = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#999999"];

    /// <summary>Horizontal bars, side by side within a category, each labelled with its value.</summary>
    public static string Bars(Caption caption, string unit, IReadOnlyList<string> categories, IReadOnlyList<BarSet> sets)
    {
        PlotModel plot = BarPlot(caption, unit, categories, sets, series =>
        {
            series.LabelFormatString = sets.All(set => set.Values.Max() >= 100) ? "{0:N0}" : "{0:#,0.##}";
            series.FontSize = 11;
            series.LabelMargin = 4;
        });
        return Export(plot, categories.Count * (14 + (16 * sets.Count)));
    }

    public static string StackedBars(Caption caption, string unit, IReadOnlyList<string> categories, IReadOnlyList<BarSet> sets) =>
        Export(BarPlot(caption, unit, categories, sets, series => series.IsStacked = true), categories.Count * 36);

    /// <summary>Curves over a logarithmic horizontal axis.</summary>
    public static string Curves(Caption caption, string xUnit, string yUnit, IReadOnlyList<Curve> curves)
    {
        PlotModel plot = NewPlot(caption);
        plot.Axes.Add(Ruled(new LogarithmicAxis { Position = AxisPosition.Bottom }, xUnit));
        plot.Axes.Add(Ruled(new LinearAxis { Position = AxisPosition.Left, Minimum = 0, MaximumPadding = 0.04 }, yUnit));
        foreach (Curve curve in curves)
        {
            var series = new LineSeries { Title = curve.Name, MarkerType = MarkerType.Circle, MarkerSize = 2.5 };
            series.Points.AddRange(curve.Points.Select(point => new DataPoint(point.X, point.Y)));
            plot.Series.Add(series);
        }

        return Export(plot, 190);
    }

    private static PlotModel BarPlot(Caption caption, string unit, IReadOnlyList<string> categories, IReadOnlyList<BarSet> sets, Action<BarSeries> style)
    {
        PlotModel plot = NewPlot(caption);
        plot.Axes.Add(Ruled(new LinearAxis { Position = AxisPosition.Bottom, Minimum = 0, MaximumPadding = 0.25 }, unit));
        plot.Axes.Add(Categories(categories));
        foreach (BarSet set in sets)
        {
            var series = new BarSeries { Title = set.Name };
            series.Items.AddRange(set.Values.Select(value => new BarItem(value)));
            style(series);
            plot.Series.Add(series);
        }

        return plot;
    }

    private static PlotModel NewPlot(Caption caption) => new()
    {
        Title = caption.Title,
        TitleFontSize = 15,
        TitlePadding = 10,
        TitleHorizontalAlignment = TitleHorizontalAlignment.CenteredWithinView,
        Subtitle = caption.Subtitle,
        SubtitleFontSize = 12,
        SubtitleColor = OxyColors.DimGray,

        // OxyPlot knows this font's widths by name.
        DefaultFont = "Arial",
        DefaultFontSize = 13,
        DefaultColors = [.. Palette.Select(OxyColor.Parse)],
        Padding = new OxyThickness(12),
        Background = OxyColors.White,
        PlotAreaBorderColor = OxyColors.LightGray,
    };

    private static Axis Ruled(Axis axis, string title)
    {
        axis.Title = title;
        axis.AxisTitleDistance = 8;
        axis.LabelFormatter = Figure.Abbreviate;
        axis.MajorGridlineStyle = LineStyle.Solid;
        axis.MajorGridlineColor = OxyColors.Gainsboro;
        axis.TickStyle = TickStyle.None;
        return axis;
    }

    private static CategoryAxis Categories(IReadOnlyList<string> names)
    {
        var axis = new CategoryAxis { Position = AxisPosition.Left, StartPosition = 1, EndPosition = 0, GapWidth = 0.5, TickStyle = TickStyle.None };
        axis.Labels.AddRange(names);
        return axis;
    }

    private static string Export(PlotModel plot, int plotHeight)
    {
        const int LongestOfTwoInARow = 28;
        int inARow = plot.Series.Any(series => series.Title?.Length > LongestOfTwoInARow) ? 1 : 2;
        int legendRows = plot.Series.Count > 1 ? (plot.Series.Count + inARow - 1) / inARow : 0;
        if (legendRows > 0)
        {
            plot.Legends.Add(new Legend
            {
                LegendPlacement = LegendPlacement.Outside,
                LegendPosition = LegendPosition.BottomCenter,
                LegendOrientation = inARow == 1 ? LegendOrientation.Vertical : LegendOrientation.Horizontal,
                LegendFontSize = 12,
                LegendLineSpacing = 4,
                LegendItemSpacing = 12,
            });
        }

        return SvgExporter.ExportToString(plot, Width, CaptionAndAxisHeight + plotHeight + (legendRows * LegendRowHeight), isDocument: false, new PixelMeasurer());
    }

    /// <summary>OxyPlot measures text in points but draws SVG in pixels, which leaves labels a quarter too little room.</summary>
    private sealed class PixelMeasurer() : PdfRenderContext(Charts.Width, Charts.Width, OxyColors.White)
    {
        // A reader with no Arial is likely to get DejaVu Sans, which is this much wider.
        private const double FallbackFontWidth = 1.18;

        public override OxySize MeasureText(string text, string fontFamily, double fontSize, double fontWeight)
        {
            OxySize size = base.MeasureText(text, fontFamily, fontSize * 96 / 72, fontWeight);
            return new OxySize(size.Width * FallbackFontWidth, size.Height);
        }
    }
}
