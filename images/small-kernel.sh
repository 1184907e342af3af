#!/bin/sh
# Builds a small kernel for fast boots from Debian's source package. Needs no root.
#
#   small-kernel.sh TREE
#
# TREE becomes an ordinary built kernel tree, for `minivmm run --kernel TREE/vmlinux`.
# A build that was interrupted carries on from where it stopped.
set -eu

package=linux-source-6.12
config=$(dirname "$(realpath "$0")")/small-kernel.config

fail() {
    echo "small-kernel: $1" >&2
    exit 125
}

require_tools() {
    for tool in apt-get gcc make flex bison bc lz4 xz; do
        command -v "$tool" >/dev/null ||
            fail "$tool is missing. On Debian: apt-get install build-essential flex bison bc lz4 xz-utils libelf-dev"
    done
    echo '#include <libelf.h>' | gcc -E - >/dev/null 2>&1 ||
        fail "libelf's headers are missing. On Debian: apt-get install libelf-dev"
}

# The tree gets its name last, so a half-unpacked one is never taken for whole.
unpack_source() {
    echo "small-kernel: fetching and unpacking $package" >&2
    mkdir -p "$(dirname "$tree")"
    scratch=$(mktemp -d "$tree.XXXXXX")
    trap 'rm -rf "$scratch"' EXIT
    (cd "$scratch" && apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$package") ||
        fail "could not download $package. Run apt-get update, then try again."
    dpkg-deb --fsys-tarfile "$scratch"/*.deb | tar -xO "./usr/src/$package.tar.xz" | tar -xJ -C "$scratch"
    mv -T "$scratch/$package" "$tree"
}

# Kconfig drops an option whose dependencies are unmet without a word.
configure() {
    make -s -C "$tree" KCONFIG_ALLCONFIG="$config" allnoconfig
    dropped=$(grep '^CONFIG_' "$config" | grep -vxFf "$tree/.config" || true)
    [ -z "$dropped" ] || fail "this kernel does not accept these lines of $config: $dropped"
}

compile() {
    echo "small-kernel: compiling, which takes about 15 CPU minutes" >&2
    make -C "$tree" -j"$(nproc)" bzImage modules >&2
}

[ $# -eq 1 ] || fail "usage: small-kernel.sh TREE"
tree=$(realpath -m "$1")
require_tools
if [ ! -f "$tree/Kconfig" ]; then
    [ -z "$(ls -A "$tree" 2>/dev/null)" ] || fail "$tree holds other files. Name a new or empty folder."
    unpack_source
fi
configure
compile
echo "$tree/vmlinux"
