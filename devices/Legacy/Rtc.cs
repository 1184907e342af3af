namespace MiniVmm.Devices.Legacy;

/// <summary>The PC's MC146818 clock. It shows the host's time in UTC, cannot be set, and raises no interrupt.</summary>
internal sealed class Rtc(TimeProvider clock)
{
    public const ushort IndexPort = 0x70;
    public const ushort DataPort = 0x71;
    public const byte CenturyRegister = 0x32;

    private const byte Seconds = 0, Minutes = 2, Hours = 4, Weekday = 6, Day = 7, Month = 8, Year = 9;
    private const byte StatusA = 0xA, StatusB = 0xB, StatusD = 0xD;
    private const byte RunningAt32KHz = 0x26, TwentyFourHours = 0x02, BatteryGood = 0x80;
    private const byte NmiMask = 0x80;

    private byte _index;

    public void Select(byte index) => _index = (byte)(index & ~NmiMask);

    public byte Read()
    {
        DateTimeOffset now = clock.GetUtcNow();
        return _index switch
        {
            Seconds => Bcd(now.Second),
            Minutes => Bcd(now.Minute),
            Hours => Bcd(now.Hour),
            Weekday => Bcd((int)now.DayOfWeek + 1),
            Day => Bcd(now.Day),
            Month => Bcd(now.Month),
            Year => Bcd(now.Year % 100),
            CenturyRegister => Bcd(now.Year / 100),
            StatusA => RunningAt32KHz,
            StatusB => TwentyFourHours,
            StatusD => BatteryGood,
            _ => 0,
        };
    }

    private static byte Bcd(int value) => (byte)(((value / 10) << 4) | (value % 10));
}
