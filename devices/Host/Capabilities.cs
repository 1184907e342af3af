using System.Globalization;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>What root keeps: the rights to read and write the files that it named, whoever owns them.</summary>
internal enum KeptCapability
{
    DacOverride = 1,
    DacReadSearch = 2,
    Fowner = 3,
}

internal record struct CapabilityHeader(uint Version, int Pid)
{
    public const uint Version3 = 0x2008_0522;
}

/// <summary>32 capabilities. The system calls take two of these.</summary>
internal record struct CapabilityData(uint Effective, uint Permitted, uint Inheritable);

/// <summary>
/// Linux lets a thread change only its own capabilities, and the runtime has threads that never run our code.
/// So each is sent a signal whose handler is a few machine instructions, since managed code must not run in a handler.
/// </summary>
internal static unsafe class Capabilities
{
    private const int ArgumentsOffset = 64;
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(30);

    // The runtime takes SIGRTMIN for itself.
    private static int Signal => SIGRTMIN + 2;

    public static void DropFromEveryThread()
    {
        uint kept = Enum.GetValues<KeptCapability>().Aggregate(0u, (mask, capability) => mask | (1u << (int)capability));
        ulong held = Permitted(threadId: 0);
        if ((held & ~(ulong)kept) == 0)
        {
            return;
        }

        InstallHandler(kept & (uint)held);
        var signalled = new HashSet<int>();
        DateTime deadline = DateTime.UtcNow + Patience;

        // A thread may start another before its signal arrives, so look until none is left.
        while (UserThreads().Where(thread => (Permitted(thread) & ~(ulong)kept) != 0).ToList() is [_, ..] privileged)
        {
            privileged.FindAll(signalled.Add).ForEach(thread => Threads.Signal(thread, Signal));
            Thread.Sleep(1);
            if (DateTime.UtcNow > deadline)
            {
                throw new MiniVmmException($"Thread {privileged[0]} did not give up root's capabilities. Run MiniVmm as an ordinary user.");
            }
        }
    }

    /// <summary>Zero for a thread that has ended.</summary>
    private static ulong Permitted(int threadId)
    {
        var header = new CapabilityHeader(CapabilityHeader.Version3, threadId);
        CapabilityData* data = stackalloc CapabilityData[2];
        _ = syscall(SystemCalls.Capget, &header, data);
        return data[0].Permitted | ((ulong)data[1].Permitted << 32);
    }

    /// <summary>The workers of io_uring and KVM are listed as threads too, but they take no signals and run only the kernel's code.</summary>
    private static IEnumerable<int> UserThreads() =>
        from folder in Directory.EnumerateDirectories("/proc/self/task")
        where KernelText.Read($"{folder}/comm").Split('-') is not ["iou" or "kvm", _, ..]
        select int.Parse(Path.GetFileName(folder), CultureInfo.InvariantCulture);

    private static void InstallHandler(uint kept)
    {
        // The handler stays for the life of the process, and so must its page.
        var page = Mapping.Anonymous(Mapping.PageSize);
        page.SetHandleAsInvalid();
        byte* header = page.Start + ArgumentsOffset;
        byte* data = header + sizeof(CapabilityHeader);
        *(CapabilityHeader*)header = new CapabilityHeader(CapabilityHeader.Version3, Pid: 0);
        *(CapabilityData*)data = new CapabilityData(kept, kept, Inheritable: 0);
        ReadOnlySpan<byte> code =
        [
            0xB8, .. BitConverter.GetBytes(SystemCalls.Capset), // mov eax, SYS_capset
            0x48, 0xBF, .. BitConverter.GetBytes((long)header), // mov rdi, header
            0x48, 0xBE, .. BitConverter.GetBytes((long)data),   // mov rsi, data
            0x0F, 0x05,                                         // syscall
            0xC3,                                               // ret
        ];
        code.CopyTo(page.Slice(0, ArgumentsOffset));
        Errno.Check(mprotect(page.Start, Mapping.PageSize, PROT_READ | PROT_EXEC), "prepare to give up root's capabilities");

        var action = new sigaction { sa_handler = page.Start, sa_flags = SA_RESTART };
        Errno.Check(sigaction(Signal, &action, null), "prepare to give up root's capabilities");
    }
}
