using System.Threading.Channels;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Model;

namespace MiniVmm.PowerCuts;

/// <summary>A guest for each job, for the states of one record. Disposing of it abandons the checks that still run.</summary>
internal sealed class CheckerPool : IStateChecker, IAsyncDisposable
{
    private readonly Channel<Checker> _idle = Channel.CreateUnbounded<Checker>();
    private readonly CancellationTokenSource _abandoned;
    private readonly int _jobs;
    private volatile bool _neverReusesGuests;

    public CheckerPool(Rig rig, RecordedRun recording, int jobs, CancellationToken cancellation)
    {
        _jobs = jobs;
        _abandoned = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        for (int job = 0; job < jobs; job++)
        {
            _idle.Writer.TryWrite(new Checker(rig, recording, _abandoned.Token));
        }
    }

    public Task<CheckResult> CheckAsync(CutState state, byte[] printed, bool inNewGuest) =>
        WithCheckerAsync(checker => checker.CheckAsync(state, printed, inNewGuest || _neverReusesGuests));

    public Task<CheckResult> SurveyAsync(CutState state, byte[] questions) => WithCheckerAsync(checker => checker.SurveyAsync(state, questions));

    public void StopReusingGuests() => _neverReusesGuests = true;

    public async ValueTask DisposeAsync()
    {
        await _abandoned.CancelAsync();
        List<Task> disposals = [];
        for (int job = 0; job < _jobs; job++)
        {
            Checker checker = await _idle.Reader.ReadAsync();
            disposals.Add(checker.DisposeAsync().AsTask());
        }
        await Task.WhenAll(disposals);
        _abandoned.Dispose();
    }

    private async Task<CheckResult> WithCheckerAsync(Func<Checker, Task<CheckResult>> work)
    {
        Checker checker = await _idle.Reader.ReadAsync(_abandoned.Token);
        try
        {
            return await work(checker);
        }
        catch
        {
            // Its guest may be in the middle of anything.
            await checker.DisposeAsync();
            throw;
        }
        finally
        {
            _idle.Writer.TryWrite(checker);
        }
    }
}
