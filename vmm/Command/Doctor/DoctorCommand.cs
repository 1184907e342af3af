using System.CommandLine;
using System.Text;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Streams;

namespace MiniVmm.Cli.Doctor;

/// <summary><c>minivmm doctor</c>: says what this host can do and how to mend the rest. Without <c>--try</c> it changes nothing.</summary>
internal static class DoctorCommand
{
    public static Command Create()
    {
        var trial = new Option<bool>("--try") { Description = "Prove this host by running guests, and print a report for a bug" };
        var kernel = new TextOption("--kernel", "KERNEL", "Say what a guest on this kernel will have and lack, with the CONFIG lines to add");
        var modules = new TextOption("--modules", "DIR", "The lib/modules/VERSION folder of --kernel");
        var command = new Command("doctor", "Say what this host can do, and how to mend the rest") { trial, kernel, modules };
        command.SetAction((parsed, _) => (parsed.GetValue(trial), kernel.Text(parsed), modules.Text(parsed)) switch
        {
            (_, null, not null) => throw new MiniVmmException("Modules were named without their kernel. Add --kernel, or leave out --modules."),
            (true, not null, _) => throw new MiniVmmException("--try proves the host with the kit's kernel, so it cannot go with --kernel. Run one after the other."),
            (true, _, _) => HostTrial.RunAsync(),
            (_, { } name, var folder) => EndingSignals.RunAsync(signals => KernelChecks.RunAsync(name, folder, signals.Token)),
            _ => ExamineAsync(),
        });
        return command;
    }

    private static async Task<int> ExamineAsync()
    {
        Finding kvm = HostChecks.Kvm();
        Finding lab = await LabCheck.RunAsync();
        Finding kit = HostChecks.Kit();
        Finding[] findings =
        [
            kvm, HostChecks.Nesting(kvm.IsFine), lab, HostChecks.Network(), kit, HostChecks.KitTools(kit.IsFine), HostChecks.IoUring(), HostChecks.Aio(),
            HostChecks.Cores(), HostChecks.Memory(), HostChecks.OpenFiles(), HostChecks.HugePages(),
        ];
        string verdict = kvm.IsFine ? "Guests run on this host's KVM."
            : lab.IsFine ? "Guests run in the lab, on an emulated host: correctly, but slowly."
            : "No guest can run here until KVM or the lab is mended.";
        ProcessStream.Output.Write(Encoding.UTF8.GetBytes($"{string.Join<Finding>('\n', findings)}\n\n{verdict}\n"));
        return kvm.IsFine || lab.IsFine ? ExitStatus.Success : ExitStatus.Refused;
    }
}
