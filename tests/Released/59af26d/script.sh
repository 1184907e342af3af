#!/bin/sh
# A user's script. It makes the release write each kind of result that a program reads, in the current folder.
set -eu

mkdir shared
echo given >given
truncate -s 64K data.img

minivmm run --disk ram=1M --share shared:/shared --rng --net --exit-reasons --stats stats.json -- \
    sh -ec 'head -c 16 /dev/hwrng >/dev/vda; ping -c 1 10.0.2.2 >/shared/pinged'

minivmm matrix --kernel 6.12 --junit junit.xml --output logs --disk ram=1M --stats stats.json --trace trace.json -- \
    sh -c 'echo failing; exit 3' || test $? = 1

# The second write can reach the disk without the first.
# shellcheck disable=SC2016
minivmm powercut --disk data.img --share shared:/shared,readonly --rng --copy-in given:/given --env WORD="it's set" \
    --check 'held=$(tr -d "\0" </dev/vda); echo "$held, $(cat /given), $WORD, $(ls /shared), $(cat $MINIVMM_PRINTED)"; [ "$held" != second ]' -- \
    sh -ec 'put() { printf $1 | dd of=/dev/vda bs=4k seek=$2 conv=sync oflag=direct 2>/dev/null; }; echo begun; put first 0; put second 1' ||
    test $? = 1
