namespace MiniVmm.Devices.Channel;

/// <summary>A device that carries a stream of bytes each way. Neither call blocks; when one could do more, the device rings a doorbell.</summary>
internal interface IByteDevice
{
    /// <summary>The guest is writing so much that it has been told not to ring. Look again soon, doorbell or not.</summary>
    bool IsStreaming => false;

    /// <summary>Moves what the guest has written into a buffer of <see cref="SocketRelay.BufferSize"/> bytes, and returns its length.</summary>
    int TakeOutput(Span<byte> destination);

    /// <summary>Returns how many bytes the guest had room for. It is called after every doorbell, with or without input.</summary>
    int GiveInput(ReadOnlySpan<byte> input);
}
