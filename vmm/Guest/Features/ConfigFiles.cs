using System.Text;
using System.Text.RegularExpressions;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;

namespace MiniVmm.Features;

/// <summary>Finds the files that tell how a kernel was built, where builds and packages leave them.</summary>
internal static partial class ConfigFiles
{
    /// <summary>Ten times the size of a distribution's.</summary>
    public const int MaxBytes = 4 << 20;

    /// <summary>A fragment or a defconfig leaves out most of what is on, so it would have a good kernel refused.</summary>
    public static bool IsWhole(ReadOnlySpan<byte> config) => config.IndexOf("\nCONFIG_X86=y"u8) >= 0;

    public static (string Path, byte[] Text)? FindConfig(string kernel, string? modules)
    {
        foreach (string path in OwnPlaces(kernel, modules))
        {
            if (TryRead(path) is { } text && IsWhole(text))
            {
                return (Path.GetFullPath(path), text);
            }
        }

        foreach (string path in SharedPlaces(kernel))
        {
            if (TryRead(path) is { } text && IsWhole(text) && IsForSameVersion(text, kernel))
            {
                return (path, text);
            }
        }

        return null;
    }

    public static (string Path, byte[] Text)? FindBuiltInModules(string? modules)
    {
        string path = $"{modules}/modules.builtin";
        return modules is not null && TryRead(path) is { } text ? (path, text) : null;
    }

    /// <summary>Null unless it is a readable file of a fitting size. A pipe has no size, so none is ever opened.</summary>
    public static byte[]? TryRead(string path)
    {
        try
        {
            return File.Exists(path) && new FileInfo(RealPath.Of(path)).Length is > 0 and <= MaxBytes ? File.ReadAllBytes(path) : null;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return null;
        }
    }

    /// <summary>Those whose name or folder ties them to this kernel.</summary>
    private static IEnumerable<string> OwnPlaces(string kernel, string? modules)
    {
        foreach (string file in (string[])[Path.GetFullPath(kernel), RealPath.Of(kernel)])
        {
            if (Path.GetFileName(file).Split('-', 2) is [_, var release])
            {
                yield return $"{Path.GetDirectoryName(file)}/config-{release}";
            }

            yield return $"{file}.config";
        }

        if (modules is null)
        {
            yield break;
        }

        // A tree's .config may have been edited since the build, which this copy is made for.
        yield return $"{modules}/include/config/auto.conf";
        yield return $"{modules}/.config";
        yield return $"{modules}/config";

        string installed = RealPath.Of(modules);
        yield return Path.GetFullPath($"{installed}/../../../boot/config-{Path.GetFileName(installed)}");
        yield return Path.GetFullPath($"{installed}/../../../../boot/config-{Path.GetFileName(installed)}");
        yield return $"{modules}/build/.config";
    }

    /// <summary>Those that another kernel in the same folder could have left.</summary>
    private static string[] SharedPlaces(string kernel)
    {
        string folder = Path.GetDirectoryName(RealPath.Of(kernel))!;
        return [$"{folder}/config", $"{folder}/.config"];
    }

    private static bool IsForSameVersion(byte[] config, string kernel)
    {
        Match heading = Heading().Match(Encoding.ASCII.GetString(config, 0, Math.Min(config.Length, 256)));
        try
        {
            using FileStream image = File.OpenRead(kernel);
            return !heading.Success
                || KernelRelease.Read(image) is not { } release
                || Version().Match(release).Value == Version().Match(heading.Groups[1].Value).Value;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return false;
        }
    }

    [GeneratedRegex(@"^# Linux/\S+ (\S+) Kernel Configuration", RegexOptions.Multiline)]
    private static partial Regex Heading();

    /// <summary>Distributions number what follows in their own ways.</summary>
    [GeneratedRegex(@"^\d+\.\d+")]
    private static partial Regex Version();
}
