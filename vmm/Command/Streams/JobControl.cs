using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Streams;

/// <summary>Makes SIGTSTP stop all of a run: its guest and its lab as well as this process.</summary>
internal sealed class JobControl : IDisposable
{
    private readonly PosixSignalRegistration _stopping;
    private readonly PosixSignalRegistration _continuing;
    private int _isStopping;
    private volatile bool _isContinued;

    public JobControl()
    {
        _stopping = PosixSignalRegistration.Create(PosixSignal.SIGTSTP, context =>
        {
            context.Cancel = true;
            Stop(withRestOfJob: false);
        });
        _continuing = PosixSignalRegistration.Create(PosixSignal.SIGCONT, context =>
        {
            context.Cancel = true;
            _isContinued = true;
        });
    }

    /// <summary>Linux ignores SIGTSTP in a job that no shell could resume. Set this where a parent of ours will.</summary>
    public static bool ParentResumes { get; set; }

    /// <summary>Returns once the job goes on.</summary>
    /// <param name="withRestOfJob">For a Ctrl-Z that went to the guest, and so never reached the script or make that runs us.</param>
    public void Stop(bool withRestOfJob)
    {
        if (Interlocked.Exchange(ref _isStopping, 1) == 1)
        {
            return;
        }

        _isContinued = false;
        Suspension.Around(() =>
        {
            if (withRestOfJob)
            {
                OwnSignals.SendToRestOfJob(SIGTSTP);
            }

            // Stopping a lab takes a moment, in which the job may have been told to go on.
            if (!_isContinued)
            {
                OwnSignals.Suffer(ParentResumes ? SIGSTOP : SIGTSTP);
            }
        });
        Volatile.Write(ref _isStopping, 0);
    }

    public void Dispose()
    {
        _stopping.Dispose();
        _continuing.Dispose();
    }
}
