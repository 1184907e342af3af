using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;

namespace MiniVmm.Samples;

/// <summary>A device that doubles a number. It has three registers, which the guest reaches by exits or through shared memory.</summary>
internal sealed class Doubler : IDisposable
{
    public const ulong Address = 0xD000_0000;

    private const int Question = 0, Answer = 1, Busy = 2;

    private volatile bool _stopping;
    private Thread? _poller;

    public Mapping Page { get; } = Mapping.Anonymous(Mapping.PageSize);

    private Span<uint> Registers => MemoryMarshal.Cast<byte, uint>(Page.Slice(0, 3 * sizeof(uint)));

    /// <summary>The trapped way: the vCPU's thread plays the device, while the guest stands still.</summary>
    public void Access(ulong offset, Span<byte> data, bool isWrite)
    {
        if (data.Length != sizeof(uint) || offset / sizeof(uint) > Busy)
        {
            return;
        }

        ref uint register = ref Registers[(int)offset / sizeof(uint)];
        if (isWrite)
        {
            register = MemoryMarshal.Read<uint>(data);
            Serve();
        }
        else
        {
            MemoryMarshal.Write(data, register);
        }
    }

    /// <summary>The polled way: a thread of its own looks at the page, while the guest runs.</summary>
    public void StartPolling()
    {
        _poller = new Thread(() =>
        {
            while (!_stopping)
            {
                Serve();
            }
        });
        _poller.Start();
    }

    public void Dispose()
    {
        _stopping = true;
        _poller?.Join();
        Page.Dispose();
    }

    private void Serve()
    {
        if (Volatile.Read(ref Registers[Busy]) != 0)
        {
            Registers[Answer] = 2 * Registers[Question];
            Volatile.Write(ref Registers[Busy], 0);
        }
    }
}
