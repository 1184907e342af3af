#!/bin/bash
# defconfig-kernel.sh TREE
# Builds Debian's Linux source with plain `make defconfig`, as a kernel developer would. It carries on in a tree that is there.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
# shellcheck source=images/kernel-tree.sh
source "$images/kernel-tree.sh"
tree=$(realpath -m "${1:?usage: defconfig-kernel.sh TREE}")

ensure_source "$tree"
gcc -E - <<<'#include <openssl/bio.h>' &>/dev/null || die "OpenSSL's headers are missing. $(remedy libssl-dev)"
make -s -C "$tree" defconfig
progress "Compiling the defconfig kernel in $tree"
compile_tree "$tree"
