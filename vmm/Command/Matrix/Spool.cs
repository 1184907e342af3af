using System.Text;

namespace MiniVmm.Cli.Matrix;

/// <summary>One stream of one kernel, kept in a file so that its size costs no memory.</summary>
internal sealed class Spool : IDisposable
{
    private const int ChunkSize = 64 * 1024;

    private readonly FileStream _file;

    /// <param name="path">Null makes a file with no name, of which nothing is left behind.</param>
    public Spool(string? path)
    {
        string name = path ?? Path.GetTempFileName();
        _file = new FileStream(name, FileMode.Create, FileAccess.ReadWrite, FileShare.ReadWrite, bufferSize: 0);
        if (path is null)
        {
            File.Delete(name);
        }
    }

    public long Length => _file.Length;

    /// <summary>Why some of the stream is missing, or null.</summary>
    public string? Loss { get; private set; }

    /// <summary>Reads to the end even if the file fails, so that the run is not held up.</summary>
    public async Task FillAsync(Stream source)
    {
        try
        {
            await source.CopyToAsync(_file);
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
        _file.Position = 0;
        for (int count; (count = _file.Read(chunk)) > 0; last = chunk[count - 1])
        {
            sink.Write(chunk.AsSpan(0, count));
        }

        sink.Write(last == '\n' ? [] : "\n"u8);
    }

    /// <summary>Its end as text, after a line that says how much is left out.</summary>
    public string Tail(int bytes)
    {
        long skipped = Math.Max(0, Length - bytes);
        byte[] tail = new byte[Length - skipped];
        _file.Position = skipped;
        _file.ReadExactly(tail);
        return $"{(skipped > 0 ? $"[The first {skipped} bytes are left out.]\n" : "")}{Encoding.UTF8.GetString(tail)}";
    }

    public void Dispose() => _file.Dispose();
}
