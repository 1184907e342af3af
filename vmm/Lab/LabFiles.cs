using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;

namespace MiniVmm.Lab;

/// <summary>The files that one emulator is given. It opens them through /proc, so they need no quoting, and outlast their names.</summary>
internal sealed class LabFiles : IDisposable
{
    private readonly Disposables _open = new();

    public static string PathOf(SafeFileHandle file) => $"/proc/{Environment.ProcessId}/fd/{file.DangerousGetHandle()}";

    /// <summary>QEMU writes to it only while it saves, but always opens it for writing.</summary>
    public string Open(string path, FileMode mode = FileMode.Open) => PathOf(_open.Add(File.OpenHandle(path, mode, FileAccess.ReadWrite, FileShare.ReadWrite)));

    public T Own<T>(T file)
        where T : IDisposable => _open.Add(file);

    /// <summary>QEMU takes one file. This one has no name, so nothing is left behind however we end.</summary>
    public string Concatenate(IEnumerable<string> archives)
    {
        FileStream whole = _open.Add(new FileStream(Path.GetTempFileName(), FileMode.Open, FileAccess.Write, FileShare.Delete, bufferSize: 0));
        File.Delete(whole.Name);
        foreach (string archive in archives)
        {
            using FileStream part = File.OpenRead(archive);
            part.CopyTo(whole);
        }

        return PathOf(whole.SafeFileHandle);
    }

    public void Dispose() => _open.Dispose();
}
