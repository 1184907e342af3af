#!/bin/sh
# Cuts the power under a Redis server, and checks that each write which its client saw acknowledged is still there.
#
#     ./test.sh always [OPTIONS]      passes
#     ./test.sh everysec [OPTIONS]    gets a finding
#
# The word is Redis's appendfsync, and the options go to minivmm powercut.
# shellcheck disable=SC2016 # The guest's shell reads these.
policy=${1:?usage: test.sh always|everysec|no [OPTIONS]}
shift

# A check runs in another guest than the workload, so it starts a server of its own.
serve='
    redis-server --dir /mnt --appendonly yes --appendfsync "$POLICY" --save "" > /tmp/redis.log &
    until [ "$(redis-cli ping 2> /dev/null)" = PONG ]; do
        kill -0 $! || { cat /tmp/redis.log; exit 1; }
        sleep 0.1
    done'

# The client prints each reply once it has it: 1, 2, 3 and so on.
exec minivmm powercut --root / --fs ext4 --env POLICY="$policy" "$@" \
    --setup "$serve" \
    --check "$serve"'
        stored=$(redis-cli get count) acknowledged=$(wc -l < "$MINIVMM_PRINTED")
        echo "stored ${stored:-0}, acknowledged $acknowledged"
        [ "${stored:-0}" -ge "$acknowledged" ]' \
    -- redis-cli -r 10 incr count
