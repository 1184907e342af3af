using MiniVmm.Devices;
using MiniVmm.Devices.Host;
using MiniVmm.Launching;
using MiniVmm.PowerCuts.Reports;

namespace MiniVmm.PowerCuts;

/// <summary>The script that opens a shell on a finding's state, in a guest like the check's.</summary>
internal static class ShellScript
{
    private const string PrintedInGuest = "/dev/shm/minivmm-printed";

    public static string For(Rig rig, string findingFolder)
    {
        VmOptions machine = rig.Machine;
        string folder = Path.GetFullPath(findingFolder);
        DiskSpec state = rig.Disk with { Path = Path.Join(folder, ResultFolder.ImageName), Snapshot = true, Direct = false, RawFormat = true };
        (string Name, string? Value)[] options =
        [
            ("--kernel", machine.Kernel),
            ("--modules", machine.Modules),
            .. machine.Modprobe.Select(name => ("--modprobe", (string?)name)),
            ("--cmdline", machine.CommandLine is "" ? null : machine.CommandLine),
            ("--cpus", $"{machine.Cpus}"),
            ("--memory", $"{machine.MemoryBytes}B"),
            ("--io", machine.Io.Name()),
            ("--root", machine.Root),
            ("--workdir", rig.Workload.WorkingDirectory),
            .. machine.Disks.Select((disk, index) => ("--disk", (string?)$"{(index == rig.DiskIndex ? state : disk)}")),
            .. machine.Shares.Select(share => ("--share", (string?)$"{share.HostPath}{(share.GuestPath is null ? "" : $":{share.GuestPath}")}{(share.ReadOnly ? ",readonly" : "")}")),
            .. rig.Options.Workload.Environment.Select(variable => ("--env", (string?)$"{variable.Key}={variable.Value}")),
            .. rig.Options.PrepareOptions,
            ("--copy-in", $"{Path.Join(folder, ResultFolder.PrintedName)}:{PrintedInGuest}"),
            ("--env", $"MINIVMM_PRINTED={PrintedInGuest}"),
        ];
        IEnumerable<string> lines = options.Where(option => option.Value is not null).Select(option => $"    {option.Name} {Quoted(option.Value!)} \\\n");
        string mount = rig.FileSystem is { } type ? $"mkdir -p /mnt && mount -t {type} /dev/{rig.DiskName} /mnt || exit; " : "";
        string mounted = mount is "" ? "is not mounted" : "is mounted at /mnt unless you give a command";
        string openShell = mount is "" ? "" : $"[ $# = 0 ] && set -- -- sh -c {Quoted($"{mount}exec sh -l")}\n";
        return $"""
            #!/bin/sh
            # Opens a shell on this state, which is /dev/{rig.DiskName} and {mounted}. Its image never changes.
            # With the argument 'check', it runs the check instead. Other arguments go to 'minivmm run'.
            [ "$1" = check ] && set -- -- sh -c {Quoted(mount + rig.Options.Check)}
            {openShell}cd {Quoted(HostFiles.FullPath("."))} && exec {Quoted(NativeExecutable.Location ?? "minivmm")} run{(machine.Rng ? " --rng" : "")} \
            {string.Concat(lines)}    "$@"

            """;
    }

    private static string Quoted(string text) => $"'{text.Replace("'", @"'\''", StringComparison.Ordinal)}'";
}
