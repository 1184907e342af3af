#!/bin/bash
# pack-modules.sh OUT LIST MODULES RELEASE [unsigned]
# Makes OUT/initramfs.cpio from the modules in images/modules/LIST.txt and all that they need.
# MODULES is a lib/modules/RELEASE folder or a built kernel tree; it needs no modules.dep.
# "unsigned" says that the kernel accepts modules without their signatures.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
# shellcheck source=images/find-modules.sh
source "$images/find-modules.sh"
usage="usage: pack-modules.sh OUT LIST MODULES RELEASE [unsigned]"
out=${1:?$usage} list=${2:?$usage} modules=${3:?$usage} release=${4:?$usage} unsigned=${5:-}
target=$scratch/root/lib/modules/$release
declare -A packed

decompress() {
    case $1 in
    *.xz) xz -dc "$1" ;;
    *.zst) zstd -qdc "$1" ;;
    *.gz) gzip -dc "$1" ;;
    *) cat "$1" ;;
    esac
}

# Checking a signature and type information takes an emulated CPU longer than the rest of a load.
slim() {
    if [[ $unsigned || -z $(modinfo -F sig_id "$1") ]]; then
        objcopy --strip-debug --remove-section .BTF "$1"
    fi
}

# add NAME [rare]. A module that is not there is built in, or was left out of this kernel.
add() {
    local name=${1//-/_} rarely_used=${2:-} dependency
    [[ ${files[$name]:-} && ! ${packed[$name]:-} ]] || return 0
    packed[$name]=yes
    decompress "${files[$name]}" >"$target/$name.ko"
    for dependency in $(modinfo -F depends "$target/$name.ko" | tr , ' '); do
        add "$dependency" "$rarely_used"
    done
    slim "$target/$name.ko"
    [[ ! $rarely_used ]] || xz -1 --check=crc32 "$target/$name.ko"
}

require depmod:kmod objcopy:binutils xz:xz-utils zstd:zstd
progress "Packing the $list's modules for Linux $release"
mkdir -p "$out" "$target"
find_modules "$modules"
while read -r name rarely_used; do
    add "$name" "$rarely_used"
done < <(grep '^[^#]' "$images/modules/$list.txt")

touch "$target"/modules.{order,builtin,builtin.modinfo}
[[ ! -f $modules/modules.builtin ]] || cat "$modules/modules.builtin" >"$target/modules.builtin"
ln -s . "$scratch/root/usr" # Some builds of kmod look in usr/lib/modules.
depmod -b "$scratch/root" "$release"
rm "$scratch/root/usr"
# Busybox reads only these three, and reads them at every load.
find "$target" -name 'modules.*' ! -name modules.dep ! -name modules.alias ! -name modules.builtin -delete
# The polling driver comes in an archive of its own.
echo "minivmm_blk.ko:" >>"$target/modules.dep"
pack_archive "$scratch/root" "$out/initramfs.cpio"
