namespace MiniVmm.Samples;

/// <summary>The steps of the exercise. Each returns what is left to do, or null if it is done.</summary>
internal sealed class Checker(Registers registers, Guest guest)
{
    private const int Questions = 1000;
    private const string HowToSleep = "Set Asleep, then Fence, and then look at Busy once more.";

    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(20);

    public string? RemoveTheExits()
    {
        Task<int> right = guest.AskAsync(Questions);
        if (!right.Wait(Patience))
        {
            return registers.Waits == 0
                ? "The guest waits for an answer. No exit tells the device of a question now, so have Poll call Serve."
                : $"The guest waits for an answer, and the poller sleeps. {HowToSleep}";
        }

        Console.WriteLine($"{right.Result} of {Questions} answers are right, with {guest.RegisterExits} exits for registers and {guest.Rings} for the doorbell.");
        if (right.Result != Questions)
        {
            return "Some answers are wrong. Write the answer first, and clear Busy last.";
        }

        if (guest.RegisterExits > 0)
        {
            return "Every register traps. Make RegistersAreMemory true, and have Poll look for questions.";
        }

        return guest.Rings > Questions / 2 ? "The poller sleeps between questions, so each costs an exit. Look many more times first." : null;
    }

    public string? LetThePollerSleep()
    {
        const string Remedy = "After many empty looks, set Asleep, call WaitForDoorbell, and clear Asleep.";
        if (!SpinWait.SpinUntil(() => registers.IsWaiting, Patience))
        {
            return $"The poller spins though the guest is idle. {Remedy}";
        }

        return guest.AskAsync(1).Wait(Patience) ? null : $"The guest does not wake the poller. {Remedy}";
    }

    /// <summary>Has the guest ask at the worst moment: the poller has decided to sleep, and the guest cannot see that yet.</summary>
    public string? LoseNoWakeUp()
    {
        var untimely = new TaskCompletionSource<Task<int>>();
        SpinWait.SpinUntil(() => registers.IsWaiting, Patience);
        registers.BeforeAsleepShows = () =>
        {
            registers.BeforeAsleepShows = null;
            uint asked = registers.Asked;
            untimely.SetResult(guest.AskAsync(1));
            SpinWait.SpinUntil(() => registers.Asked != asked, Patience);
        };

        // This one wakes the poller, so that it falls asleep again.
        return guest.AskAsync(1).Wait(Patience) && untimely.Task.Unwrap().Wait(Patience)
            ? null
            : $"The guest asked just before it could see Asleep, so it did not ring, and both now wait for ever. {HowToSleep}";
    }
}
