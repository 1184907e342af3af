using System.IO.Pipelines;

namespace MiniVmm.Cli.Streams;

/// <summary>Reads a raw terminal ahead of the guest, so that the escape works even when the guest reads nothing.</summary>
internal static class Keyboard
{
    private const int ReadAheadBytes = 4 << 20;

    /// <returns>What is typed, less the escape.</returns>
    public static Stream Open(Action quit)
    {
        var typed = new Pipe(new PipeOptions(pauseWriterThreshold: ReadAheadBytes, resumeWriterThreshold: ReadAheadBytes / 2));
        _ = Task.Run(async () =>
        {
            var escape = new EscapeFilter();
            byte[] keys = new byte[4096];
            for (int count; (count = ProcessStream.Input.Read(keys)) > 0;)
            {
                if (!escape.Pass(keys.AsSpan(0, count), typed.Writer))
                {
                    quit();
                    return;
                }

                await typed.Writer.FlushAsync();
            }

            await typed.Writer.CompleteAsync();
        });
        return typed.Reader.AsStream();
    }
}
