using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Exits;
using MiniVmm.Kit;
using MiniVmm.Kvm;
using MiniVmm.Lab;
using MiniVmm.Lab.Remote;
using MiniVmm.Monitors;
using MiniVmm.Plans;
using MiniVmm.States;

namespace MiniVmm.Launching;

/// <summary>Where a machine runs: on this host's KVM, or in a lab. This is the one place that chooses, and that knows of both.</summary>
internal abstract class Venue(VmOptions options, GuestKit kit, DiskImage[] images)
{
    /// <summary>Those of the host that this process runs on, which may itself be a lab.</summary>
    public static HostQuirks QuirksHere => LabQuirks.OfThisHost();

    /// <summary>The program that a lab needs, if it is installed.</summary>
    public static string? Emulator => LabHost.FindEmulator();

    /// <summary>Those of the host that will run the machine.</summary>
    public abstract HostQuirks Quirks { get; }

    /// <summary>Has a later guest come to the same venue, with no notice.</summary>
    public abstract LabUse Again { get; }

    protected VmOptions Options => options;

    protected GuestKit Kit => kit;

    protected DiskImage[] Images => images;

    /// <summary>Refuses a host that cannot run the machine.</summary>
    /// <param name="options">What the user asked for.</param>
    /// <param name="kit">Has the boot files.</param>
    /// <param name="images">The disks' images, which the caller has locked.</param>
    public static Venue Choose(VmOptions options, GuestKit kit, DiskImage[] images)
    {
        LabUse use = options.Lab ?? LabUseNames.FromEnvironment();
        string? whyNotKvm = use == LabUse.Always ? "" : KvmSupport.Probe();
        if (whyNotKvm is null)
        {
            if (options.ExitReasons)
            {
                ExitTracer.Check();
            }

            return new ThisProcess(options, kit, images);
        }

        if (use == LabUse.Never)
        {
            throw new MiniVmmException(whyNotKvm);
        }

        if (Emulator is null)
        {
            string remedy = Distribution.Here.Remedy("qemu-system-x86");
            throw new MiniVmmException($"{whyNotKvm} The lab can stand in for KVM, but QEMU is not on PATH. {remedy}".TrimStart());
        }

        var lab = new OwnLab(options, kit, images, NativeExecutable.For("The lab"), isUnasked: use == LabUse.Auto);
        lab.LabToFit().Check();
        return lab;
    }

    /// <summary>Builds what the venue itself lacks.</summary>
    public virtual Task PrepareAsync(CancellationToken cancellation) => Task.CompletedTask;

    /// <summary>Those of the devices that run in this process, which its sandbox has to allow.</summary>
    public abstract IEnumerable<uint> ExtraSystemCalls(MachinePlan plan);

    /// <summary>Takes over the console and the channel.</summary>
    public abstract Task<IMonitor> StartAsync(MachinePlan plan, MachineEnds ends, CancellationToken cancellation);

    /// <summary>The shape of the lab that would hold the machine.</summary>
    public LabOptions LabToFit()
    {
        const long LabOwnMemory = Sizes.GiB;
        var usual = new LabOptions();
        long ramDisks = options.Disks.Where(disk => !disk.IsNull).Sum(disk => disk.Size);
        return usual with
        {
            Cpus = Math.Clamp(Math.Min(options.Cpus + 1, Environment.ProcessorCount), usual.Cpus, LabOptions.MaxCpus),
            MemoryBytes = Math.Max(usual.MemoryBytes, options.MemoryBytes + ramDisks + LabOwnMemory),
            Images = images,
            BootsCold = options.BootsCold,
        };
    }

    private sealed class ThisProcess(VmOptions options, GuestKit kit, DiskImage[] images) : Venue(options, kit, images)
    {
        public override HostQuirks Quirks { get; } = QuirksHere;

        public override LabUse Again => LabUse.Never;

        public override IEnumerable<uint> ExtraSystemCalls(MachinePlan plan) => plan.Devices.SelectMany(device => device.ExtraSystemCalls());

        public override Task<IMonitor> StartAsync(MachinePlan plan, MachineEnds ends, CancellationToken cancellation)
        {
            // The machine takes the locks itself.
            foreach (DiskImage image in Images)
            {
                image.Dispose();
            }

            // It keeps its own copies of these two.
            using (ends.Console)
            using (ends.Channel)
            {
                return Task.FromResult<IMonitor>(LocalMonitor.Start(plan, ends.ToLinks(Options.Logger), OriginOf(plan)));
            }
        }

        private MachineOrigin OriginOf(MachinePlan plan)
        {
            if (Options.CheckpointFolder is { } checkpoint)
            {
                return new MachineOrigin.Frozen(checkpoint);
            }

            if (!plan.MayStartWarm)
            {
                return new MachineOrigin.Kernel();
            }

            return new MachineOrigin.Cache(StateCache.Beside(Kit.Folder, Quirks).MadeBy(typeof(Venue), typeof(LabQuirks), typeof(GuestKit)));
        }
    }

    private sealed class OwnLab(VmOptions options, GuestKit kit, DiskImage[] images, string executable, bool isUnasked)
        : Venue(options, kit, images)
    {
        public override HostQuirks Quirks => LabQuirks.All;

        public override LabUse Again => LabUse.Always;

        public override Task PrepareAsync(CancellationToken cancellation) => Kit.PrepareLabAsync(cancellation);

        public override IEnumerable<uint> ExtraSystemCalls(MachinePlan plan) => [];

        public override Task<IMonitor> StartAsync(MachinePlan plan, MachineEnds ends, CancellationToken cancellation)
        {
            if (isUnasked)
            {
                Options.Logger.UsingLab();
            }

            var machine = new StartMachine(plan, Options.CheckpointFolder);
            return LabMonitor.StartAsync(machine, ends, LabToFit(), executable, Kit, Options.Logger, cancellation);
        }
    }
}
