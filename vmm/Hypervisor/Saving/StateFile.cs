using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;

namespace MiniVmm.Saving;

/// <summary>Takes a piece of a state. What no piece covers is zeros.</summary>
internal delegate void StateSink(long position, ReadOnlySpan<byte> bytes);

/// <summary>A new file that takes a state's pieces.</summary>
internal sealed class StateFile : IDisposable
{
    private readonly SafeFileHandle _file;

    public StateFile(string path)
    {
        FileSizeSignal.Ignore();
        _file = File.OpenHandle(path, FileMode.CreateNew, FileAccess.Write);
    }

    public void Write(long position, ReadOnlySpan<byte> bytes) => RandomAccess.Write(_file, bytes, position);

    public void Dispose() => _file.Dispose();
}
