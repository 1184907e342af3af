#!/bin/bash
# fetch-kernel.sh OUT [SERIES [headers]]
# Unpacks Debian's kernel of SERIES (default 6.12) under OUT, and adds:
#   release   its version      vmlinux   the kernel as an ELF file, which needs no decompression
#   headers   a link           modules   a link
# With "headers", fetches only what building a module needs.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
# shellcheck source=images/debian-archive.sh
source "$images/debian-archive.sh"
out=${1:?usage: fetch-kernel.sh OUT [SERIES [headers]]} series=${2:-6.12} only=${3:-}

offered() { apt-get "${apt_options[@]}" download --print-uris "$1" &>/dev/null; }

# Sets release and image to the newest kernel that is offered with its headers. A meta-package will
# not do: until an update is signed, it names the version before, whose headers have left the archive.
find_release() {
    for release in $(apt-cache "${apt_options[@]}" pkgnames "linux-headers-$series." |
        sed -nE '/-(cloud|rt)-amd64$/d; s/^linux-headers-(.*-amd64)$/\1/p' | sort -rV); do
        for image in "linux-image-$release"{,-unsigned}; do
            offered "linux-headers-$release" && offered "$image" && return
        done
    done
    echo "apt offers no Linux $series from Debian." >&2
    return 1
}

fetch() {
    find_release || return
    mapfile -t packages < <(dependencies "linux-headers-$release" | grep -E '^linux-(headers|kbuild)-')
    packages+=("linux-headers-$release")
    [[ $only == headers ]] || packages+=("$image")
    progress "Fetching Linux $release${only:+ $only}"
    unpack_packages "$out" "${packages[@]}"
}

number_at() { od -An -t "u$3" -j "$2" -N "$3" "$1" | tr -d ' '; }

# The boot protocol's header says where the compressed kernel lies. Its last 4 bytes are a length.
extract_elf() {
    local image=$1 start length
    start=$((($(number_at "$image" 0x1f1 1) + 1) * 512 + $(number_at "$image" 0x248 4)))
    length=$(($(number_at "$image" 0x24c 4) - 4))
    dd if="$image" of="$scratch/payload" bs=1M iflag=skip_bytes,count_bytes skip="$start" count="$length" status=none
    zstd -qdc "$scratch/payload" 2>/dev/null || xz -dc "$scratch/payload"
}

require zstd:zstd xz:xz-utils
suite=$(awk -v series="$series" '$1 "" == series { print $2 }' "$images/kernels.txt")
from_debian "${suite:?Linux $series is not in kernels.txt}" fetch
echo "$release" >"$out/release"
ln -sfn "usr/src/linux-headers-$release" "$out/headers"
[[ $only == headers ]] && exit

modules=lib/modules/$release
[[ -d $out/$modules/kernel ]] || modules=usr/$modules
ln -sfn "$modules" "$out/modules"
extract_elf "$out/boot/vmlinuz-$release" >"$out/vmlinux"
