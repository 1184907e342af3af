#!/bin/sh
# Packs the built command and its kit as a tarball and a .deb, and the library and the kit as two NuGet packages.
# Usage: packaging/package.sh FOLDER
set -eu
mkdir -p "$1"
packages=$(realpath "$1")
cd "$(dirname "$0")/.."
version=$(out/minivmm --version)
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
umask 022

# A program needs the glibc that it was linked against, or nearly. Ubuntu 22.04 has 2.35.
oldest=${OLDEST_GLIBC:-2.35}
glibc=$(objdump -p out/minivmm out/*.so | sed -n 's/GLIBC_ABI_DT_RELR/GLIBC_2.36/; s/.*GLIBC_\([0-9.]*\)$/\1/p' | sort -V | tail -n 1)
if ! printf '%s\n' "$glibc" "$oldest" | sort -C -V; then
    echo "out/minivmm needs glibc $glibc, and packages should run on $oldest. Make them on Debian 12 or Ubuntu 22.04, or set OLDEST_GLIBC=$glibc." >&2
    exit 1
fi

name=minivmm-$version-linux-x64
packaging/install.sh "$stage/$name"
tar -C "$stage" --owner=0 --group=0 --sort=name -czf "$packages/$name.tar.gz" "$name"

mkdir -p "$stage/deb/DEBIAN"
mv "$stage/$name" "$stage/deb/usr"
mv "$stage/deb/usr/share/zsh/site-functions" "$stage/deb/usr/share/zsh/vendor-completions"
cat > "$stage/deb/DEBIAN/control" <<CONTROL
Package: minivmm
Version: $version
Architecture: amd64
Maintainer: The MiniVmm authors
Section: devel
Priority: optional
Installed-Size: $(du -sk "$stage/deb/usr" | cut -f 1)
Depends: libc6 (>= $glibc), libslirp0, util-linux, zlib1g
Recommends: qemu-system-x86
Suggests: binutils, cpio, gcc, kmod, libelf1, make, xz-utils, zstd
Description: small KVM virtual machine monitor with exitless block I/O
 Runs a command inside a real Linux kernel and returns its output and status.
 Where the host has no usable KVM, it runs the guest on an emulated one.
CONTROL
dpkg-deb --root-owner-group -Zgzip --build "$stage/deb" "$packages/minivmm_${version}_amd64.deb" > /dev/null

dotnet pack vmm/Library --nologo --verbosity quiet --output "$packages"

# A NuGet package holds no links. The headers go too, since the drivers are built.
kit=$stage/deb/usr/lib/minivmm/minivmm-kit
(
    cd "$kit"/v1/kernel-*
    modules=$(readlink modules)
    rm modules headers
    mv "$modules" modules
    rm -rf boot lib usr
    find . -type l -delete

    # Nor does it tell xt_DSCP from xt_dscp. A module that is not under kernel/ is looked for beside it.
    cd modules
    find kernel -type f | sort | awk 'seen[tolower($0)]++' | while read -r twin; do
        install -D -m 644 "$twin" "${twin#kernel/}"
        rm "$twin"
    done
)
dotnet pack packaging/nuget --nologo --verbosity quiet --output "$packages" -p:KitFolder="$kit"
ls -1 "$packages"/*
