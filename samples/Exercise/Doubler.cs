namespace MiniVmm.Samples;

/// <summary>Your device. docs/lessons/7-device.md has the steps, and <c>make exercise</c> checks them.</summary>
internal sealed class Doubler(Registers registers)
{
    /// <summary>While this is false, every access to a register is an exit, after which <see cref="Serve"/> is called.</summary>
    public static bool RegistersAreMemory => false;

    /// <summary>Answers the guest's question, if it has one.</summary>
    public bool Serve()
    {
        if (!registers.Busy)
        {
            return false;
        }

        registers.Answer = 2 * registers.Question;
        registers.Busy = false;
        return true;
    }

    /// <summary>Runs on a thread of its own, once the registers are memory.</summary>
    public void Poll()
    {
        while (registers.IsPowered)
        {
            // Step 1: look for questions here.
        }
    }
}
