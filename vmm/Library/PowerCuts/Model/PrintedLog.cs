using MiniVmm.Devices.Host;
using MiniVmm.Devices.Recording;

namespace MiniVmm.PowerCuts.Model;

/// <summary>By the record's entry <paramref name="Mark"/>, the workload had printed <paramref name="Bytes"/> in all.</summary>
internal readonly record struct PrintedBy(long Mark, long Bytes);

/// <summary>The workload's standard output, and when each part of it was printed. It lies in files beside the record.</summary>
internal sealed class PrintedLog(string folder) : IDisposable
{
    public const long MaxBytes = 16 * Sizes.MiB;

    private readonly CachedFile _text = new(TextIn(folder));
    private readonly CachedFile _stamps = new(StampsIn(folder));

    /// <summary>How much had been printed when the power went at this position.</summary>
    public int BytesBefore(int position)
    {
        int low = 0;
        for (int high = _stamps.CountOf<PrintedBy>(); low < high;)
        {
            int middle = (low + high) / 2;
            (low, high) = _stamps.At<PrintedBy>(middle).Mark < position ? (middle + 1, high) : (low, middle);
        }
        return low == 0 ? 0 : (int)_stamps.At<PrintedBy>(low - 1).Bytes;
    }

    public byte[] Read(int from, int to)
    {
        byte[] bytes = new byte[to - from];
        _text.Read(from, bytes);
        return bytes;
    }

    public bool HasAt(int mark) => BytesBefore(mark) < BytesBefore(mark + 1);

    /// <summary>The end of what was printed at one mark.</summary>
    public byte[] At(int mark, int mostBytes) => Read(Math.Max(BytesBefore(mark), BytesBefore(mark + 1) - mostBytes), BytesBefore(mark + 1));

    public void Dispose()
    {
        _text.Dispose();
        _stamps.Dispose();
    }

    private static string TextIn(string folder) => Path.Join(folder, "printed");

    private static string StampsIn(string folder) => Path.Join(folder, "stamps");

    internal sealed class Writer(string folder) : IDisposable
    {
        private readonly AppendedFile _text = new(TextIn(folder));
        private readonly AppendedFile _stamps = new(StampsIn(folder));
        private int _mark;

        public long Length => _text.Length;

        /// <summary>A mark that goes back, as only a broken guest's does, counts as the last one.</summary>
        public void Add(int mark, ReadOnlySpan<byte> bytes)
        {
            if (_text.Length + bytes.Length > MaxBytes)
            {
                throw new MiniVmmException(
                    $"The record passed its limit of {Sizes.Format(MaxBytes)} printed. Have the workload print only what the check needs, and the rest on standard error.");
            }
            if (mark > _mark)
            {
                _stamps.Append(new PrintedBy(_mark, _text.Length));
                _mark = mark;
            }
            _text.Append(bytes);
        }

        public void Finish()
        {
            _stamps.Append(new PrintedBy(_mark, _text.Length));
            _stamps.Flush();
            _text.Flush();
        }

        public void Dispose()
        {
            _text.Dispose();
            _stamps.Dispose();
        }
    }
}
