#!/bin/bash
# build-driver.sh OUT HEADERS [lab]
# Builds the polling driver and transport as OUT/minivmm_{blk,mmio}.ko, and packs them as OUT/initramfs.cpio.
# With lab, it builds and packs the lab's own module in their place.
# HEADERS is a kernel's headers, installed or only unpacked, or its built tree.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
usage="usage: build-driver.sh OUT HEADERS [lab]"
out=${1:?$usage} headers=$(realpath "${2:?$usage}") for_lab=${3-}

require make:make gcc:gcc objcopy:binutils modinfo:kmod
if [[ $for_lab ]]; then progress "Building the lab's module"; else progress "Building the polling driver"; fi

# The kernel's build cannot handle such a path. Unpacked headers link to their siblings in usr/.
if [[ $headers == *[[:space:]:]*/usr/src/* ]]; then
    cp -a "${headers%/src/*}" "$scratch/usr"
    chmod -R u+w "$scratch/usr"
    headers=$scratch/usr/src/${headers##*/}
fi

# Debian's Makefile only includes the real one, by the path that it would have if it were installed.
makefile=$headers/Makefile
common=$(sed -n 's|^include /usr/src/\(.*/Makefile\)$|\1|p' "$makefile")
[[ ! $common || ! -f $headers/../$common ]] || makefile=$(realpath "$headers/../$common")

# Debian's headers name the very tools that built the kernel. Other distributions, and other releases, have their own.
tools=()
accepts() { gcc "$1" -E - </dev/null &>/dev/null; }
compiler=$(sed -n 's/^CC = .*\(gcc-[0-9]*\)$/\1/p' "$headers/.kernelvariables" 2>/dev/null || true)
if [[ $compiler ]] && ! command -v "x86_64-linux-gnu-$compiler" >/dev/null; then
    tools=(CC=gcc LD=ld AR=ar NM=nm OBJCOPY=objcopy OBJDUMP=objdump READELF=readelf STRIP=strip DEB_BUILD_ARCH=amd64)
    accepts -ftrivial-auto-var-init=zero || tools+=(CONFIG_INIT_STACK_ALL_ZERO=)
    accepts -mharden-sls=all || tools+=(CONFIG_SLS= CONFIG_MITIGATION_SLS=)
fi

# build FOLDER MODULE
build() {
    local release
    # Type information would need pahole, and would slow the load.
    env -u MAKEFLAGS make -s -j "$(nproc)" -C "$headers" -f "$makefile" M="$scratch/$1" CONFIG_DEBUG_INFO_BTF_MODULES= "${tools[@]}" modules || return
    objcopy --strip-debug "$scratch/$1/$2.ko" "$out/$2.ko"
    read -r release _ < <(modinfo -F vermagic "$out/$2.ko")
    install -D -m 644 "$out/$2.ko" "$scratch/root/lib/modules/$release/$2.ko"
}

mkdir -p "$out"
if [[ $for_lab ]]; then
    cp -r "$images/../guestkit/lab" "$scratch"
    build lab minivmm_lab
else
    cp -r "$images"/../guestkit/{driver,transport,poller,include} "$scratch"
    build driver minivmm_blk
    # The disks keep their driver even so. Init tells a run that has a share.
    build transport minivmm_mmio || echo "warning: the polling transport does not build" >&2
fi
pack_archive "$scratch/root" "$out/initramfs.cpio"
