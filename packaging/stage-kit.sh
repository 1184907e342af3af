#!/bin/sh
# Copies the built kit to FOLDER as a package carries it, with its licences and the way to its sources.
# Usage: packaging/stage-kit.sh FOLDER
set -eu
kit=$1
root=$(dirname "$0")/..
umask 022

rm -rf "$kit"
parts=$("$root/out/minivmm" kit --export "$kit")
kernel=$(dirname "$parts"/kernel-*/vmlinux)

# As in "linux-6.12 (6.12.57-1~deb12u1) bookworm-security; urgency=high", and "BusyBox v1.35.0 (Debian 1:1.35.0-4+b3)".
linux=$(zcat "$kernel"/usr/share/doc/linux-headers-*-common/changelog.Debian.gz | sed -n '1s/^\([^ ]*\) (\([^)]*\)).*/\1 \2/p')
busybox=$(grep -aom 1 'BusyBox v[0-9.]* (Debian [^)]*' "$parts"/base-*/initramfs.cpio | sed -n '1s/.* \([^+]*\)\(+deb[^+]*\)\?.*/\1\2/p')
: "${linux:?The source of the kernel is not known}" "${busybox:?The source of busybox is not known}"

install -m 644 -t "$kit" "$root"/packaging/licenses/*
install -m 644 "$kernel"/usr/share/doc/linux-headers-*-common/copyright "$kit/linux-copyright.txt"
rm -rf "$kernel"/boot/vmlinuz-* "${kernel:?}/usr/share"
cat > "$kit/NOTICE.txt" <<NOTICE
MiniVmm's guest kit holds these programs. Only guests and the lab run them.

Linux $(cat "$kernel/release"), as Debian built it, with some modules stripped of debugging data and signatures.
  Licence: GPL-2.0.txt, and linux-copyright.txt for the details.
  Source: Debian's package ${linux% *}, version ${linux#* }.
  https://snapshot.debian.org/package/${linux% *}/${linux#* }/

BusyBox, as Debian built it.
  Licence: GPL-2.0.txt.
  Source: Debian's package busybox, version $busybox.
  https://snapshot.debian.org/package/busybox/$busybox/

The GNU C Library, linked into BusyBox and into init.
  Licence: LGPL-2.1.txt.
  Source: https://snapshot.debian.org/package/glibc/ and https://ftp.gnu.org/gnu/glibc/

MiniVmm's init (MIT) and its drivers (MIT or GPL-2.0).
  Source: the folders guestkit and images of MiniVmm $("$root/out/minivmm" --version).
NOTICE
