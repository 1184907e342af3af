namespace MiniVmm.Devices;

/// <summary>The spelling of each <see cref="IoMode"/> on the command line and in JSON.</summary>
internal static class IoModeNames
{
    public static string Name(this IoMode mode) => mode switch
    {
        IoMode.Exitless => "exitless",
        IoMode.HostPoll => "host-poll",
        _ => "interrupt",
    };

    public static IoMode Parse(string text) => text switch
    {
        "exitless" => IoMode.Exitless,
        "host-poll" => IoMode.HostPoll,
        "interrupt" => IoMode.Interrupt,
        _ => throw new MiniVmmException($"'{text}' is not an I/O mode. Use exitless, host-poll or interrupt."),
    };
}
