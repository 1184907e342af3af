using MiniVmm.Devices.Host;
using MiniVmm.PowerCuts.Model;
using Tmds.Linux;

namespace MiniVmm.PowerCuts.Reports;

/// <summary>Where the reports and the findings go. It replaces what an earlier test wrote there, and nothing else.</summary>
internal sealed class ResultFolder
{
    public const string ImageName = "disk.img", PrintedName = "printed.txt", OutputName = "check-output.txt", ShellName = "shell";

    private const string JsonName = "powercut.json", PageName = "powercut.html", FindingPrefix = "finding-";

    private readonly string _path;
    private bool _isCleared;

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

    public void Keep(int number, Finding finding, History history, string shell, CancellationToken cancellation)
    {
        // Where the folder is in a share, a guest could have left a link under the name.
        string folder = HostFiles.FullPath(PathOf(number));
        if (HostFiles.Is(LibC.S_IFLNK, folder, followLink: false))
        {
            HostFiles.Remove(folder);
        }

        Directory.CreateDirectory(folder);
        using var files = new ResultSet(folder);
        files.Add(OutputName).Write(finding.Result.Output);
        files.Add(PrintedName).Write(history.PrintedBefore(finding.State.Cut));
        files.Add(ShellName, mode: 0b111_111_111).Write(ByteText.Encode(shell));
        history.Image.Load(finding.State);
        history.Image.Save(files.Add(ImageName), cancellation);
        files.Commit(before: ClearOnce);
    }

    public void Write(Results results)
    {
        Directory.CreateDirectory(_path);
        using var files = new ResultSet(_path);
        JsonReport.Write(results, files.Add(JsonName));
        TimelinePage.Write(results, files.Add(PageName));
        files.Commit(before: ClearOnce);
    }

    /// <summary>An earlier test's results stay until the first of this one's is whole.</summary>
    private void ClearOnce()
    {
        if (_isCleared)
        {
            return;
        }

        _isCleared = true;
        EarlierFiles().ToList().ForEach(File.Delete);
        EarlierFindings().Where(folder => !Directory.EnumerateFileSystemEntries(folder).Any()).ToList().ForEach(Directory.Delete);
    }

    private IEnumerable<string> EarlierFindings() => !Directory.Exists(_path) ? [] :
        Directory.EnumerateDirectories(_path, $"{FindingPrefix}*").Where(folder => new DirectoryInfo(folder).LinkTarget is null && Path.GetFileName(folder)[FindingPrefix.Length..].All(char.IsAsciiDigit));

    private IEnumerable<string> EarlierFiles() => EarlierFindings()
        .SelectMany(folder => new[] { ImageName, PrintedName, OutputName, ShellName }.Select(name => Path.Join(folder, name)))
        .Concat([Path.Join(_path, JsonName), Page])
        .Where(File.Exists);

    private MiniVmmException Refusal(string reason) => new($"The output folder '{_path}' {reason}.");
}
