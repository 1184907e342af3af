using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.VhostUser;

/// <summary>Carries messages and their descriptors over a connected Unix socket, in either role. Its calls block.</summary>
internal sealed unsafe class VhostChannel(int socket)
{
    public const int MaxDescriptors = 8;

    private const int MaxPayload = 4096;

    /// <summary>The next message, or null once the other side has gone.</summary>
    public VhostMessage? Receive()
    {
        var descriptors = new Queue<Descriptor>();
        MessageHeader header = default;
        bool whole = TryFill(MemoryMarshal.AsBytes(new Span<MessageHeader>(ref header)), descriptors);
        bool plausible = header.Size <= MaxPayload && (header.Flags & MessageFlags.VersionMask) == MessageFlags.Version1;
        byte[] payload = new byte[plausible ? header.Size : 0];
        var message = new VhostMessage(header, payload, descriptors);
        if (whole && plausible && TryFill(payload, descriptors))
        {
            return message;
        }
        message.Dispose();
        return whole && !plausible ? throw new MiniVmmException("The other side does not speak version 1 of vhost-user.") : null;
    }

    public void Send(VhostRequest request, MessageFlags flags, ReadOnlySpan<byte> payload, Descriptor? descriptor = null)
    {
        byte[] bytes = [.. VhostMessage.Bytes(new MessageHeader(request, flags | MessageFlags.Version1, (uint)payload.Length)), .. payload];
        byte* control = stackalloc byte[CMSG_SPACE(sizeof(int))];
        fixed (byte* start = bytes)
        {
            var data = new iovec { iov_base = start, iov_len = bytes.Length };
            var message = new msghdr { msg_iov = &data, msg_iovlen = 1 };
            if (descriptor is not null)
            {
                message.msg_control = control;
                message.msg_controllen = CMSG_SPACE(sizeof(int));
                // Tmds.LibC pads CMSG_LEN(4) to eight bytes of data, which would send a second descriptor.
                *(cmsghdr*)control = new cmsghdr { cmsg_len = CMSG_LEN(0) + sizeof(int), cmsg_level = SOL_SOCKET, cmsg_type = SCM_RIGHTS };
                *(int*)CMSG_DATA((cmsghdr*)control) = descriptor.Number;
            }
            Errno.Check((int)sendmsg(socket, &message, MSG_NOSIGNAL), "send a vhost-user message");
        }
    }

    private bool TryFill(Span<byte> buffer, Queue<Descriptor> descriptors)
    {
        int controlLength = CMSG_SPACE(MaxDescriptors * sizeof(int));
        byte* control = stackalloc byte[controlLength];
        while (!buffer.IsEmpty)
        {
            fixed (byte* start = buffer)
            {
                var data = new iovec { iov_base = start, iov_len = buffer.Length };
                var message = new msghdr { msg_iov = &data, msg_iovlen = 1, msg_control = control, msg_controllen = controlLength };
                int count = Errno.Negated(recvmsg(socket, &message, MSG_CMSG_CLOEXEC));
                if (count == -EINTR)
                {
                    continue;
                }
                if (count <= 0)
                {
                    return false;
                }
                Collect(CMSG_FIRSTHDR(&message), descriptors);
                buffer = buffer[count..];
            }
        }
        return descriptors.Count <= MaxDescriptors;
    }

    private static void Collect(cmsghdr* control, Queue<Descriptor> descriptors)
    {
        if (control != null && control->cmsg_level == SOL_SOCKET && control->cmsg_type == SCM_RIGHTS)
        {
            foreach (int number in new ReadOnlySpan<int>(CMSG_DATA(control), ((int)control->cmsg_len - CMSG_LEN(0)) / sizeof(int)))
            {
                descriptors.Enqueue(new Descriptor(number));
            }
        }
    }
}
