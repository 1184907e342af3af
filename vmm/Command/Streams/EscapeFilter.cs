using System.Buffers;

namespace MiniVmm.Cli.Streams;

/// <summary>Finds Ctrl-A x, which quits, among the keys typed. Ctrl-A twice sends one Ctrl-A; all else passes.</summary>
internal sealed class EscapeFilter
{
    public const string Keys = "Ctrl-A x";

    private const byte ControlA = 0x01;

    private bool _afterControlA;

    /// <returns>False once the user has asked to quit.</returns>
    public bool Pass(ReadOnlySpan<byte> typed, IBufferWriter<byte> guest)
    {
        foreach (byte key in typed)
        {
            switch (_afterControlA, key)
            {
                case (true, (byte)'x' or (byte)'X'):
                    return false;
                case (false, ControlA):
                    _afterControlA = true;
                    continue;
                case (true, not ControlA):
                    guest.Write([ControlA, key]);
                    break;
                default:
                    guest.Write([key]);
                    break;
            }

            _afterControlA = false;
        }

        return true;
    }
}
