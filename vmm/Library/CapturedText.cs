using System.Text;
using MiniVmm.Devices.Host;

namespace MiniVmm;

/// <summary>Collects a command's output, up to a limit, so that a guest cannot fill its caller's memory.</summary>
internal sealed class CapturedText : MemoryStream
{
    private const long Limit = 64 * Sizes.MiB;

    /// <summary>Every other way of writing to a derived <see cref="MemoryStream"/> comes here.</summary>
    public override void Write(byte[] buffer, int offset, int count)
    {
        if (Length + count > Limit)
        {
            throw new MiniVmmException($"The command wrote more than {Sizes.Format(Limit)}. Give GuestCommand.Output and GuestCommand.Error streams to write to.");
        }

        base.Write(buffer, offset, count);
    }

    public override string ToString() => Encoding.UTF8.GetString(GetBuffer(), 0, (int)Length);
}
