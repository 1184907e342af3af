# shellcheck shell=bash
# Sourced, after recipe.sh, by the recipes that build a kernel from Debian's source package.
# shellcheck source=images/debian-archive.sh
source "${images:?}/debian-archive.sh"
source_package=linux-source-6.12

fetch_source() {
    progress "Fetching $source_package"
    unpack_packages "${scratch:?}/package" "$source_package"
}

# ensure_source TREE. The tree gets its name last, so that a half-unpacked one is never taken for whole.
ensure_source() {
    local tree=$1
    require gcc:gcc make:make flex:flex bison:bison bc:bc xz:xz-utils
    gcc -E - <<<'#include <libelf.h>' &>/dev/null || die "libelf's headers are missing. $(remedy libelf-dev)"
    [[ ! -f $tree/Kconfig ]] || return 0
    [[ ! -e $tree || -z $(ls -A "$tree") ]] || die "$tree holds other files. Name a new or empty folder."
    from_debian bookworm fetch_source
    mkdir -p "$tree.partial"
    tar -xf "$scratch/package/usr/src/$source_package.tar.xz" -C "$tree.partial" --strip-components 1
    mv -T "$tree.partial" "$tree"
}

# compile_tree TREE
compile_tree() {
    local compiled=0
    make -C "$1" -j "$(nproc)" bzImage modules |
        { grep --line-buffered '^  CC' || true; } |
        while read -r _; do
            ((++compiled % 100)) || progress "Compiled $compiled files"
        done
}
