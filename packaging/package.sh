#!/bin/sh
# Packs the built command as a tarball and a .deb, and the library as a NuGet package.
# Usage: packaging/package.sh FOLDER
set -eu
mkdir -p "$1"
packages=$(realpath "$1")
cd "$(dirname "$0")/.."
version=$(out/minivmm --version)
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
umask 022

name=minivmm-$version-linux-x64
packaging/install.sh "$stage/$name"
tar -C "$stage" --owner=0 --group=0 --sort=name -czf "$packages/$name.tar.gz" "$name"

mkdir -p "$stage/deb/DEBIAN"
mv "$stage/$name" "$stage/deb/usr"
mv "$stage/deb/usr/share/zsh/site-functions" "$stage/deb/usr/share/zsh/vendor-completions"
glibc=$(objdump -T out/minivmm | sed -n 's/.*GLIBC_\([0-9.]*\).*/\1/p' | sort -V | tail -n 1)
tools=$(sed -e 's/#.*//' -e 's/[[:space:]]//g' -e '/^$/d' images/packages/run.txt | paste -s -d , | sed 's/,/, /g')
cat > "$stage/deb/DEBIAN/control" <<CONTROL
Package: minivmm
Version: $version
Architecture: amd64
Maintainer: The MiniVmm authors
Section: devel
Priority: optional
Installed-Size: $(du -sk "$stage/deb/usr" | cut -f 1)
Depends: libc6 (>= $glibc), $tools
Description: small KVM virtual machine monitor with exitless block I/O
 Runs a command inside a real Linux kernel and returns its output and status.
 Where the host has no usable KVM, it runs the guest on an emulated one.
CONTROL
dpkg-deb --root-owner-group -Zgzip --build "$stage/deb" "$packages/minivmm_${version}_amd64.deb" > /dev/null

dotnet pack vmm/Library --nologo --verbosity quiet --output "$packages"
ls -1 "$packages"/*
