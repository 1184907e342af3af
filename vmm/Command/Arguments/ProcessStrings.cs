using MiniVmm.Devices.Host;

namespace MiniVmm.Cli.Arguments;

/// <summary>This process's arguments and variables as bytes. The runtime's own copies lose whatever is not UTF-8.</summary>
internal static class ProcessStrings
{
    private static (byte[][] Arguments, byte[][] Environment)? _adopted;

    public static byte[][] Arguments => _adopted?.Arguments ?? Read("/proc/self/cmdline");

    public static byte[][] Environment => _adopted?.Environment ?? Read("/proc/self/environ");

    /// <summary>For a process that carries out a part of its parent's command line.</summary>
    public static void Adopt(byte[][] arguments, byte[][] environment) => _adopted = (arguments, environment);

    /// <summary>The arguments of <c>Main</c> as <see cref="ByteText"/>, with what the runtime replaced put back.</summary>
    public static string[] Restore(string[] arguments) => Array.Exists(arguments, argument => argument.Contains('\ufffd'))
        ? [.. Arguments[^arguments.Length..].Select(bytes => ByteText.Decode(bytes))]
        : arguments;

    private static byte[][] Read(string path)
    {
        byte[] all = File.ReadAllBytes(path);
        var strings = new List<byte[]>();
        foreach (Range one in all.AsSpan().Split((byte)0))
        {
            strings.Add(all[one]);
        }

        // Each string ends with a NUL, so nothing follows the last.
        return [.. strings[..^1]];
    }
}
