using MiniVmm.Features;
using MiniVmm.Text;

namespace MiniVmm.Launching;

/// <summary>Waits for the init of a kernel that nobody has vouched for. A boot that hangs or ends gets a diagnosis.</summary>
/// <param name="options">Those of the guest.</param>
/// <param name="kernel">What its kernel is known to have.</param>
/// <param name="isEmulated">Whether it runs in a lab.</param>
internal sealed class BootWatch(VmOptions options, KernelConfig kernel, bool isEmulated)
{
    public const string Variable = "MINIVMM_BOOT_TIMEOUT";

    /// <summary>A kernel that is known to have all it needs is likelier to be slow, as under KASAN, than stuck.</summary>
    private const int TimesLongerIfKnown = 5;

    private static readonly TimeSpan Tick = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan OnKvm = TimeSpan.FromMinutes(1), InLab = TimeSpan.FromMinutes(3);

    private readonly TimeSpan? _chosen =
        Environment.GetEnvironmentVariable(Variable) is { Length: > 0 } text ? Durations.Parse(text, Variable) : null;

    /// <summary>Null for the kit's own kernel, and for one that a debugger may hold.</summary>
    private TimeSpan? Patience => options switch
    {
        { Gdb: not null } => null,
        { Kernel: null } => _chosen,
        _ => _chosen ?? ((isEmulated ? InLab : OnKvm) * (kernel.IsCertain ? TimesLongerIfKnown : 1)),
    };

    /// <param name="ready">Completes when init has said that it is ready, and fails when the guest has ended.</param>
    /// <param name="lastWords">Gives the last lines of the console under a heading, or nothing.</param>
    public async Task AwaitAsync(Task ready, Func<string> lastWords)
    {
        // Ticks are counted, so that time in which this process is stopped does not count.
        for (TimeSpan waited = TimeSpan.Zero; Patience is { } patience && !ready.IsCompleted; waited += Tick)
        {
            if (waited >= patience)
            {
                throw new MiniVmmException(DescribeHang(patience, lastWords()));
            }

            await ready.WaitAsync(Tick).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        try
        {
            await ready;
        }
        catch (GuestEndedException ended) when (options.Kernel is not null && !kernel.IsCertain)
        {
            throw new GuestEndedException($"{ended.Message.TrimEnd()}\n{Advice()}");
        }
    }

    private string DescribeHang(TimeSpan patience, string lastWords)
    {
        string log = options.VerboseKernel ? "" : "--verbose shows how far the kernel gets. ";
        string silence = lastWords == "" && options.VerboseKernel
            ? " It printed nothing: it hangs early, or lacks CONFIG_SERIAL_8250_CONSOLE=y."
            : lastWords.TrimEnd();
        return $"The guest's kernel did not get as far as its first command in {patience.TotalSeconds:0} s.{silence}\n"
            + $"{log}If it is only slow, set {Variable} to a longer time.{(kernel.IsCertain ? "" : $"\n{Advice()}")}";
    }

    private string Advice()
    {
        bool onPci = new KernelFit(options, kernel).OnPci;
        KernelFeature transport = onPci ? KernelFeature.VirtioPci : KernelFeature.VirtioMmio;
        string[] lines = KernelConfig.Unknown.LinesFor([.. KernelFeature.ForInit, transport, KernelFeature.VirtioConsole]);
        string other = onPci ? "" : " If it has virtio-pci in place of virtio-mmio, add --transport pci.";
        return $"This kernel's config was not found, so it could not be checked. It needs {string.Join(' ', lines)}.{other} "
            + "Put its config beside it, named as the kernel with .config added, to be told what it lacks.";
    }
}
