using MiniVmm.Kit;
using MiniVmm.Lab;

namespace MiniVmm.Cli.Doctor;

/// <summary>Whether this host's QEMU can run the lab.</summary>
internal static class LabCheck
{
    private const string Topic = "lab";

    /// <summary>The one that docs/hosts.md compares with the newest.</summary>
    private const int SlowMajorVersion = 7;

    /// <summary>RHEL's only QEMU.</summary>
    private const string KvmOnlyEmulator = "/usr/libexec/qemu-kvm";

    public static async Task<Version?> FindVersionAsync() =>
        LabHost.FindEmulator() is { } emulator ? (await EmulatorAbilities.OfAsync(emulator)).Version : null;

    public static async Task<Finding> RunAsync()
    {
        if (LabHost.FindEmulator() is not { } emulator)
        {
            string remedy = File.Exists(KvmOnlyEmulator)
                ? $"{KvmOnlyEmulator} is built without 9p, so it cannot run the lab. Use KVM, or put a full {QemuCommand.Executable} on PATH."
                : Distribution.Here.Remedy("qemu-system-x86");
            return new Finding(Topic, false, $"QEMU is missing, which matters only without KVM. {remedy}");
        }

        EmulatorAbilities abilities = await EmulatorAbilities.OfAsync(emulator);
        if (abilities.Version is null)
        {
            return new Finding(Topic, false, $"{emulator} does not tell its version. Check that it runs.");
        }

        if (abilities.Version < EmulatorAbilities.Oldest)
        {
            return new Finding(Topic, false, $"{emulator} is QEMU {abilities.Version}. Install {EmulatorAbilities.Oldest} or later.");
        }

        if (abilities.Missing.Count > 0)
        {
            string missing = string.Join(", ", abilities.Missing);
            return new Finding(Topic, false, $"{emulator} is built without {missing}. Use KVM, or put a full build of QEMU on PATH.");
        }

        string hint = abilities.Version.Major <= SlowMajorVersion ? " Under QEMU 11, a guest starts processes about twice as fast." : "";
        return new Finding(Topic, true, $"{emulator}, QEMU {abilities.Version}, can stand in for a host with KVM.{hint}");
    }
}
