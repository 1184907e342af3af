using System.Text;
using MiniVmm.Cli.Doctor;
using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Entropy;
using MiniVmm.Features;
using MiniVmm.Launching;
using MiniVmm.Plans;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Features;

public sealed class KernelFitTests
{
    /// <summary>What <c>make defconfig</c> leaves out.</summary>
    private const string NotInDefconfig = "VIRTIO_MMIO VIRTIO_MMIO_CMDLINE_DEVICES FUSE_FS VIRTIO_FS OVERLAY_FS HW_RANDOM_VIRTIO";

    private readonly RecordedLog _log = new();

    [Theory]
    [InlineData("", VirtioTransport.Auto, false)]
    [InlineData("", VirtioTransport.Pci, true)]
    [InlineData("VIRTIO_PCI", VirtioTransport.Auto, false)]
    [InlineData("ACPI", VirtioTransport.Auto, false)]
    [InlineData("ACPI VIRTIO_MMIO_CMDLINE_DEVICES", VirtioTransport.Auto, true)]
    [InlineData(NotInDefconfig, VirtioTransport.Auto, true)]
    public void The_transport_is_mmio_where_the_kernel_can_use_it(string without, VirtioTransport asked, bool onPci)
    {
        MachinePlan plan = Fit(new VmOptions { Transport = asked, Disks = [DiskSpec.Null(1 << 20)] }, Without(without));

        Assert.Equal((onPci, false), (plan.OnPci, plan.HasSerialChannel));
        Assert.Empty(_log.Lines);
    }

    [Fact]
    public void One_line_says_all_that_was_left_out()
    {
        MachinePlan plan = Fit(new VmOptions { Root = "/", CommandLine = "-- word" }, Without($"{NotInDefconfig} VIRTIO_CONSOLE"));

        Assert.True(plan is { OnPci: true, HasSerialChannel: true });
        Assert.DoesNotContain(plan.Devices, device => device is ChannelPlan);
        Assert.Equal("minivmm.no_overlay -- word", plan.CommandLine);
        Assert.Contains("has no virtio console, no virtio-fs and no overlayfs, so commands go over", Assert.Single(_log.Lines));
    }

    [Fact]
    public void A_kernel_with_no_virtio_runs_commands_and_is_refused_a_device()
    {
        KernelConfig kernel = Without("VIRTIO_MMIO VIRTIO_PCI");

        Assert.True(Fit(new VmOptions(), kernel) is { HasSerialChannel: true, MayStartWarm: false, Devices: [] });
        Assert.EndsWith(":\nCONFIG_VIRTIO_MMIO=y", Refusal(new VmOptions { Rng = true }, kernel));
    }

    [Theory]
    [InlineData("DEVTMPFS SIGNALFD", "no devtmpfs and no signalfd", "DEVTMPFS SIGNALFD")]
    [InlineData("VIRTIO_FS FUSE_FS 9P_FS", "no virtio-fs or 9p", "FUSE_FS VIRTIO_FS")]
    [InlineData("VIRTIO_NET NETDEVICES", "no virtio network driver", "NETDEVICES VIRTIO_NET")]
    [InlineData("VIRTIO_CONSOLE SERIAL_8250", "no virtio console or second serial port", "VIRTIO_CONSOLE")]
    [InlineData("VIRTIO_BLK MODULES", "no virtio disk driver", "VIRTIO_BLK")]
    [InlineData("PCI_MSI", "no virtio-pci with MSI-X", "PCI_MSI")]
    public void A_kernel_that_cannot_work_is_refused_with_the_lines_to_add(string without, string words, string lines)
    {
        var options = new VmOptions { Root = "/", Network = NetworkAccess.Outside, Disks = [DiskSpec.Null(1 << 20)], Transport = VirtioTransport.Pci };

        string[] refusal = Refusal(options, Without(without)).Split('\n');

        Assert.Contains(words, refusal[0]);
        Assert.Equal(lines.Split(' ').Select(name => $"CONFIG_{name}=y"), refusal[1..]);
    }

    [Fact]
    public void No_kernel_is_refused_on_a_guess_or_under_its_own_initramfs()
    {
        var guess = new KernelConfig(KernelConfig.Evidence.Telltales, "#\n"u8.ToArray(), "its strings", _ => false);

        Assert.False(Fit(new VmOptions { Root = "/", Rng = true }, guess).OnPci);
        Assert.False(Fit(new VmOptions(), KernelConfig.Unknown).HasSerialChannel);
        Assert.IsType<EntropyPlan>(Assert.Single(Fit(new VmOptions { Initrd = "mine", Rng = true }, Without("DEVTMPFS VIRTIO_CONSOLE")).Devices));
    }

    [Fact]
    public void The_doctor_finds_nothing_lacking_once_its_lines_are_added()
    {
        string[] before = new KernelChecks(Without(NotInDefconfig), hasPollingDriver: true).Report().Split('\n');
        string[] added = [.. before.Where(line => line.StartsWith("CONFIG_", StringComparison.Ordinal)).Select(line => line[7..^2])];
        var after = new KernelChecks(Without(string.Join(' ', NotInDefconfig.Split(' ').Except(added))), hasPollingDriver: true);

        Assert.Contains("ok    transport      virtio-pci", before);
        Assert.Contains("lacks shares         no virtio-fs: they use 9p", before);
        Assert.Equal(["FUSE_FS", "VIRTIO_FS", "OVERLAY_FS", "HW_RANDOM_VIRTIO"], added);
        Assert.DoesNotContain("lacks", after.Report());
    }

    [Theory]
    [InlineData("BINFMT_ELF", false)]
    [InlineData("VIRTIO_CONSOLE", true)]
    [InlineData("VIRTIO_CONSOLE SERIAL_8250", false)]
    [InlineData("VIRTIO_MMIO VIRTIO_PCI SERIAL_8250", false)]
    public void The_doctor_fails_just_the_kernels_that_a_run_refuses(string without, bool runs)
    {
        var checks = new KernelChecks(Without(without), hasPollingDriver: false);
        checks.Report();

        Assert.Equal((runs, runs), (checks.CanRun, Record.Exception(() => Fit(new VmOptions(), Without(without))) is null));
    }

    /// <summary>The config that <c>kit --kconfig</c> asks for, less some options.</summary>
    private static KernelConfig Without(string names)
    {
        IEnumerable<string> lines = ConfigFragment.Text().Split('\n').Except(names.Split(' ').Select(name => $"CONFIG_{name}=y"));
        return new KernelConfig(KernelConfig.Evidence.Config, Encoding.ASCII.GetBytes(string.Join('\n', lines)), "its config", _ => false);
    }

    private MachinePlan Fit(VmOptions options, KernelConfig kernel) =>
        new KernelFit(options with { Logger = _log }, kernel).Apply((options with { Boot = BootMode.Auto }).ToPlan());

    private string Refusal(VmOptions options, KernelConfig kernel) => Assert.Throws<MiniVmmException>(() => Fit(options, kernel)).Message;
}
