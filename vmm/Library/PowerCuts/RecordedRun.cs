using MiniVmm.PowerCuts.Model;

namespace MiniVmm.PowerCuts;

/// <summary>One run of the workload, in a folder that goes with it.</summary>
internal sealed class RecordedRun(string folder, History history, TimeSpan took) : IDisposable
{
    public string Folder => folder;

    public History History => history;

    public TimeSpan Took => took;

    public void Dispose()
    {
        history.Dispose();
        Directory.Delete(folder, recursive: true);
    }
}
