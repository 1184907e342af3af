using System.Diagnostics;

namespace MiniVmm.UnitTests;

/// <summary>A folder for one test's files.</summary>
internal sealed class TemporaryFolder : IDisposable
{
    public string Path { get; } = Directory.CreateTempSubdirectory("minivmm-unit-").FullName;

    public string this[string name] => System.IO.Path.Join(Path, name);

    /// <returns>The file's full path.</returns>
    public string Write(string name, string text)
    {
        new FileInfo(this[name]).Directory!.Create();
        File.WriteAllText(this[name], text);
        return this[name];
    }

    /// <summary>Runs a bash script here, asserts that it succeeds, and returns both of its outputs.</summary>
    public string Shell(string script)
    {
        using var bash = Process.Start(new ProcessStartInfo("bash", ["-ec", $"exec 2>&1; PATH=$PATH:/usr/sbin\n{script}"])
        {
            WorkingDirectory = Path,
            RedirectStandardOutput = true,
        })!;
        var output = bash.StandardOutput.ReadToEnd();
        bash.WaitForExit();
        Assert.True(bash.ExitCode == 0, $"Status {bash.ExitCode} from: {script}\n{output}");
        return output;
    }

    public void Dispose()
    {
        try
        {
            Directory.Delete(Path, recursive: true);
        }
        catch (IOException)
        {
            // .NET cannot remove a name that is not UTF-8.
            Shell("rm -rf \"$PWD\"");
        }
    }
}
