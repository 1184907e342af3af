# shellcheck shell=bash disable=SC2034 # The recipes use what it sets.
# Sourced by the recipes that build modules against a kernel's headers, which need not be installed.

gcc_accepts() { gcc "$1" -E - </dev/null &>/dev/null; }

# named_compiler HEADERS: as in gcc-14, for Debian's headers, which name the very tools that built the kernel.
named_compiler() {
    sed -n 's/^CC = .*\(gcc-[0-9]*\)$/\1/p' "$1/.kernelvariables" 2>/dev/null || true
}

# choose_kbuild HEADERS: sets kbuild to make's arguments, and kbuild_tools to what goes in front of PATH.
choose_kbuild() {
    local headers=$1 makefile=$1/Makefile common compiler

    # Debian's Makefile only includes the real one, by the path that it would have if it were installed.
    common=$(sed -n 's|^include /usr/src/\(.*/Makefile\)$|\1|p' "$makefile")
    [[ ! $common || ! -f $headers/../$common ]] || makefile=$(realpath "$headers/../$common")

    # Type information would need pahole, and would slow the load.
    kbuild=(-C "$headers" -f "$makefile" CONFIG_DEBUG_INFO_BTF_MODULES=) kbuild_tools=''
    ! grep -q '^KBUILD_OUTPUT=/usr/src/' "$headers/Makefile" || kbuild+=(KBUILD_OUTPUT="$headers")
    compiler=$(named_compiler "$headers")
    if [[ $compiler && -x $headers/../../toolchain/usr/bin/x86_64-linux-gnu-$compiler ]]; then
        kbuild_tools=$(realpath "$headers/../../toolchain/usr/bin"):
        kbuild+=(DEB_BUILD_ARCH=amd64 PAHOLE=no-pahole CONFIG_PAHOLE_VERSION=0)
    elif [[ $compiler ]] && ! command -v "x86_64-linux-gnu-$compiler" >/dev/null; then
        kbuild+=(CC=gcc LD=ld AR=ar NM=nm OBJCOPY=objcopy OBJDUMP=objdump READELF=readelf STRIP=strip DEB_BUILD_ARCH=amd64)
        gcc_accepts -ftrivial-auto-var-init=zero || kbuild+=(CONFIG_INIT_STACK_ALL_ZERO=)
        gcc_accepts -mharden-sls=all || kbuild+=(CONFIG_SLS= CONFIG_MITIGATION_SLS=)
    fi
}
