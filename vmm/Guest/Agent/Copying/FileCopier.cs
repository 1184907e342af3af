using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Agent.Copying;

/// <summary>
/// Copies files and folders to and from one guest, as archives that its init packs and unpacks.
/// A folder's contents land in the target. A file becomes the target, or goes inside one that is a folder or ends in a slash.
/// </summary>
internal sealed class FileCopier(AgentClient agent, ILogger log)
{
    private const string MissingFilesScript = """for file; do [ -e "$file" ] && echo -n 0 || echo -n 1; done""";

    private readonly GuestLinks _links = new();

    /// <summary>Refuses a source that cannot be copied, so that no guest is booted for it.</summary>
    public static void CheckSource(string hostPath) => ArchivePacker.Check(hostPath);

    /// <summary>Also copies the shared libraries that the programs among the files need and the guest lacks.</summary>
    public async Task CopyInAsync(string hostPath, string guestPath, CancellationToken cancellation)
    {
        CheckSource(hostPath);
        string action = $"copy {hostPath} into the guest";
        string target = Absolute(guestPath);
        if (!HostFiles.Is(S_IFDIR, hostPath, followLink: true) && (target.EndsWith('/') || await IsFolderAsync(target, cancellation).ConfigureAwait(false)))
        {
            target = Path.Join(target, Path.GetFileName(hostPath));
        }

        List<string> programs = await UnpackAsync(action, [new(hostPath, target)], cancellation).ConfigureAwait(false);
        List<Transfer> libraries = await SharedLibraries.FindAsync(programs, log, cancellation).ConfigureAwait(false);
        if (await MissingAsync(libraries, cancellation).ConfigureAwait(false) is { Count: > 0 } missing)
        {
            await UnpackAsync($"copy the libraries that {hostPath} needs into the guest", missing, cancellation).ConfigureAwait(false);
        }
    }

    public Task CopyOutAsync(string guestPath, string hostPath, CancellationToken cancellation) =>
        CopyOutAsync(guestPath, hostPath, followsLink: true, cancellation);

    /// <summary>Unless it <paramref name="followsLink"/>, a link at <paramref name="hostPath"/> is replaced.</summary>
    public async Task CopyOutAsync(string guestPath, string hostPath, bool followsLink, CancellationToken cancellation)
    {
        string source = Path.TrimEndingDirectorySeparator(Absolute(guestPath));
        var extractor = new ArchiveExtractor(hostPath, Path.GetFileName(source), _links, log) { FollowsLink = followsLink };
        await RunAsync($"copy {guestPath} out of the guest", CommandRequest.BuiltIn("pack", source), async guestHalf =>
        {
            await extractor.ExtractAsync(guestHalf.Output, cancellation).ConfigureAwait(false);
            await guestHalf.Output.CopyToAsync(Stream.Null, cancellation).ConfigureAwait(false);
        }, cancellation).ConfigureAwait(false);
    }

    private static string Absolute(string guestPath) =>
        guestPath is "." || guestPath.EndsWith("/.", StringComparison.Ordinal)
            ? Path.GetFullPath(guestPath + "/", "/")
            : Path.GetFullPath(guestPath, "/");

    private async Task<bool> IsFolderAsync(string guestPath, CancellationToken cancellation)
    {
        using AgentCommand test = agent.Start(CommandRequest.KitScript("""[ -d "$1" ]""", guestPath));
        return (await test.CaptureAsync(cancellation).ConfigureAwait(false)).Status == 0;
    }

    private async Task<List<Transfer>> MissingAsync(List<Transfer> files, CancellationToken cancellation)
    {
        if (files.Count == 0)
        {
            return files;
        }

        using AgentCommand test = agent.Start(CommandRequest.KitScript(MissingFilesScript, files.Select(file => file.GuestPath)));
        byte[] answers = (await test.CaptureAsync(cancellation).ConfigureAwait(false)).Output;
        return [.. files.Where((_, index) => answers.ElementAtOrDefault(index) != '0')];
    }

    private async Task<List<string>> UnpackAsync(string action, List<Transfer> transfers, CancellationToken cancellation)
    {
        List<string> programs = [];
        Transfer first = transfers[0];
        var request = CommandRequest.BuiltIn("unpack", Path.TrimEndingDirectorySeparator(first.GuestPath), $"{Measure(action, first)}");
        await RunAsync(action, request, async guestHalf =>
        {
            programs = await ArchivePacker.PackAsync(transfers, guestHalf.Input, log, cancellation).ConfigureAwait(false);
        }, cancellation).ConfigureAwait(false);
        return programs;
    }

    /// <summary>Runs the guest's half of a copy beside the host's, and reports whichever was the cause of a failure.</summary>
    private async Task RunAsync(string action, CommandRequest request, Func<AgentCommand, Task> hostHalf, CancellationToken cancellation)
    {
        using AgentCommand guestHalf = agent.Start(request);
        Task<byte[]> complaint = AgentCommand.CollectAsync(guestHalf.Error, cancellation);
        string? failure = null;
        try
        {
            await hostHalf(guestHalf).ConfigureAwait(false);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or InvalidDataException)
        {
            failure = GuestText.OneLine(error.Message);
            if (!guestHalf.Exited.IsCompleted)
            {
                throw Failure(action, failure);
            }
        }

        await guestHalf.Input.DisposeAsync().ConfigureAwait(false);
        if (await guestHalf.Exited.WaitAsync(cancellation).ConfigureAwait(false) is not 0 and var status)
        {
            // The guest's words end with their own remedy.
            throw GuestText.OneLine(await complaint.ConfigureAwait(false)) is { Length: > 0 } words
                ? new MiniVmmException($"Cannot {action}: {words}")
                : Failure(action, $"the guest's half ended with status {status}");
        }

        if (failure is not null)
        {
            throw Failure(action, failure);
        }
    }

    private static long Measure(string action, Transfer transfer)
    {
        try
        {
            return ArchivePacker.Measure(transfer);
        }
        catch (IOException error)
        {
            throw Failure(action, GuestText.OneLine(error.Message));
        }
    }

    private static MiniVmmException Failure(string action, string cause) =>
        new($"Cannot {action}: {cause.TrimEnd('.')}. Check the path, and that there is room for the copy.");
}
