using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>
/// What must stop and go on with this process, if its job is to stop whole: children that the terminal's signals
/// do not reach, and kernels that would take the pause for a stall.
/// </summary>
internal sealed class Suspension : IDisposable
{
    /// <summary>The longest that a member may keep the user waiting.</summary>
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(2);

    private static readonly List<Suspension> Members = [];

    private readonly Action _stop;
    private readonly Action _resume;

    private Suspension(Action stop, Action resume)
    {
        _stop = stop;
        _resume = resume;
    }

    /// <summary>
    /// Until it is disposed of. The last to join is the first to stop, and the last to resume. Neither action may
    /// throw.
    /// </summary>
    public static Suspension Join(Action stop, Action resume)
    {
        var member = new Suspension(stop, resume);
        lock (Members)
        {
            Members.Add(member);
        }

        return member;
    }

    /// <summary>For a child that leads a process group.</summary>
    public static Suspension JoinGroup(int leader, int stopSignal) =>
        Join(() => _ = kill(-leader, stopSignal), () => _ = kill(-leader, SIGCONT));

    /// <summary>
    /// For a machine. <paramref name="whileHeld"/> stops it, calls what it is given, and then lets it go on.
    /// </summary>
    public static Suspension JoinHeld(Func<Action, Task> whileHeld)
    {
        TaskCompletionSource released = new();
        Task holding = Task.CompletedTask;
        return Join(Stop, Resume);

        void Stop()
        {
            TaskCompletionSource held = new(TaskCreationOptions.RunContinuationsAsynchronously);
            released = new TaskCompletionSource();
            Task release = released.Task;
            holding = Task.Run(() => whileHeld(() =>
            {
                held.SetResult();
                release.Wait();
            }));
            Task.WaitAny([held.Task, holding], Patience);
        }

        void Resume()
        {
            released.SetResult();
            Task.WaitAny([holding], Patience);
        }
    }

    /// <summary>Stops every member for as long as <paramref name="standStill"/> takes.</summary>
    public static void Around(Action standStill)
    {
        Suspension[] members;
        lock (Members)
        {
            members = [.. Members];
        }

        foreach (Suspension member in Enumerable.Reverse(members))
        {
            member._stop();
        }

        standStill();
        foreach (Suspension member in members)
        {
            member._resume();
        }
    }

    public void Dispose()
    {
        lock (Members)
        {
            Members.Remove(this);
        }
    }
}
