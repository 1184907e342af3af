namespace MiniVmm.Agent;

/// <summary>Takes what the guest says about one command. None of its methods may wait for a reader.</summary>
internal interface ICommandReceiver
{
    /// <exception cref="InvalidDataException">The guest had no right to send that.</exception>
    ValueTask ReceiveAsync(Frame frame);

    void End(uint status);

    /// <summary>The channel closed first.</summary>
    void End(Exception reason);
}
