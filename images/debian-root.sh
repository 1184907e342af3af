#!/bin/bash
# debian-root.sh IMAGE [SIZE [PACKAGE...]]
# Makes IMAGE, an ext4 disk of SIZE (default 1G, sparse) with a minimal Debian 12 and the PACKAGEs.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
image=${1:?usage: debian-root.sh IMAGE [SIZE [PACKAGE...]]} size=${2:-1G}
packages=("${@:3}")

require mmdebstrap:mmdebstrap fakeroot:fakeroot mke2fs:e2fsprogs
[[ ! -e $image ]] || die "$image exists. Remove it, or choose another name."
[[ -w $(dirname "$image") ]] || die "Cannot write in $(dirname "$image"). Choose another folder."

progress "Installing Debian 12, which takes a minute or two"
mmdebstrap --variant=essential --format=tar "${packages[@]/#/--include=}" \
    --dpkgopt='path-exclude=/usr/share/man/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
    bookworm "$scratch/root.tar"

progress "Making $image"
mkdir "$scratch/root"
# shellcheck disable=SC2016 # The inner shell expands them.
fakeroot sh -ec 'tar -xpf "$1/root.tar" --numeric-owner -C "$1/root"; mke2fs -q -t ext4 -d "$1/root" "$1/image" "$2"' sh "$scratch" "$size"
mv "$scratch/image" "$image"
