using System.Runtime.InteropServices;
using MiniVmm.Kvm;

namespace MiniVmm.Saving;

/// <summary>A <c>kvm_msr_entry</c>.</summary>
internal record struct Msr(uint Index, uint Reserved, ulong Data);

/// <summary>Reads and writes a vCPU's model-specific registers, many to a call.</summary>
internal static class ModelRegisters
{
    public const uint Tsc = 0x10, TscDeadline = 0x6E0;

    private const int MostInOneCall = 255;
    private const int HeaderSize = 8;

    /// <summary>KVM keeps the memory type ranges too, but does not list them.</summary>
    private static readonly uint[] MemoryTypeRanges =
        [.. Enumerable.Range(0x200, 16).Select(index => (uint)index), 0x250, 0x258, 0x259, .. Enumerable.Range(0x268, 8).Select(index => (uint)index), 0x2FF];

    /// <summary>All that a guest can change, but for the two of the time stamp counter.</summary>
    public static uint[] List(KvmHandle kvm)
    {
        uint[] list = new uint[1024];
        list[0] = (uint)list.Length - 1;
        kvm.Exchange(KvmRequest.GetMsrIndexList, MemoryMarshal.AsBytes(list.AsSpan()));

        // To touch one of Hyper-V's would switch on KVM's imitation of it.
        return [.. list.Skip(1).Take((int)list[0]).Where(index => index >> 16 != 0x4000 && index is not (Tsc or TscDeadline)).Union(MemoryTypeRanges)];
    }

    /// <summary>Leaves out those that this vCPU lacks.</summary>
    public static List<Msr> Read(KvmHandle vcpu, params IEnumerable<uint> indexes)
    {
        List<Msr> found = [];
        for (Span<Msr> left = indexes.Select(index => new Msr(index, 0, 0)).ToArray(); !left.IsEmpty;)
        {
            Span<Msr> batch = left[..Math.Min(left.Length, MostInOneCall)];
            int done = Exchange(vcpu, KvmRequest.GetMsrs, batch);
            found.AddRange(batch[..done]);
            left = left[Math.Min(done + 1, batch.Length)..];
        }

        return found;
    }

    public static void Write(KvmHandle vcpu, params IEnumerable<Msr> registers)
    {
        foreach (Msr[] batch in registers.Chunk(MostInOneCall))
        {
            if (Exchange(vcpu, KvmRequest.SetMsrs, batch) is int done && done < batch.Length)
            {
                throw new MiniVmmException($"KVM does not take the saved value of MSR 0x{batch[done].Index:x}.");
            }
        }
    }

    /// <returns>How many KVM dealt with before the first that it refused.</returns>
    private static int Exchange(KvmHandle vcpu, KvmRequest request, Span<Msr> registers)
    {
        Span<byte> entries = MemoryMarshal.AsBytes(registers);
        byte[] argument = [.. BitConverter.GetBytes((long)registers.Length), .. entries];
        int done = vcpu.Exchange(request, argument);
        argument.AsSpan(HeaderSize).CopyTo(entries);
        return done;
    }
}
