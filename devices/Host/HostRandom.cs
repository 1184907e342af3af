namespace MiniVmm.Devices.Host;

/// <summary>Random bytes from the host's kernel. .NET's own generator would load OpenSSL.</summary>
internal static class HostRandom
{
    public static byte[] Draw(int count)
    {
        byte[] bytes = new byte[count];
        using var source = new FileStream("/dev/urandom", FileMode.Open, FileAccess.Read, FileShare.ReadWrite, bufferSize: 0);
        source.ReadExactly(bytes);
        return bytes;
    }
}
