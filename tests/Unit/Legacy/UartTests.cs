using MiniVmm.Devices.Legacy;
using static MiniVmm.Devices.Legacy.UartRegisters;

namespace MiniVmm.UnitTests.Legacy;

public class UartTests
{
    private readonly Uart _uart;
    private readonly byte[] _buffer = new byte[Uart.OutputCapacity];
    private int _interrupts, _wakes;

    public UartTests() => _uart = new Uart(() => _interrupts++, () => _wakes++);

    [Fact]
    public void A_burst_of_output_costs_one_wake_up_and_one_interrupt()
    {
        _uart.Write(Ier, IerThri);
        Assert.Equal((IirThri, IirNoInt), (_uart.Read(Iir), _uart.Read(Iir)));
        _interrupts = 0;

        Array.ForEach("sixteen letters."u8.ToArray(), letter => _uart.Write(Tx, letter));

        Assert.Equal((1, 1), (_wakes, _interrupts));
        Assert.Equal("sixteen letters."u8, _buffer.AsSpan(0, _uart.TakeOutput(_buffer)));
    }

    [Fact]
    public void Early_input_survives_the_drivers_start_up()
    {
        Assert.Equal(2, _uart.GiveInput("hi"u8));
        _uart.Write(Fcr, 0x07);
        _uart.Read(Rx);
        _uart.Write(Ier, IerRdi);
        Assert.Equal((0, 0), (_interrupts, _uart.Read(Lsr) & LsrDr));

        _uart.Write(Mcr, McrRts);

        Assert.Equal((1, LsrDr), (_interrupts, _uart.Read(Lsr) & LsrDr));
        Assert.Equal("hi"u8.ToArray(), new[] { _uart.Read(Rx), _uart.Read(Rx) });
        Assert.Equal(1, _wakes);
    }

    [Fact]
    public void The_divisor_and_the_self_test_send_nothing()
    {
        _uart.Write(Lcr, LcrDlab);
        _uart.Write(Tx, 12);
        Assert.Equal(12, _uart.Read(Rx));
        _uart.Write(Lcr, 0);
        _uart.Write(Mcr, McrLoop | McrOut2 | McrRts);
        _uart.Write(Tx, 1);

        Assert.Equal(MsrDcd | MsrCts, _uart.Read(Msr));
        Assert.Equal(0, _uart.TakeOutput(_buffer));
    }

    [Fact]
    public async Task A_full_buffer_holds_the_writer_until_there_is_room_or_the_machine_stops()
    {
        Task WriteAsync(int count) => Task.Run(() => Array.ForEach(new byte[count], value => _uart.Write(Tx, value)));
        await WriteAsync(Uart.OutputCapacity);

        var oneMore = WriteAsync(1);
        await Assert.ThrowsAsync<TimeoutException>(() => oneMore.WaitAsync(TimeSpan.FromMilliseconds(50)));
        Assert.Equal(Uart.OutputCapacity, _uart.TakeOutput(_buffer));
        await oneMore;
        Assert.Equal(1, _uart.TakeOutput(_buffer));

        var tooMany = WriteAsync(2 * Uart.OutputCapacity);
        _uart.Disconnect();
        await tooMany.WaitAsync(TimeSpan.FromMinutes(1));
    }
}
