#!/bin/bash
# pack-fio.sh FIO ARCHIVE
# Packs the host's fio and its libraries as an initramfs archive, for the guests of a benchmark.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
usage="usage: pack-fio.sh FIO ARCHIVE"
fio=${1:?$usage} archive=${2:?$usage}
stubs=$scratch/stubs

# A distribution's fio links to Ceph, Gluster and RDMA for engines that no guest here uses. They
# are 75 of its 80 MB, and cost the lab many seconds for each boot and each start of fio.
unused='^lib(rbd|rados|gfapi|nbd|pmem[a-z0-9]*|rdmacm|ibverbs)\.so'

# libraries: "NAME PATH" for each that fio loads. The loader's name is its path.
libraries() {
    LD_LIBRARY_PATH=$stubs ldd "$fio" | awk '$3 ~ /^\// { print $1, $3 } $1 ~ /^\// { print $1, $1 }'
}

symbols() { nm -D --just-symbols "$@" | sed 's/@@/@/' | sort; }

# stub NAME PATH: a library with the functions that fio takes from this one, each of which traps.
stub() {
    comm -12 <(symbols --undefined-only "$fio") <(symbols --defined-only "$2") >"$scratch/symbols"
    awk -F @ '$2 { in_version[$2] = in_version[$2] $1 ";" }
        END { print "STUB {};"; for (version in in_version) print version, "{", in_version[version], "};" }' \
        "$scratch/symbols" >"$scratch/versions"
    awk -F @ '{ print "void", $1 "(void) { __builtin_trap(); }" }' "$scratch/symbols" |
        gcc -shared -nostdlib -x c - -Wl,--version-script="$scratch/versions" -o "$stubs/$1"
}

require gcc:gcc nm:binutils
mkdir "$stubs"
install -D "$fio" "$scratch/root/bin/fio"
libraries >"$scratch/all" || true # A static fio has none.
while read -r name path; do
    [[ ! $name =~ $unused ]] || stub "$name" "$path"
done <"$scratch/all"

# The loader always looks beside libc.
folder=$(awk '$1 ~ /^libc\.so/ { sub(/[^\/]*$/, "", $2); print $2 }' "$scratch/all")
while read -r name path; do
    [[ $name == /* ]] || name=$folder$name
    install -D "$path" "$scratch/root$name"
done < <(libraries)
pack_archive "$scratch/root" "$archive"
