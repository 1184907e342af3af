using System.CommandLine;
using System.Text;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Streams;

namespace MiniVmm.Cli.Doctor;

/// <summary><c>minivmm doctor</c>: says what this host can do and how to mend the rest. It changes nothing.</summary>
internal static class DoctorCommand
{
    public static Command Create()
    {
        var kernel = new TextOption("--kernel", "KERNEL", "Say what a guest on this kernel will have and lack, with the CONFIG lines to add");
        var modules = new TextOption("--modules", "DIR", "The lib/modules/VERSION folder of --kernel");
        var command = new Command("doctor", "Say what this host can do, and how to mend the rest") { kernel, modules };
        command.SetAction((parsed, _) => (kernel.Text(parsed), modules.Text(parsed)) switch
        {
            ({ } name, var folder) => EndingSignals.RunAsync(signals => KernelChecks.RunAsync(name, folder, signals.Token)),
            (null, not null) => throw new MiniVmmException("Modules were named without their kernel. Add --kernel, or leave out --modules."),
            _ => Task.FromResult(Run()),
        });
        return command;
    }

    private static int Run()
    {
        Finding kvm = HostChecks.Kvm(), lab = HostChecks.Lab(), kit = HostChecks.Kit();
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
