using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Legacy;
using static MiniVmm.Devices.Legacy.UartRegisters;

namespace MiniVmm.UnitTests.Legacy;

public sealed class SerialChannelTests
{
    private const byte Open = McrOut1 | McrOut2 | McrRts;

    private readonly SerialChannel _port = new(() => { }, () => { });

    [Fact]
    public void Nothing_passes_until_init_has_opened_it()
    {
        // So Linux looks for a port's interrupt line.
        _port.Write(Mcr, McrOut1 | McrOut2);
        _port.Write(Mcr, McrDtr | McrRts | McrOut2);
        _port.Write(Tx, 0xFF);
        Assert.Equal((0, 0L), (_port.GiveInput([1]), _port.OpenedAt));

        _port.Write(Mcr, Open);
        _port.Write(Tx, 7);

        byte[] output = new byte[SocketRelay.BufferSize];
        Assert.Equal([7], output[.._port.TakeOutput(output)]);
        Assert.Equal(1, _port.GiveInput([1]));
        Assert.NotEqual(0, _port.OpenedAt);
    }

    [Fact]
    public void Input_runs_only_so_far_ahead_of_what_init_has_read_also_after_a_checkpoint()
    {
        _port.Write(Mcr, Open | McrDtr);
        Assert.Equal(SerialChannel.Window, TakeAllInput(_port));

        using var saved = new MemoryStream();
        var restored = new SerialChannel(() => { }, () => { });
        _port.Save(new BinaryWriter(saved));
        restored.Restore(new BinaryReader(new MemoryStream(saved.ToArray())));
        Assert.Equal(0, TakeAllInput(restored));

        restored.Write(Mcr, Open);
        restored.Write(Mcr, Open);
        restored.Write(Mcr, Open | McrDtr);
        Assert.Equal(2 * SerialChannel.Step, TakeAllInput(restored));
    }

    private static int TakeAllInput(SerialChannel port)
    {
        int total = 0;
        while (port.GiveInput(new byte[1000]) > 0)
        {
            for (; (port.Read(Lsr) & LsrDr) != 0; total++)
            {
                port.Read(Rx);
            }
        }

        return total;
    }
}
