#!/bin/bash
# debian.sh SUITE
# Tries MiniVmm in a chroot of another release of Debian, with that release's QEMU: first the .deb in out/packages, as a user
# who is not root, and then a clone that is built with that release's compiler and glibc. It needs root.
# CHROOT_APT_OPTION is a line for the chroot's apt.conf, such as a mirror that is a dated snapshot needs.
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/../..")
suite=${1:?usage: debian.sh SUITE}
((EUID == 0)) || { echo "A chroot needs root. Run this with sudo." >&2; exit 2; }

# The mounts below live in a namespace of their own, so they are gone before the folder is removed.
if [[ ! ${2:-} ]]; then
    root=$(mktemp -d -p /var/tmp minivmm-chroot-XXXXXX)
    trap 'rm -rf --one-file-system "$root"' EXIT
    unshare --mount --pid --fork "$0" "$suite" "$root"
    exit
fi
root=$2

# lend FOLDER PLACE: the chroot may change only its own copy.
lend() {
    mkdir -p "$root$2" "$root/.lent$2"/{upper,work}
    mount -t overlay overlay -o "lowerdir=$1,upperdir=$root/.lent$2/upper,workdir=$root/.lent$2/work" "$root$2"
}

inside() {
    chroot "$root" env -i HOME=/root PATH=/usr/sbin:/usr/bin:/dotnet DEBIAN_FRONTEND=noninteractive ${http_proxy:+"http_proxy=$http_proxy"} "$@"
}

make_root() {
    chmod 755 "$root"
    mount -t proc proc /proc
    mmdebstrap --quiet --variant=apt --keyring="$checkout/images/debian-keys.gpg" --include=make,git,passwd \
        --dpkgopt=force-unsafe-io ${CHROOT_APT_OPTION:+"--aptopt=$CHROOT_APT_OPTION"} \
        "$suite" "$root" "${MINIVMM_DEBIAN_MIRROR:-http://deb.debian.org/debian}"
    mount -t proc proc "$root/proc"
    mount --rbind /sys "$root/sys"
    mount --rbind /dev "$root/dev"
}

try_package() {
    cp "$checkout"/out/packages/minivmm_*.deb "$root/minivmm.deb"
    inside apt-get -qq update
    inside apt-get -qq install --no-install-recommends /minivmm.deb qemu-system-x86 >/dev/null
    inside useradd --create-home newcomer
    inside runuser -l newcomer -c 'minivmm doctor --try'
}

# Debian has no .NET, so the clone gets this host's SDK and the NuGet packages that it has restored.
try_clone() {
    lend "$(dirname "$(realpath "$(command -v dotnet)")")" /dotnet
    lend "$(dotnet nuget locals global-packages --list | sed 's/^[^/]*//')" /nuget
    git clone --quiet "$checkout" "$root/clone"
    inside env DOTNET_SYSTEM_GLOBALIZATION_INVARIANT=1 NUGET_PACKAGES=/nuget RestoreSources=/nuget NuGetAudit=false make -C /clone build | tail -n 3
    inside gcc --version | sed -n 1p
    inside /clone/out/minivmm run --root / --share /clone --workdir /clone --disk ram=8M -- \
        sh -ec 'readlink /sys/block/vda/device/driver | grep -o minivmm_blk; make --version >made-in-a-guest'
    grep 'GNU Make' "$root/clone/made-in-a-guest"
}

make_root
try_package
try_clone
