using System.Globalization;
using System.Text.RegularExpressions;
using MiniVmm.GuestTests.Harness;
using PuppeteerSharp;

namespace MiniVmm.GuestTests.Bench;

/// <summary>One real run of <c>minivmm report</c>, on a disk whose name is markup, and a browser to read it with.</summary>
public sealed class ReportRun : IAsyncLifetime, IDisposable
{
    // In RAM, since a file is so slow in the lab that the guest would rightly ask for interrupts.
    public const string Disk = "ram=8M,serial=<img src=x>&amp;";

    private readonly Scratch _scratch = new();
    private IBrowser? _browser;

    public string Printed { get; private set; } = "";

    public string File => _scratch["report.html"];

    public async Task InitializeAsync()
    {
        Printed = ThisHost.Execute([Repository.Executable, "report", "--duration", "2s", "--disk", Disk, "--output", File], _scratch).Expect().Output;

        // Chromium's own sandbox refuses to run as root.
        string[] flags = ["--disable-background-networking", .. Environment.IsPrivilegedProcess ? ["--no-sandbox"] : (string[])[]];
        string chromium = ThisHost.Shell("command -v chromium").Expect().Output.Trim();
        _browser = await Puppeteer.LaunchAsync(new LaunchOptions { ExecutablePath = chromium, Args = flags, Timeout = 120_000 });
    }

    /// <summary>Opens the report. Whatever goes wrong in it, or reaches outside it, is added to <paramref name="faults"/>.</summary>
    public async Task<IPage> OpenAsync(List<string> faults, int width = 1200)
    {
        IPage page = await _browser!.NewPageAsync();
        page.Console += (_, message) => faults.Add(message.Message.Text);
        page.PageError += (_, error) => faults.Add(error.Message);
        page.Request += (_, sent) =>
        {
            if (!sent.Request.IsNavigationRequest && !sent.Request.Url.StartsWith("data:", StringComparison.Ordinal))
            {
                faults.Add(sent.Request.Url);
            }
        };
        await page.SetViewportAsync(new ViewPortOptions { Width = width, Height = 800 });
        await page.GoToAsync(new Uri(File).AbsoluteUri);
        return page;
    }

    public Task DisposeAsync() => _browser?.DisposeAsync().AsTask() ?? Task.CompletedTask;

    public void Dispose() => _scratch.Dispose();
}

public sealed partial class ReportTests(ReportRun run) : IClassFixture<ReportRun>
{
    private const int Interrupt = 0, HostPoll = 1, Exitless = 2;

    private readonly List<string> _faults = [];

    [Fact]
    public void The_table_shows_what_each_mode_removes()
    {
        (double[] exits, double[] kicks, double[] interrupts) = (Figures("VM exits"), Figures("Kicks"), Figures("Interrupts"));

        // The upper bounds hold only if the boot's own requests and exits are left out.
        Assert.InRange(kicks[Interrupt], 0.5, 1.1);
        Assert.InRange(interrupts[Interrupt], 0.5, 1.1);
        Assert.InRange(exits[Interrupt], 3, 20);
        Assert.InRange(kicks[HostPoll], 0, kicks[Interrupt] / 2);
        Assert.InRange(interrupts[Exitless], 0, interrupts[HostPoll] / 2);
        Assert.InRange(exits[Exitless], 0, exits[Interrupt] / 5);
    }

    [Fact]
    public void The_last_line_names_the_file() => Assert.EndsWith($" {run.File}\n", run.Printed);

    [Fact]
    public async Task The_page_shows_the_numbers_that_were_printed_and_needs_nothing_from_outside()
    {
        IPage page = await run.OpenAsync(_faults);
        string[][] rows = await page.EvaluateExpressionAsync<string[][]>("[...document.querySelector('#summary table').rows].slice(1).map(row => [...row.cells].map(cell => cell.innerText))");

        Assert.Equal(7, rows.Length);
        Assert.All(rows, row => Assert.Equal(row, PrintedRow(row[0])));
        Assert.Equal(3, await page.EvaluateExpressionAsync<int>("[...document.images].filter(chart => chart.naturalWidth > 0).length"));
        Assert.Empty(_faults);
    }

    [Theory]
    [InlineData("interrupt", "kick seen submitted done published interrupt next")]
    [InlineData("host-poll", "seen submitted done published interrupt next")]
    [InlineData("exitless", "queued seen submitted done published ended next")]
    public async Task A_reader_can_step_through_one_request(string mode, string stages)
    {
        IPage page = await run.OpenAsync(_faults);
        Task<T> Look<T>(string part, string property) => page.EvaluateExpressionAsync<T>($"document.querySelector('#{mode} {part}').{property}");

        List<string> visited = [];
        List<double> markerPositions = [];
        for (bool atEnd = false; !atEnd; await page.ClickAsync($"#{mode} .next"))
        {
            visited.Add(await Look<string>("[aria-current=step] b", "innerText"));
            markerPositions.Add(await Look<double>("[aria-current=step] .mark", "offsetLeft"));
            Assert.True(await Look<bool>("[aria-current=step] p", "checkVisibility()"));
            atEnd = await Look<bool>(".next", "disabled");
        }

        Assert.Equal(stages.Split(' '), visited.Intersect(stages.Split(' ')));
        Assert.Equal(markerPositions.Order(), markerPositions);
        Assert.True(markerPositions[0] < markerPositions[^1]);
        Assert.Empty(_faults);
    }

    [Fact]
    public async Task The_three_requests_share_one_scale_and_their_exits_are_named()
    {
        IPage page = await run.OpenAsync(_faults);
        Task<double[]> OfLastSteps(string value) => page.EvaluateExpressionAsync<double[]>($"[...document.querySelectorAll('li:last-child')].map(step => {value})");
        const string Place = "parseFloat(getComputedStyle(step.querySelector('.mark')).left) / step.querySelector('.track').clientWidth";
        (double[] times, double[] places) = (await OfLastSteps("+step.querySelector('time').innerText"), await OfLastSteps(Place));

        Assert.All([HostPoll, Exitless], mode => Assert.Equal(times[mode] / times[Interrupt], places[mode] / places[Interrupt], tolerance: 0.02));
        string[] exits = await page.EvaluateExpressionAsync<string[]>("[...document.querySelectorAll('#interrupt li:has(.exit) b')].map(name => name.innerText)");
        Assert.All(["kicked a device", "asked why a device interrupted", "acknowledged an interrupt"], words => Assert.Contains(exits, exit => exit.Contains(words)));

        await page.ClickAsync("#stretch");
        Assert.All(await OfLastSteps(Place), place => Assert.InRange(place, 0.6, 1.01));
    }

    [Theory]
    [InlineData("light", 1200)]
    [InlineData("dark", 360)]
    public async Task No_step_hides_another_and_the_text_stands_out(string scheme, int width)
    {
        IPage page = await run.OpenAsync(_faults, width);
        await page.EmulateMediaFeaturesAsync([new MediaFeatureValue { MediaFeature = MediaFeature.PrefersColorScheme, Value = scheme }]);
        Task<int> Red(string property) => page.EvaluateExpressionAsync<int>($"parseInt(getComputedStyle(document.body).{property}.slice(4))");

        Assert.InRange((await Red("backgroundColor") - await Red("color")) * (scheme == "dark" ? -1 : 1), 150, 255);
        Assert.True(await page.EvaluateExpressionAsync<bool>(
            "[...document.querySelectorAll('li .mark')].map(mark => mark.getBoundingClientRect()).every((box, i, all) => box.right <= innerWidth && (i == 0 || box.top >= all[i - 1].bottom))"));
    }

    [Fact]
    public async Task Markup_in_a_disk_name_or_the_command_shows_as_text()
    {
        IPage page = await run.OpenAsync(_faults);
        Assert.Equal(ReportRun.Disk, await page.EvaluateExpressionAsync<string>("document.querySelector('#disk').innerText"));
        Assert.Contains(ReportRun.Disk, await page.EvaluateExpressionAsync<string>("document.querySelector('#command').innerText"));
        Assert.Empty(_faults);
    }

    [Fact]
    public async Task The_page_fits_a_phone()
    {
        IPage page = await run.OpenAsync(_faults, width: 360);
        Assert.InRange(await page.EvaluateExpressionAsync<int>("document.documentElement.scrollWidth"), 300, 360);
    }

    [GeneratedRegex("  +")]
    private static partial Regex ColumnGap();

    private string[] PrintedRow(string heading) => ColumnGap().Split(run.Printed.Split('\n').Single(line => line.StartsWith(heading, StringComparison.Ordinal)));

    private double[] Figures(string heading) => [.. PrintedRow(heading).Skip(1).Select(cell => double.Parse(cell.TrimStart('<'), CultureInfo.InvariantCulture))];
}
