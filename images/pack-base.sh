#!/bin/bash
# pack-base.sh OUT [EARLIER]
# Makes OUT/initramfs.cpio, the part that suits every kernel: init, busybox and a few files.
# EARLIER is such an archive from another version. Its busybox is used again, so that an upgrade needs no network.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
# shellcheck source=images/debian-archive.sh
source "$images/debian-archive.sh"
out=${1:?usage: pack-base.sh OUT [EARLIER]} earlier=${2:-}
root=$scratch/root guestkit=$images/../guestkit

fetch() { unpack_packages "$scratch/busybox" busybox-static; }

require gcc:gcc cpio:cpio
progress "Building init and packing busybox"
mkdir -p "$out" "$root"/{bin,sbin,usr/bin,usr/sbin,dev,proc,sys,mnt,root,run,spare,var}
mkdir -m 1777 "$root/tmp" "$root/var/tmp"
cp -r "$images/rootfs/." "$root"
chmod -R u=rwX,go=rX "$root/etc"
chmod 755 "$root" "$root/sbin" "$root/sbin/kit-modprobe"
ln -s ../sbin/kit-modprobe "$root/spare/modprobe"
ln -s /proc/mounts "$root/etc/mtab"

# Another compiler has other warnings, so only `make lint` fails on them.
gcc -static -Os -s -w -D_GNU_SOURCE -I "$guestkit/include" -iquote "$guestkit/init" \
    -o "$root/init" "$guestkit"/init/*.c "$guestkit"/init/*/*.c

[[ ! $earlier ]] || cpio --quiet -i --to-stdout bin/busybox <"$earlier" >"$root/bin/busybox" || rm -f "$root/bin/busybox"
if [[ ! -s $root/bin/busybox ]]; then
    from_debian bookworm fetch
    cp "$(find "$scratch/busybox" -type f -path '*/bin/busybox')" "$root/bin/busybox"
fi
chmod 755 "$root/bin/busybox"
for applet in $("$root/bin/busybox" --list-full); do
    [[ -e $root/$applet || $applet != */* ]] || ln -sr "$root/bin/busybox" "$root/$applet"
done
pack_archive "$root" "$out/initramfs.cpio"
