using MiniVmm;
using Xunit;

namespace Ledger.Tests;

public sealed class PowerCutTests
{
    // The guest runs on the host's root, so it has this dotnet and this build.
    private static readonly string Dotnet = Environment.ProcessPath!;
    private static readonly string Program = Path.Join(AppContext.BaseDirectory, "Ledger.dll");

    [Fact]
    public async Task EveryCommitSurvivesWithSynchronousExtra()
    {
        PowerCutReport report = await CutAsync("extra");

        Assert.True(report.Findings.Count == 0, $"{report}");
    }

    /// <summary>SQLite commits by removing its journal. At its default level, it does not sync the folder after that.</summary>
    [Fact]
    public async Task TheLastCommitCanBeLostWithSynchronousFull()
    {
        PowerCutReport report = await CutAsync("full");

        Assert.Contains("/mnt/ledger.db-journal", Assert.Single(report.Findings).Files);
    }

    private static Task<PowerCutReport> CutAsync(string synchronous) => PowerCutTest.RunAsync(new PowerCutOptions
    {
        Machine = new VmOptions { Root = "/" },
        FileSystems = ["ext4"],
        Workload = new GuestCommand(Dotnet, Program, "fill", "/mnt/ledger.db", synchronous),
        Check = $"'{Dotnet}' '{Program}' verify /mnt/ledger.db $MINIVMM_PRINTED",

        // The moments just after the three commits come first. Leave this out to try many more.
        States = 4,
    });
}
