#!/bin/bash
# pack-base.sh OUT
# Makes OUT/initramfs.cpio, the part that suits every kernel: init, busybox and a few files.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
out=${1:?usage: pack-base.sh OUT}
root=$scratch/root guestkit=$images/../guestkit

fetch() { unpack_packages "$scratch/busybox" busybox-static; }

require gcc:gcc
progress "Building init and packing busybox"
mkdir -p "$out" "$root"/{bin,sbin,usr/bin,usr/sbin,dev,proc,sys,mnt,root,run,spare,var}
mkdir -m 1777 "$root/tmp" "$root/var/tmp"
cp -r "$images/rootfs/." "$root"
chmod -R u=rwX,go=rX "$root/etc"
chmod 755 "$root" "$root/sbin" "$root/sbin/kit-modprobe"
ln -s ../sbin/kit-modprobe "$root/spare/modprobe"
ln -s /proc/mounts "$root/etc/mtab"

gcc -static -Os -s -Wall -Wextra -Werror -D_GNU_SOURCE -I "$guestkit/include" -o "$root/init" "$guestkit"/init/*.c

with_package_lists fetch
install "$(find "$scratch/busybox" -type f -path '*/bin/busybox')" "$root/bin/busybox"
for applet in $("$root/bin/busybox" --list-full); do
    [[ -e $root/$applet || $applet != */* ]] || ln -sr "$root/bin/busybox" "$root/$applet"
done
pack_archive "$root" "$out/initramfs.cpio"
