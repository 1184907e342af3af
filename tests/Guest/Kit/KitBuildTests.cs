using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.GuestTests.Harness;
using MiniVmm.Kit;

namespace MiniVmm.GuestTests.Kit;

public sealed class KitBuildTests
{
    [Fact]
    public async Task After_a_builder_is_killed_several_at_once_finish_the_kit_and_build_the_part_once()
    {
        var shared = new GuestKit(NullLogger.Instance);
        await shared.BuildAsync(default);
        using var scratch = new Scratch();
        var kit = new GuestKit(NullLogger.Instance, scratch["a kit"]);

        Outcome outcome = ThisHost.Shell($"""
            export MINIVMM_KIT="$PWD/a kit"
            mkdir -p '{kit.Folder}'; ln -s '{shared.Folder}'/* '{kit.Folder}'; rm '{kit.Folder}'/base-*

            minivmm kit 2>progress & killed=$!
            until grep -q 'Building init' progress; do kill -0 $killed; sleep 0.02; done
            kill -KILL $killed

            minivmm kit & first=$!
            minivmm kit & second=$!
            minivmm kit; wait $first; wait $second
            """, scratch).Expect();

        Assert.Single(outcome.Error.Split('\n'), line => line.Contains("Building init", StringComparison.Ordinal));
        Assert.True(kit.IsBuilt);
        Assert.Empty(Directory.GetDirectories(kit.Folder, ".*"));
    }
}
