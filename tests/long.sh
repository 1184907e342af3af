#!/usr/bin/env bash
# long.sh TARGET...
# Makes each target in turn, also after one has failed, and ends with a table. The logs stay in artifacts/long.
set -euo pipefail
cd "$(dirname "$0")/.."
logs=artifacts/long
mkdir -p $logs

commit=$(git describe --always --dirty 2>/dev/null || echo "no commit")
rows=()
status=0
for target; do
    echo "$target, into $logs/$target.log"
    began=$SECONDS
    result=passed
    if ! make "$target" >"$logs/$target.log" 2>&1 </dev/null; then
        result=FAILED
        status=1
    fi
    rows+=("$target" "$result" $(((SECONDS - began + 59) / 60)))
done

printf '\nOn %s:\n\n' "$commit"
printf '%-16s %-8s %7s\n' Target Result Minutes "${rows[@]}"
exit $status
