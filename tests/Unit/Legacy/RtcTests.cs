using MiniVmm.Devices.Legacy;

namespace MiniVmm.UnitTests.Legacy;

public class RtcTests
{
    [Theory]
    [InlineData(0x00, 0x58)]
    [InlineData(0x02, 0x47)]
    [InlineData(0x84, 0x23)]
    [InlineData(0x06, 0x03)]
    [InlineData(0x07, 0x29)]
    [InlineData(0x08, 0x02)]
    [InlineData(0x09, 0x28)]
    [InlineData(0x32, 0x20)]
    public void It_shows_the_hosts_time_in_bcd(byte register, byte value)
    {
        var rtc = new Rtc(new LeapDay());
        rtc.Select(register);
        Assert.Equal(value, rtc.Read());
    }

    private sealed class LeapDay : TimeProvider
    {
        public override DateTimeOffset GetUtcNow() => new(2028, 2, 29, 23, 47, 58, TimeSpan.Zero);
    }
}
