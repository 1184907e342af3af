namespace MiniVmm.Devices.Legacy;

/// <summary>The ports by which a guest ends itself: ACPI's sleep register, and the reset line of a keyboard controller that is otherwise absent.</summary>
internal sealed class PowerControl(Action powerOff, Action reset)
{
    public const ushort SleepPort = 0x600;
    public const byte SoftOffSleepType = 5;
    public const ushort KeyboardPort = 0x64;
    public const byte KeyboardResetCommand = 0xFE;

    /// <summary>Ready for a command, so a reset does not wait; output that never drains, so Linux's probe gives up at once.</summary>
    public const byte KeyboardStatus = 0x01;

    private const byte SleepEnable = 1 << 5;

    /// <summary>Real-mode code for the reset vector, for a guest that reboots by jumping into the BIOS: <c>mov al, 0xFE; out 0x64, al</c>.</summary>
    public static ReadOnlySpan<byte> ResetCode => [0xB0, KeyboardResetCommand, 0xE6, (byte)KeyboardPort];

    public void Write(ushort port, byte value)
    {
        if (port == SleepPort && value == (SleepEnable | (SoftOffSleepType << 2)))
        {
            powerOff();
        }
        else if (port == KeyboardPort && value == KeyboardResetCommand)
        {
            reset();
        }
    }
}
