using System.Text;
using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;

namespace MiniVmm.Cli.Matrix;

/// <summary>One stream of one kernel, kept in a file so that its size costs no memory.</summary>
internal sealed class Spool : IDisposable
{
    private const int ChunkSize = 64 * 1024;

    private readonly Stream _sink;
    private readonly SafeFileHandle _file;

    /// <param name="path">Null makes a file with no name, of which nothing is left behind.</param>
    public Spool(string? path)
    {
        if (path is not null)
        {
            ResultFile kept = ResultFile.InFolder(path, isLog: true);
            _sink = kept;
            _file = kept.Borrow();
            return;
        }

        string name = Path.GetTempFileName();
        _file = File.OpenHandle(name, FileMode.Open, FileAccess.ReadWrite);
        _sink = new FileStream(_file, FileAccess.Write, bufferSize: 0);
        File.Delete(name);
    }

    public long Length => RandomAccess.GetLength(_file);

    /// <summary>Why some of the stream is missing, or null.</summary>
    public string? Loss { get; private set; }

    /// <summary>Reads to the end even if the file fails, so that the run is not held up.</summary>
    public async Task FillAsync(Stream source)
    {
        try
        {
            await source.CopyToAsync(_sink);
            (_sink as ResultFile)?.Commit();
        }
        catch (IOException error)
        {
            Loss = $"Its output could not be kept: {error.Message.TrimEnd('.')}. Name a folder with room in --output.";
            await source.CopyToAsync(Stream.Null);
        }
    }

    /// <summary>Writes it all, and ends its last line.</summary>
    public void WriteTo(Stream sink)
    {
        byte[] chunk = new byte[ChunkSize];
        byte last = (byte)'\n';
        long position = 0;
        for (int count; (count = RandomAccess.Read(_file, chunk, position)) > 0; position += count)
        {
            sink.Write(chunk.AsSpan(0, count));
            last = chunk[count - 1];
        }

        sink.Write(last == '\n' ? [] : "\n"u8);
    }

    /// <summary>Its end as text, after a line that says how much is left out.</summary>
    public string Tail(int bytes)
    {
        long skipped = Math.Max(0, Length - bytes);
        byte[] tail = new byte[Length - skipped];
        RandomAccess.Read(_file, tail, skipped);
        return $"{(skipped > 0 ? $"[The first {skipped} bytes are left out.]\n" : "")}{Encoding.UTF8.GetString(tail)}";
    }

    public void Dispose() => _sink.Dispose();
}
