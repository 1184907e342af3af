using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.GuestTests.Harness;
using MiniVmm.Kit;
using MiniVmm.Lab;
using MiniVmm.States;

namespace MiniVmm.GuestTests.Saving;

/// <summary>Whatever happens to the cache of states, a run succeeds. Each test has a cache of its own.</summary>
[Trait("Duration", "Long")]
public sealed class StateCacheGuestTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void Two_hundred_warm_starts_in_a_row_succeed() => Run("""
        cold
        for round in $(seq 200); do warm --disk ram=1M; done
        [ "$(sort -u ids | wc -l)" = 201 ]
        """);

    [Fact]
    public void A_cold_boot_neither_saves_nor_uses_a_state() => Run("""
        cold --boot cold; [ ! -e $states ]
        cold; MINIVMM_BOOT=cold cold; MINIVMM_BOOT=cold warm --boot auto
        """);

    [Fact]
    public void A_state_that_is_damaged_cut_short_or_stale_is_saved_anew() => Run("""
        cold
        echo damage | dd of="$(echo $states/guest-*/machine)" bs=1 seek=9000000 conv=notrunc status=none
        cold; warm
        truncate -s -4096 $states/guest-*/machine
        cold; warm
        sed -i 's/^minivmm [0-9a-f]\{8\}/minivmm 00000000/' $states/guest-*/.manifest
        cold; warm
        """);

    /// <summary>Init takes the console for its channel, and so waits for ever.</summary>
    [Fact]
    public void A_restore_that_hangs_costs_one_notice() => Run("""
        cold; plant 'vport*' ttyS0
        cold 2>first; cold 2>second
        [ "$(grep -c 'saved state hung' first)" = 1 ]
        [ "$(grep -c 'saved state' second)" = 0 ]
        """);

    /// <summary>Init finds no channel, and ends the guest.</summary>
    [Fact]
    public void A_restore_that_crashes_costs_one_notice() => Run("""
        cold; plant 'vport*' absent
        cold 2>first; cold 2>second; warm
        [ "$(grep -c 'saved state crashed' first)" = 1 ]
        [ "$(grep -c 'saved state' second)" = 0 ]
        """);

    [Fact]
    public void Eight_first_runs_at_once_leave_one_state() => Run("""
        for run in $(seq 8); do minivmm run -- true & runs="$runs $!"; done
        for run in $runs; do wait $run; done
        [ "$(ls $states | wc -l)" = 1 ]
        warm
        """);

    [Fact]
    public void A_run_that_is_killed_as_it_saves_leaves_nothing_in_use() => Run("""
        minivmm run -- sleep 1000 &
        until [ -s $states/.draft-*/machine ]; do kill -0 $!; [ ! -e $states/guest-* ]; sleep 0.01; done
        kill -9 $!; wait $! || true
        cold; warm
        [ ! -e $states/.draft-* ]
        """);

    [Fact]
    public void A_cache_that_is_full_read_only_or_open_to_others_means_a_cold_boot() => Run("""
        cat > inside <<'INSIDE'
        . ./functions; mkdir $states
        mount -t tmpfs -o size=1100M,mode=700 states $states
        mount -o remount,ro $states; cold
        mount -o remount,rw,size=8M $states; cold
        mount -o remount,size=1100M $states
        (ulimit -f 2048; cold); [ -z "$(ls $states)" ]
        cold
        mount -o remount,ro $states; warm
        mount -o remount,rw $states; chmod 777 $states; cold
        INSIDE
        unshare --map-root-user --mount sh -e inside
        """);

    /// <summary>The script can call <c>cold</c> and <c>warm</c>, which run a guest and fail unless it started so.</summary>
    private void Run(string script)
    {
        string built = new GuestKit(NullLogger.Instance).Folder, kit = _scratch[Path.GetFileName(built)];
        Directory.CreateSymbolicLink(kit, built);
        _scratch.Write("functions", $$"""
            export MINIVMM_KIT={{_scratch.Path}}
            states={{(KvmHost.IsLab ? StateCache.Beside(kit, LabQuirks.All).Folder : "$MINIVMM_KIT/states-$(id -u)")}}
            started() {
                wanted=$1; shift
                minivmm run --stats stats.json "$@" -- cat /proc/sys/kernel/random/boot_id >> ids
                grep "\"warm\": $wanted" stats.json
            }
            cold() { started false "$@"; }
            warm() { started true "$@"; }

            # Replaces a string in the saved memory, and keeps the checksum that is remembered for the file.
            plant() {
                state=$(echo $states/guest-*)
                sum=$(sed -n 2p $state/.memo-machine)
                for offset in $(grep -aboF "$1" $state/machine | cut -d: -f1); do
                    printf '%s\0' "$2" | dd of=$state/machine bs=1 seek=$offset conv=notrunc status=none
                done
                changed=$(stat -c '%i %.9Z' $state/machine | sed -E 's/\.0*([0-9])/.\1/')
                printf '%s %s\n%s\n' "$(cat /proc/sys/kernel/random/boot_id)" "$changed" "$sum" >$state/.memo-machine
            }
            """);

        KvmHost.Shell($". ./functions; trap 'rm -rf $states' EXIT\n{script}", _scratch, timeout: TimeSpan.FromMinutes(20)).Expect();
    }
}
