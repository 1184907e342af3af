using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>The terminal on standard input. Where there is none, reads give zeros and changes are lost.</summary>
internal static unsafe class Terminal
{
    /// <summary>A change keeps what was typed ahead, and does not wait for output that may never drain.</summary>
    public static termios Settings
    {
        get
        {
            termios settings = default;
            _ = tcgetattr(STDIN_FILENO, &settings);
            return settings;
        }

        set => _ = tcsetattr(STDIN_FILENO, (int)TCSANOW, &value);
    }

    public static (ushort Rows, ushort Columns) Size
    {
        get
        {
            winsize size = default;
            _ = ioctl(STDIN_FILENO, TIOCGWINSZ, &size);
            return (size.ws_row, size.ws_col);
        }
    }

    /// <summary>The same settings, but passing each byte on at once and unchanged.</summary>
    public static termios Raw(termios settings)
    {
        settings.c_iflag &= ~(IGNBRK | BRKINT | PARMRK | ISTRIP | INLCR | IGNCR | ICRNL | IXON);
        settings.c_oflag &= ~OPOST;
        settings.c_lflag &= ~(ECHO | ECHONL | ICANON | ISIG | IEXTEN);
        settings.c_cc[VMIN] = 1;
        settings.c_cc[VTIME] = 0;
        return settings;
    }
}
