using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Wiring;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Channel;

/// <summary>A thread that joins a device to a stream socket. It holds one buffer each way, so a slow side holds the other back and nothing is lost.</summary>
internal sealed unsafe class SocketRelay : IDeviceThread
{
    public const int BufferSize = 64 * 1024;

    private const int StreamingPauseMilliseconds = 1;

    private readonly IByteDevice _device;
    private readonly Descriptor _socket;
    private readonly EventFd _wake = new();
    private readonly EventFd[] _doorbells;
    private readonly TimeSpan _pause;
    private readonly Thread _thread;
    private readonly byte[] _outputBuffer = new byte[BufferSize];
    private readonly byte[] _inputBuffer = new byte[BufferSize];
    private Memory<byte> _output, _input;
    private bool _inputEnded;
    private volatile bool _guestEnded, _disposed;

    /// <summary>Starts at once, on its own copy of the socket. A <paramref name="pause"/> after each transfer gathers single bytes into batches.</summary>
    public SocketRelay(string name, IByteDevice device, IEnumerable<EventFd> doorbells, SafeHandle socket, TimeSpan pause = default)
    {
        _device = device;
        _pause = pause;
        _doorbells = [.. doorbells, _wake];
        _socket = Sockets.Duplicate(socket);
        _thread = new Thread(Run) { Name = name, IsBackground = true };
        _thread.Start();
    }

    /// <summary>The guest will write no more: deliver what it left, then end the stream.</summary>
    public void Finish()
    {
        _guestEnded = true;
        _wake.Ring();
    }

    /// <summary>Delivers only what the socket takes without waiting.</summary>
    public void Dispose()
    {
        _disposed = true;
        Finish();
        _thread.Join();
        _socket.Dispose();
        _wake.Dispose();
    }

    private void Run()
    {
        pollfd[] watched = [.. _doorbells.Select(doorbell => new pollfd { fd = doorbell.Number, events = POLLIN }), default];
        while (true)
        {
            // Read before the device is, so that the guest's last bytes cannot slip in between.
            bool guestEnded = _guestEnded, disposed = _disposed;
            bool moved = MoveOutput() | (!guestEnded && MoveInput());
            if (moved && _pause > TimeSpan.Zero)
            {
                Thread.Sleep(_pause);
            }
            else if (!moved && guestEnded && (_output.IsEmpty || disposed))
            {
                break;
            }
            else if (!moved)
            {
                Wait(watched, wantsInput: _input.IsEmpty && !_inputEnded && !guestEnded);
            }
        }

        // A socket closed with unread input gives its peer an error in place of the end of the stream.
        _ = shutdown(_socket.Number, SHUT_RDWR);
        while (Receive() > 0)
        {
        }
    }

    private bool MoveOutput()
    {
        if (_output.IsEmpty)
        {
            _output = _outputBuffer.AsMemory(0, _device.TakeOutput(_outputBuffer));
        }
        if (_output.IsEmpty)
        {
            return false;
        }
        fixed (byte* start = _output.Span)
        {
            int sent = Errno.Negated(send(_socket.Number, start, _output.Length, MSG_DONTWAIT | MSG_NOSIGNAL));
            if (sent == -EAGAIN)
            {
                return false;
            }
            // With the reader gone for good, the guest's output is dropped so that it can go on.
            _output = sent < 0 ? default : _output[sent..];
            return true;
        }
    }

    private bool MoveInput()
    {
        if (_input.IsEmpty && !_inputEnded)
        {
            int received = Receive();
            _input = _inputBuffer.AsMemory(0, Math.Max(received, 0));
            _inputEnded = received <= 0 && received != -EAGAIN;
        }
        int given = _device.GiveInput(_input.Span);
        _input = _input[given..];
        return given > 0;
    }

    private int Receive()
    {
        fixed (byte* start = _inputBuffer)
        {
            return Errno.Negated(recv(_socket.Number, start, _inputBuffer.Length, MSG_DONTWAIT));
        }
    }

    private void Wait(pollfd[] watched, bool wantsInput)
    {
        // A socket that has hung up is always ready, so it is left out when nothing is wanted of it.
        int events = (wantsInput ? POLLIN : 0) | (_output.IsEmpty ? 0 : POLLOUT);
        watched[^1] = new pollfd { fd = events == 0 ? -1 : _socket.Number, events = (short)events };
        fixed (pollfd* first = watched)
        {
            _ = poll(first, (uint)watched.Length, _device.IsStreaming ? StreamingPauseMilliseconds : -1);
        }
        for (int index = 0; index < _doorbells.Length; index++)
        {
            if (watched[index].revents != 0)
            {
                _doorbells[index].Clear();
            }
        }
    }
}
