#!/bin/bash
# small-kernel.sh TREE
# Builds a small kernel for fast boots from Debian's source package. TREE becomes an ordinary built
# kernel tree, for `minivmm run --kernel TREE/vmlinux`. An interrupted build carries on where it stopped.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
# shellcheck source=images/kernel-tree.sh
source "$images/kernel-tree.sh"
tree=$(realpath -m "${1:?usage: small-kernel.sh TREE}")
config=$images/small-kernel.config

# Kconfig drops an option whose dependencies are unmet, and says nothing.
configure() {
    local dropped
    make -s -C "$tree" KCONFIG_ALLCONFIG="$config" allnoconfig
    if dropped=$(grep '^CONFIG_' "$config" | grep -vxFf "$tree/.config"); then
        die "This kernel does not accept these lines of $config: $dropped"
    fi
}

require lz4:lz4
ensure_source "$tree"
configure
progress "Compiling the small kernel, which takes about 16 minutes of CPU time"
compile_tree "$tree"
