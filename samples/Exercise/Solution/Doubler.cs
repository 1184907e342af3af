namespace MiniVmm.Samples;

/// <summary>The finished exercise.</summary>
internal sealed class Doubler(Registers registers)
{
    private const int LooksBeforeSleep = 1_000_000;

    public static bool RegistersAreMemory => true;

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

    public void Poll()
    {
        int emptyLooks = 0;
        while (registers.IsPowered)
        {
            emptyLooks = Serve() ? 0 : emptyLooks + 1;
            if (emptyLooks == LooksBeforeSleep)
            {
                Sleep();
                emptyLooks = 0;
            }
        }
    }

    private void Sleep()
    {
        registers.Asleep = true;

        // Orders our store of Asleep before our load of Busy. The guest does the mirror image.
        registers.Fence();
        if (!registers.Busy)
        {
            registers.WaitForDoorbell();
        }

        registers.Asleep = false;
    }
}
