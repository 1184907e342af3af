using System.Text.Json;
using System.Text.Json.Serialization;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using MiniVmm.Kvm;
using MiniVmm.Launching;
using MiniVmm.Saving;
using MiniVmm.States;
using static Tmds.Linux.LibC;

namespace MiniVmm.Checkpoints;

/// <summary>What every release can read of <c>checkpoint.json</c>.</summary>
/// <param name="Version">Of the folder's layout.</param>
/// <param name="Build">Tells builds of MiniVmm apart.</param>
/// <param name="Host">Tells apart the CPUs, and the KVM or the emulator on them.</param>
/// <param name="Images">The names of the folder's raw images.</param>
internal sealed record CheckpointHeading(int Version, string Build, string Host, string[] Images);

/// <summary>The whole of it. The rest is only for the build that wrote it.</summary>
/// <param name="Version">As in the heading.</param>
/// <param name="Build">As in the heading.</param>
/// <param name="Host">As in the heading.</param>
/// <param name="Images">As in the heading.</param>
/// <param name="Machine">Its options.</param>
/// <param name="Borrowed">The size and time of each read-only image, which is not copied.</param>
internal sealed record CheckpointIndex(int Version, string Build, string Host, string[] Images, StoredMachine Machine, Dictionary<string, string> Borrowed);

[JsonSourceGenerationOptions(
    PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower, WriteIndented = true, UseStringEnumConverter = true,
    RespectNullableAnnotations = true, RespectRequiredConstructorParameters = true)]
[JsonSerializable(typeof(CheckpointHeading))]
[JsonSerializable(typeof(CheckpointIndex))]
internal sealed partial class CheckpointJson : JsonSerializerContext;

/// <summary>A checkpoint in a folder of the user's, which outlasts the process that took it.</summary>
internal static class StoredCheckpoint
{
    public const int Version = 1;

    private const string IndexName = "checkpoint.json";
    private const UnixFileMode OwnRights = UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute;

    private static StateKey Key => new("checkpoint");

    private static string ThisBuild =>
        Digest.Of(string.Join(' ', new[] { typeof(Launch), typeof(AgentClient), typeof(StateKey), typeof(Descriptor) }.Select(StateKey.BuildOf)));

    /// <summary>The folder must be new or empty. After a failure it is as it was.</summary>
    public static async Task SaveAsync(RunningGuest guest, string path, CancellationToken cancellation)
    {
        CheckpointWriter.RefuseUnfit(guest.Launch);
        string folder = HostFiles.FullPath(path);
        bool isNew = Claim(folder);
        try
        {
            await new CheckpointWriter(guest, folder).WriteAsync(syncsDisks: true, cancellation);
            Seal(folder, guest.Launch);
        }
        catch
        {
            Clear(folder, isNew);
            throw;
        }
    }

    /// <summary>Options with <see cref="VmOptions.From"/> get that checkpoint's machine. Others stay as they are.</summary>
    /// <exception cref="MiniVmmException">It is none, is damaged, or was taken by another build or on another host.</exception>
    public static VmOptions Resolve(VmOptions options)
    {
        if (options.From is not { } path)
        {
            return options;
        }

        StoredMachine.RequireUnshaped(options);
        if (path.Contains('\0') || !File.Exists(Path.Join(path, IndexName)))
        {
            throw new MiniVmmException($"'{path}' is not a checkpoint, since it has no {IndexName}. Give the folder that 'minivmm checkpoint' wrote.");
        }

        try
        {
            return Read(path, options.Lab).ApplyTo(options, HostFiles.FullPath(path));
        }
        catch (Exception error) when (error is JsonException or IOException)
        {
            throw new MiniVmmException($"The checkpoint '{path}' is damaged: {error.Message} Take a new one.", error);
        }
    }

    private static StoredMachine Read(string path, LabUse? wantedLab)
    {
        byte[] json = File.ReadAllBytes(Path.Join(path, IndexName));
        CheckpointHeading heading = JsonSerializer.Deserialize(json, CheckpointJson.Default.CheckpointHeading) ?? throw new JsonException("It is empty.");
        if (heading.Version != Version)
        {
            throw Unfit($"has version {heading.Version} of the format, and this MiniVmm reads {Version}");
        }

        if (heading.Build != ThisBuild)
        {
            throw Unfit("was taken by another build of MiniVmm, and its memory fits only that one");
        }

        CheckpointIndex index = JsonSerializer.Deserialize(json, CheckpointJson.Default.CheckpointIndex)!;
        LabUse lab = index.Machine.Lab;
        if (wantedLab is not (null or LabUse.Auto) && wantedLab != lab)
        {
            throw Unfit($"was taken {(lab == LabUse.Always ? "in" : "outside")} the lab, and --lab asks for the opposite");
        }

        if (heading.Host != HostOf(lab) || (lab == LabUse.Never && KvmSupport.Probe() is not null))
        {
            throw Unfit("was taken on a host with another CPU, kernel or emulator, and its memory fits only that one");
        }

        if (!StateManifest.Matches(path, Key))
        {
            throw Unfit("is damaged: a file in it has been changed, added or removed");
        }

        if (index.Borrowed.FirstOrDefault(image => StampOf(image.Key) != image.Value).Key is { } changed)
        {
            throw Unfit($"needs the read-only image '{changed}', which has changed or is gone");
        }

        return index.Machine;

        MiniVmmException Unfit(string reason)
        {
            string images = string.Join(' ', heading.Images.Select(image => $"--disk {Path.Join(path, image)},snapshot"));
            string remedy = images == "" ? "" : $" Its disks are plain images, which any guest can have: {images}";
            return new MiniVmmException($"The checkpoint '{path}' {reason}. Take a new one.{remedy}");
        }
    }

    private static string HostOf(LabUse lab) =>
        Digest.Of((lab == LabUse.Always ? Key.WithFile(Venue.Emulator ?? "/") : Key.With("kvm", KernelText.Read("/proc/sys/kernel/osrelease"))).Text);

    private static string StampOf(string image) =>
        HostFiles.Status(image, followLink: true) is { } status ? $"{(long)status.st_size} {(long)status.st_mtim.tv_sec}" : "";

    /// <summary>The index is made first, so that of two who want one folder, one is refused.</summary>
    /// <returns>Whether the folder had to be made.</returns>
    private static bool Claim(string folder)
    {
        try
        {
            bool isNew = !Directory.Exists(folder);
            HostFiles.MakeFolder(folder, OwnRights);
            if (HostFiles.List(folder).Count > 0)
            {
                throw new MiniVmmException($"The folder '{folder}' is not empty, and guests may be running from it. Remove it first, or choose another.");
            }

            HostFiles.Open(Path.Join(folder, IndexName), O_WRONLY | O_CREAT | O_EXCL).Dispose();
            return isNew;
        }
        catch (IOException error)
        {
            throw new MiniVmmException($"The checkpoint cannot be written to {error.Message}. Choose a new folder that you may write to.", error);
        }
    }

    private static void Seal(string folder, Launch launch)
    {
        IReadOnlyList<DiskSpec> disks = launch.Options.Disks;
        string[] images = [.. disks.Select((_, index) => FrozenMachine.DiskFile(folder, index)).Where(File.Exists).Select(file => Path.GetFileName(file))];
        IEnumerable<string> borrowed = disks.Where(disk => disk is { ReadOnly: true, Path: not null }).Select(disk => HostFiles.FullPath(disk.Path!));
        var index = new CheckpointIndex(
            Version, ThisBuild, HostOf(launch.Venue.Again), images, StoredMachine.Of(launch.Options, launch.Venue.Again),
            borrowed.Distinct().ToDictionary(image => image, StampOf));
        try
        {
            File.WriteAllBytes(Path.Join(folder, IndexName), JsonSerializer.SerializeToUtf8Bytes(index, CheckpointJson.Default.CheckpointIndex));

            // The folder may have been there, and open to others. The guest's memory is not for them.
            foreach (string file in Directory.GetFiles(folder))
            {
                File.SetUnixFileMode(file, UnixFileMode.UserRead | UnixFileMode.UserWrite);
            }

            StateManifest.Write(folder, Key);
            foreach (string file in Directory.GetFiles(folder).Append(folder))
            {
                using Descriptor open = Descriptor.TryOpen(file, O_RDONLY) ?? throw HostFiles.Failure(file);
                if (fsync(open.Number) < 0)
                {
                    throw HostFiles.Failure(file);
                }
            }
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw FrozenMachine.CannotKeep(error);
        }
    }

    private static void Clear(string folder, bool isNew)
    {
        try
        {
            foreach (string file in Directory.GetFiles(folder))
            {
                File.Delete(file);
            }

            if (isNew)
            {
                Directory.Delete(folder);
            }
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            // What is left has no manifest, and so is refused as damaged.
        }
    }
}
