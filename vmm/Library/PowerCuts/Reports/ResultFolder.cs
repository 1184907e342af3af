using MiniVmm.Devices.Host;
using MiniVmm.PowerCuts.Model;

namespace MiniVmm.PowerCuts.Reports;

/// <summary>Where the reports and the findings go. It replaces what an earlier test wrote there, and nothing else.</summary>
internal sealed class ResultFolder
{
    public const string ImageName = "disk.img", PrintedName = "printed.txt", OutputName = "check-output.txt", ShellName = "shell";

    private const string JsonName = "powercut.json", PageName = "powercut.html", FindingPrefix = "finding-";

    private readonly string _path;

    /// <summary>Refuses a folder that cannot be written, or whose old findings this test uses. It writes nothing.</summary>
    public ResultFolder(string path, PowerCutOptions options)
    {
        _path = path;
        string nearest = path is "" || path.Contains('\0') ? throw Refusal("is not the name of a folder. Name one") : Path.GetFullPath(path);
        while (!Path.Exists(nearest))
        {
            nearest = Path.GetDirectoryName(nearest)!;
        }
        if (!Descriptor.MayWrite($"{nearest}/"))
        {
            throw Refusal($"cannot be written: {Errno.Describe(Errno.Last)}. Name a folder that you may write to");
        }

        string[] images = [.. options.Machine.Disks.Select(disk => disk.Path).OfType<string>()];
        string[] replaced = [.. EarlierFiles().Select(RealPath.Of)];
        if (Array.Find(images, image => replaced.Contains(RealPath.Of(image))) is { } used)
        {
            throw Refusal($"holds '{used}', which this test uses and would replace. Name another folder");
        }
        if (EarlierFindings().FirstOrDefault(folder => Path.Exists(Path.Join(folder, ImageName)) && !File.Exists(Path.Join(folder, OutputName))) is { } foreign)
        {
            throw Refusal($"holds '{foreign}', which no earlier test wrote. Move that, or name another folder");
        }
    }

    public string Page => Path.Join(_path, PageName);

    public string PathOf(int finding) => Path.Join(_path.Contains('/') ? _path : $"./{_path}", $"{FindingPrefix}{finding}");

    public void Clear()
    {
        EarlierFiles().ToList().ForEach(File.Delete);
        EarlierFindings().Where(folder => !Directory.EnumerateFileSystemEntries(folder).Any()).ToList().ForEach(Directory.Delete);
    }

    public void Keep(int number, Finding finding, History history, string shell, CancellationToken cancellation)
    {
        string folder = Directory.CreateDirectory(PathOf(number)).FullName;
        Create(Path.Join(folder, OutputName), file => file.Write(finding.Result.Output));
        Create(Path.Join(folder, PrintedName), file => file.Write(history.PrintedBefore(finding.State.Cut)));
        Create(Path.Join(folder, ShellName), file => file.Write(ByteText.Encode(shell)), mode: 0b111_111_111);
        history.Image.Load(finding.State);
        history.Image.Save(Path.Join(folder, ImageName), cancellation);
    }

    public void Write(Results results)
    {
        Directory.CreateDirectory(_path);
        Create(Path.Join(_path, JsonName), file => JsonReport.Write(results, file));
        Create(Page, file => TimelinePage.Write(results, file));
    }

    // Always a new file: where the folder is in a share, a guest could have left a link under the name.
    private static void Create(string path, Action<Stream> write, int mode = 0b110_110_110)
    {
        using var file = new FileStream(path, new FileStreamOptions { Mode = FileMode.CreateNew, Access = FileAccess.Write, UnixCreateMode = (UnixFileMode)mode });
        write(file);
    }

    private IEnumerable<string> EarlierFindings() => !Directory.Exists(_path) ? [] :
        Directory.EnumerateDirectories(_path, $"{FindingPrefix}*").Where(folder => new DirectoryInfo(folder).LinkTarget is null && Path.GetFileName(folder)[FindingPrefix.Length..].All(char.IsAsciiDigit));

    private IEnumerable<string> EarlierFiles() => EarlierFindings()
        .SelectMany(folder => new[] { ImageName, PrintedName, OutputName, ShellName }.Select(name => Path.Join(folder, name)))
        .Concat([Path.Join(_path, JsonName), Page])
        .Where(File.Exists);

    private MiniVmmException Refusal(string reason) => new($"The output folder '{_path}' {reason}.");
}
