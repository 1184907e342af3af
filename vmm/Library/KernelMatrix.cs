using System.Collections;
using MiniVmm.Kit;

namespace MiniVmm;

/// <summary>
/// Kernels to try one thing on, each with a name that keeps its results apart. It is a row for each kernel, which holds that name,
/// and so serves as xunit's <c>MemberData</c> and as the like in other test frameworks.
/// </summary>
public sealed class KernelMatrix : IEnumerable<object[]>
{
    private const int MaxNameLength = 64;

    private readonly string[] _kernels;
    private readonly List<string> _names = [];

    /// <summary>Takes each kernel as <see cref="VmOptions.Kernel"/> does. Nothing is fetched or checked until one is started.</summary>
    /// <exception cref="MiniVmmException">There is no kernel, or one is empty or given twice.</exception>
    public KernelMatrix(params IEnumerable<string> kernels)
    {
        _kernels = [.. kernels];
        if (_kernels.Length == 0 || Array.Exists(_kernels, string.IsNullOrEmpty))
        {
            throw new MiniVmmException($"The matrix has {(_kernels.Length == 0 ? "no" : "an empty")} kernel. Name each one, as in --kernel 6.1 --kernel 6.12.");
        }

        if (_kernels.Where((kernel, index) => Array.IndexOf(_kernels, kernel) < index).FirstOrDefault() is { } twice)
        {
            throw new MiniVmmException($"The kernel '{twice}' is given twice. Leave out one.");
        }

        foreach (string wanted in _kernels.Select(WantedName))
        {
            string name = wanted;
            for (int number = 2; _names.Contains(name); number++)
            {
                name = $"{wanted}-{number}";
            }

            _names.Add(name);
        }
    }

    /// <summary>In order: a series such as <c>6.1</c>, a file's name, or the folders that tell files of one name apart.</summary>
    public IReadOnlyList<string> Names => _names.AsReadOnly();

    /// <summary>The options with the kernel of that name. Each writable image becomes a snapshot, so all kernels start from the same data.</summary>
    public VmOptions OptionsFor(string name, VmOptions options)
    {
        ArgumentNullException.ThrowIfNull(options);
        return options with { Kernel = KernelOf(name), Disks = [.. options.Disks.Select(disk => WouldChange(disk) ? disk with { Snapshot = true } : disk)] };
    }

    /// <summary>That kernel's own place for a result: <c>log-6.1.txt</c> for <c>log.txt</c>, and <c>out/6.1/</c> for a folder that exists or ends in a slash.</summary>
    public string PathFor(string name, string path)
    {
        ArgumentException.ThrowIfNullOrEmpty(path);
        _ = KernelOf(name);
        if (path.EndsWith('/') || Directory.Exists(path))
        {
            return $"{Path.Join(path, name)}/";
        }

        int dot = path.IndexOf('.', path.LastIndexOf('/') + 2);
        return path.Insert(dot < 0 ? path.Length : dot, $"-{name}");
    }

    /// <inheritdoc/>
    public IEnumerator<object[]> GetEnumerator() => _names.Select(name => new object[] { name }).GetEnumerator();

    IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();

    internal static bool WouldChange(DiskSpec disk) => disk is { Path: not null, ReadOnly: false, Snapshot: false };

    internal string KernelOf(string name) => _names.IndexOf(name) is >= 0 and int index
        ? _kernels[index]
        : throw new ArgumentException($"The matrix has no kernel named '{name}'. It has {string.Join(", ", _names)}.", nameof(name));

    private static string[] Steps(string kernel)
    {
        string path = WebOrigin.IsAddress(kernel) ? WebOrigin.WithoutSecrets(kernel) : kernel;
        return [.. path.Split('/').Where(step => step is not ("" or "." or ".."))];
    }

    private string WantedName(string kernel)
    {
        string[] steps = Steps(kernel);
        string[][] namesakes = [.. _kernels.Select(Steps).Where(other => other.LastOrDefault() == steps.LastOrDefault())];
        string[] telling = [.. steps.Where(step => !Array.TrueForAll(namesakes, other => other.Contains(step)))];
        string name = telling.Length > 0 ? string.Join('-', telling) : steps.LastOrDefault("kernel");
        return new string([.. name.TakeLast(MaxNameLength).Select(letter => char.IsAsciiLetterOrDigit(letter) || letter is '.' or '-' or '+' ? letter : '_')]);
    }
}
