#!/bin/bash
# small-kernel.sh TREE
# Builds a small kernel for fast boots from Debian's source package. TREE becomes an ordinary built
# kernel tree, for `minivmm run --kernel TREE/vmlinux`. An interrupted build carries on where it stopped.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
# shellcheck source=images/debian-archive.sh
source "$images/debian-archive.sh"
tree=$(realpath -m "${1:?usage: small-kernel.sh TREE}")
package=linux-source-6.12
config=$images/small-kernel.config

fetch() {
    progress "Fetching $package"
    unpack_packages "$scratch/package" "$package"
}

# The tree gets its name last, so that a half-unpacked one is never taken for whole.
unpack_source() {
    [[ ! -e $tree || -z $(ls -A "$tree") ]] || die "$tree holds other files. Name a new or empty folder."
    from_debian bookworm fetch
    mkdir -p "$tree.partial"
    tar -xf "$scratch/package/usr/src/$package.tar.xz" -C "$tree.partial" --strip-components 1
    mv -T "$tree.partial" "$tree"
}

# Kconfig drops an option whose dependencies are unmet, and says nothing.
configure() {
    local dropped
    make -s -C "$tree" KCONFIG_ALLCONFIG="$config" allnoconfig
    if dropped=$(grep '^CONFIG_' "$config" | grep -vxFf "$tree/.config"); then
        die "This kernel does not accept these lines of $config: $dropped"
    fi
}

compile() {
    progress "Compiling the small kernel, which takes about 16 minutes of CPU time"
    make -C "$tree" -j "$(nproc)" bzImage modules |
        { grep --line-buffered '^  CC' || true; } |
        while read -r _; do
            ((++compiled % 100)) || progress "Compiled $compiled files"
        done
}

require gcc:gcc make:make flex:flex bison:bison bc:bc lz4:lz4 xz:xz-utils
gcc -E - <<<'#include <libelf.h>' &>/dev/null || die "libelf's headers are missing. $(remedy libelf-dev)"
[[ -f $tree/Kconfig ]] || unpack_source
configure
compiled=0
compile
