#!/bin/bash
# build-driver.sh OUT HEADERS
# Builds the polling driver as OUT/minivmm_blk.ko, and packs it as OUT/initramfs.cpio.
# HEADERS is a kernel's headers, installed or only unpacked, or its built tree.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
usage="usage: build-driver.sh OUT HEADERS"
out=${1:?$usage} headers=$(realpath "${2:?$usage}")

require make:make gcc:gcc objcopy:binutils
progress "Building the polling driver"

# The kernel's build cannot handle such a path. Unpacked headers link to their siblings in usr/.
if [[ $headers == *[[:space:]:]*/usr/src/* ]]; then
    cp -a "${headers%/src/*}" "$scratch/usr"
    headers=$scratch/usr/src/${headers##*/}
fi

# Debian's Makefile only includes the real one, by the path that it would have if it were installed.
makefile=$headers/Makefile
common=$(sed -n 's|^include /usr/src/\(.*/Makefile\)$|\1|p' "$makefile")
[[ ! $common || ! -f $headers/../$common ]] || makefile=$(realpath "$headers/../$common")

cp -r "$images"/../guestkit/{driver,include} "$scratch"
# Type information would need pahole, and would slow the load.
env -u MAKEFLAGS make -s -j "$(nproc)" -C "$headers" -f "$makefile" M="$scratch/driver" CONFIG_DEBUG_INFO_BTF_MODULES= modules

mkdir -p "$out"
objcopy --strip-debug "$scratch/driver/minivmm_blk.ko" "$out/minivmm_blk.ko"
read -r release _ < <(modinfo -F vermagic "$out/minivmm_blk.ko")
install -D -m 644 "$out/minivmm_blk.ko" "$scratch/root/lib/modules/$release/minivmm_blk.ko"
pack_archive "$scratch/root" "$out/initramfs.cpio"
