#!/bin/bash
# fetch-kernel.sh OUT [NAME [headers]]
# Unpacks one of Debian's kernels under OUT. NAME is a series (default 6.12), a version, a release or "latest". It adds:
#   release   its version      vmlinux   the kernel as an ELF file, which needs no decompression
#   modules   a link           headers   a link, if Debian still has them
# With "headers", fetches only what building a module needs.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
# shellcheck source=images/debian-archive.sh
source "$images/debian-archive.sh"
# shellcheck source=images/debian-kernels.sh
source "$images/debian-kernels.sh"
# shellcheck source=images/kbuild.sh
source "$images/kbuild.sh"
# shellcheck source=images/toolchain.sh
source "$images/toolchain.sh"
out=${1:?usage: fetch-kernel.sh OUT [NAME [headers]]} name=${2:-6.12} only=${3:-}
home_suite=$(awk -v series="$name" '$1 "" == series { print $2 }' "$images/kernels.txt")

# Sets release, has_headers and image_packages to those of the newest kernel with headers. Only a kernel that Debian has
# left behind may do without.
find_release() {
    local found
    offered_kernels >"$scratch/offered"
    kernels_named "$name" <"$scratch/offered" >"$scratch/named"
    found=$(grep -m 1 ' headers ' "$scratch/named") || [[ $home_suite || $only ]] || found=$(head -n 1 "$scratch/named")
    if [[ ! $found ]]; then
        echo "apt offers no Linux $name from Debian." >&2
        return 1
    fi
    read -r release _ has_headers found <<<"$found"
    read -ra image_packages <<<"$found"
}

fetch_release() {
    packages=()
    if [[ $has_headers == headers ]]; then
        mapfile -t packages < <(dependencies "linux-headers-$release" | grep -E '^linux-(headers|kbuild)-')
        packages+=("linux-headers-$release")
    fi
    [[ $only ]] || packages+=("${image_packages[@]}")
    progress "Fetching Linux $release${only:+ $only} ($(download_size "${packages[@]}"))"
    unpack_packages "$out" "${packages[@]}"
}

fetch_from_home() { find_release && fetch_release; }

refuse_name() {
    local series
    series=$(kernels_named latest <"$scratch/offered" | cut -d . -f 1,2 | sort -uV | paste -s -d ' ')
    if [[ ! $series ]] || grep -qE '^(E|W): Failed to fetch' "$scratch/apt/complaints"; then
        archive_failed
    fi
    die "It has the series ${series// /, }. 'minivmm kit --list' shows their versions."
}

fetch_from_any_suite() {
    local compiler
    use_own_lists "${all_suites[@]}"
    find_release || refuse_name
    fetch_release || archive_failed
    compiler=$(named_compiler "$out/usr/src/linux-headers-$release")
    if [[ $compiler ]] && ! host_can_build "$out" "$compiler"; then
        fetch_toolchain "$out" "$compiler" "$(printf '%s\n' "${packages[@]}" | grep '^linux-kbuild-')" || archive_failed
    fi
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

require zstd:zstd xz:xz-utils readelf:binutils
if [[ $home_suite ]]; then
    from_debian "$home_suite" fetch_from_home
else
    fetch_from_any_suite
fi
echo "$release" >"$out/release"
[[ $has_headers != headers ]] || ln -sfn "usr/src/linux-headers-$release" "$out/headers"
[[ $only ]] && exit

modules=lib/modules/$release
[[ -d $out/$modules/kernel ]] || modules=usr/$modules
ln -sfn "$modules" "$out/modules"

# From 7.3 the kernel and its config lie beside the modules.
mkdir -p "$out/boot"
[[ -e $out/boot/config-$release || ! -e $out/$modules/config ]] || cp "$out/$modules/config" "$out/boot/config-$release"
for image in "$out/boot/vmlinuz-$release" "$out/$modules"/vmlinuz{,.unsigned}; do
    [[ ! -f $image ]] || break
done
extract_elf "$image" >"$out/vmlinux"
