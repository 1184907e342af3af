using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>The terminal on a descriptor. Where there is none, reads give zeros and changes are lost.</summary>
internal sealed unsafe class Terminal(int descriptor)
{
    public static Terminal OnInput { get; } = new(STDIN_FILENO);

    /// <summary>False also once it has hung up.</summary>
    public bool Exists => isatty(descriptor) == 1;

    /// <summary>It is the one that <c>/dev/tty</c> opens.</summary>
    public bool IsControlling => (int)tcgetpgrp(descriptor) >= 0;

    /// <summary>True in a background job, which the terminal would stop for reading it or changing its mode.</summary>
    public bool IsInBackground => (int)tcgetpgrp(descriptor) is > 0 and var foreground && foreground != getpgrp();

    /// <summary>A change keeps what was typed ahead, and does not wait for output that may never drain.</summary>
    public termios Settings
    {
        get
        {
            termios settings = default;
            _ = tcgetattr(descriptor, &settings);
            return settings;
        }

        set => _ = tcsetattr(descriptor, (int)TCSANOW, &value);
    }

    public (ushort Rows, ushort Columns) Size
    {
        get
        {
            winsize size = default;
            _ = ioctl(descriptor, TIOCGWINSZ, &size);
            return (size.ws_row, size.ws_col);
        }
    }

    /// <summary>The same settings, but passing each byte on at once and unchanged.</summary>
    public static termios Raw(termios settings)
    {
        settings.c_iflag &= ~(IGNBRK | BRKINT | PARMRK | ISTRIP | INLCR | IGNCR | ICRNL | IXON);
        settings.c_oflag &= ~OPOST;
        settings.c_lflag &= ~(ECHO | ECHONL | ISIG | IEXTEN);
        return KeyByKey(settings);
    }

    /// <summary>The same settings, but with no waiting for a whole line.</summary>
    public static termios KeyByKey(termios settings)
    {
        settings.c_lflag &= ~ICANON;
        settings.c_cc[VMIN] = 1;
        settings.c_cc[VTIME] = 0;
        return settings;
    }
}
