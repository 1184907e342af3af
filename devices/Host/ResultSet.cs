namespace MiniVmm.Devices.Host;

/// <summary>Files of one folder that belong together. None replaces an earlier one until all are whole.</summary>
internal sealed class ResultSet(string folder) : IDisposable
{
    private readonly List<ResultFile> _files = [];

    public ResultFile Add(string name, int mode = ResultFile.UsualMode)
    {
        _files.Add(ResultFile.InFolder(Path.Join(folder, name), mode));
        return _files[^1];
    }

    /// <param name="before">Called once all are known to be stored.</param>
    public void Commit(Action? before = null)
    {
        _files.ForEach(file => file.Flush());
        before?.Invoke();
        _files.ForEach(file => file.Commit());
    }

    public void Dispose() => _files.ForEach(file => file.Dispose());
}
