#!/bin/bash
# fuzz.sh SECONDS TARGET
# Fuzzes one parser with what `make fuzz` built, and fails if anything crashed or hung.
set -euo pipefail
(($# == 2)) || { echo "usage: fuzz.sh SECONDS TARGET" >&2; exit 2; }
seconds=$1 target=$2
cd "$(dirname "$0")/../../artifacts/fuzz"

# An extractor with a bug could write anywhere, so all but the target's own folder is read-only.
confined() {
    bwrap --ro-bind / / --dev /dev --tmpfs /tmp --ro-bind "$PWD" "$PWD" --bind "$PWD/$target" "$PWD/$target" \
        --unshare-net --unshare-pid --proc /proc --die-with-parent "$@"
}

rm -rf "$target"
mkdir -p "$target/seeds"
confined dotnet plain/MiniVmm.Fuzz.dll seed "$target" "$target/seeds"
if [[ $target == kernel ]]; then
    for packer in gzip xz zstd bzip2; do
        "$packer" <kernel/seeds/seed-0 >"kernel/seeds/$packer"
    done
fi

# The coverage comes from SharpFuzz, which afl-fuzz cannot find in the binary. Crashes come as statuses, not as cores.
export AFL_SKIP_BIN_CHECK=1 AFL_I_DONT_CARE_ABOUT_MISSING_CRASHES=1 AFL_SKIP_CPUFREQ=1 AFL_NO_AFFINITY=1 AFL_NO_UI=1
export AFL_FORKSRV_INIT_TMOUT=120000 AFL_MAP_SIZE=65536 AFL_FAST_CAL=1 AFL_DISABLE_TRIM=1 AFL_TMPDIR=/tmp
# afl-fuzz gives its target a session of its own, where Linux ignores our nice value unless it is told again.
confined afl-fuzz -i "$target/seeds" -o "$target" -V "$seconds" -t 30000 -m none -G 16384 \
    -- sh -c "nice >/proc/self/autogroup; exec dotnet instrumented/MiniVmm.Fuzz.dll run $target" >"$target/log" 2>&1 || { tail "$target/log" >&2; exit 1; }

awk -v target="$target" '{ stat[$1] = $3 } END {
    printf "%s: %d s, %d executions, %d inputs kept, %d crashes, %d hangs\n", target,
        stat["run_time"], stat["execs_done"], stat["corpus_count"], stat["saved_crashes"], stat["saved_hangs"]
}' "$target/default/fuzzer_stats"
findings=$(find "$PWD/$target/default/"{crashes,hangs} -name 'id*')
[[ -z $findings ]] || { echo "$findings" >&2; exit 1; }
