#!/bin/bash
# build-driver.sh OUT HEADERS [lab | fenced PACKAGE]
# Builds the polling driver and transport as OUT/minivmm_{blk,mmio}.ko, and packs them as OUT/initramfs.cpio.
# With lab, it builds and packs the lab's own module in their place.
# HEADERS is a kernel's headers, installed or only unpacked, or its built tree.
# With fenced, HEADERS lies in the folder PACKAGE, which is not trusted.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
# shellcheck source=images/kbuild.sh
source "$images/kbuild.sh"
usage="usage: build-driver.sh OUT HEADERS [lab | fenced PACKAGE]"
out=${1:?$usage} headers=$(realpath "${2:?$usage}") sources=$scratch/sources for_lab='' package=''
case ${3-} in
lab) for_lab=yes ;;
fenced) package=$(realpath "${4:?$usage}") ;;
esac

require make:make gcc:gcc objcopy:binutils modinfo:kmod
if [[ $for_lab ]]; then progress "Building the lab's module"; else progress "Building the polling driver"; fi

# The kernel's build cannot handle such a path. Unpacked headers link to their siblings in usr/.
if [[ $headers == *[[:space:]:]*/usr/src/* ]]; then
    cp -a "${headers%/src/*}" "$scratch/usr"
    chmod -R u+w "$scratch/usr"
    headers=$scratch/usr/src/${headers##*/} package=${package:+$scratch/usr}
fi

choose_kbuild "$headers"

# A stranger's headers are makefiles and programs. They get to see the host's tools, their own package and our sources.
fence=()
if [[ $package ]]; then
    require bwrap:bubblewrap
    fence=(bwrap --unshare-all --die-with-parent --new-session --dev /dev --tmpfs /tmp)
    for folder in /usr /bin /sbin /lib /lib64 /etc/alternatives /etc/ld.so.cache; do
        fence+=(--ro-bind-try "$folder" "$folder")
    done
    fence+=(--ro-bind "$package" "$package" --bind "$sources" "$sources" env -i PATH="$PATH" LC_ALL=C)
fi

# build FOLDER MODULE
build() {
    local release
    "${fence[@]}" env -u MAKEFLAGS PATH="$kbuild_tools$PATH" make -s -j "$(nproc)" "${kbuild[@]}" M="$sources/$1" modules || return
    [[ ! -L $sources/$1 && ! -L $sources/$1/$2.ko ]] || return
    objcopy --strip-debug "$sources/$1/$2.ko" "$out/$2.ko"
    read -r release _ < <(modinfo -F vermagic "$out/$2.ko")
    [[ $release == [0-9]* && $release != */* ]] || die "The headers give '$release' as their kernel's release."
    install -D -m 644 "$out/$2.ko" "$scratch/root/lib/modules/$release/$2.ko"
}

mkdir -p "$out" "$sources"
if [[ $for_lab ]]; then
    cp -r "$images/../guestkit/lab" "$sources"
    build lab minivmm_lab
else
    cp -r "$images"/../guestkit/{driver,transport,poller,include} "$sources"
    build driver minivmm_blk
    # The disks keep their driver even so. Init tells a run that has a share.
    build transport minivmm_mmio || echo "warning: the polling transport does not build" >&2
fi
pack_archive "$scratch/root" "$out/initramfs.cpio"
