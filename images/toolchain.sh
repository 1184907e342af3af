# shellcheck shell=bash disable=SC2154 # debian-archive.sh sets $apt_options.
# Sourced by fetch-kernel.sh. A new kernel's headers want a newer compiler and C library than many hosts have. Debian's own
# are then unpacked beside the headers, and each program is started through that library's loader.

# host_can_build FOLDER COMPILER: FOLDER has the unpacked headers, and COMPILER is as in gcc-14.
host_can_build() {
    local version
    version=$(gcc -dumpversion 2>/dev/null) || return
    ((${version%%.*} >= ${2#gcc-})) || return
    ! find "$1"/usr/lib/linux-kbuild-* -type f \( -name 'modpost*' -o -name 'objtool*' -o -name fixdep \) -exec ldd {} + 2>&1 |
        grep 'not found' >/dev/null
}

# with_dependencies PACKAGE...: but for the compiler's run-time libraries, which no module links to.
with_dependencies() {
    apt-get "${apt_options[@]}" -o quiet=1 --simulate --no-install-recommends install "$@" |
        awk '$1 == "Inst" && $2 !~ /^lib([a-z]+san|itm|gomp|quadmath|gprofng)[0-9]*$/ { print $2 }'
}

# through_loader TOOLCHAIN PROGRAM: puts a script in the program's place. It finds the loader from where it lies, so a kit can move.
through_loader() {
    local libraries
    libraries=$(realpath --relative-to "${2%/*}" "$1/usr/lib/x86_64-linux-gnu")
    mv "$2" "$2.elf"
    cat >"$2" <<SCRIPT
#!/bin/sh
self=\$(readlink -f "\$0")
libraries=\${self%/*}/$libraries
exec "\$libraries/ld-linux-x86-64.so.2" --library-path "\$libraries" --argv0 "\$0" "\$self.elf" "\$@"
SCRIPT
    chmod 755 "$2"
}

# fetch_toolchain FOLDER COMPILER KBUILD: fills FOLDER/usr/toolchain. KBUILD is the package of the kernel's own build tools.
fetch_toolchain() {
    local toolchain=$1/usr/toolchain compiler=$2-x86-64-linux-gnu wanted packages program
    apt-cache "${apt_options[@]}" show "$compiler" 2>/dev/null | grep '^Filename:' >/dev/null || compiler=$2
    mapfile -t wanted < <(dependencies "$3" | grep -E '^(lib|zlib)')
    mapfile -t packages < <(with_dependencies "$compiler" "${wanted[@]}")
    ((${#packages[@]} > 0)) || return
    progress "Fetching Debian's $2 for its modules, since this host's tools are older ($(download_size "${packages[@]}"))"
    unpack_packages "$toolchain" "${packages[@]}" || return

    # Before Debian 13 some libraries are in /lib.
    [[ ! -d $toolchain/lib ]] || cp -al "$toolchain/lib" "$toolchain/usr"
    rm -rf "${toolchain:?}"/{lib,lib64,etc,usr/share,usr/lib/x86_64-linux-gnu/gconv}
    find "$toolchain" -type f \( -name lto1 -o -name '*lto-dump*' \) -delete
    while IFS= read -r -d '' program; do
        if readelf -l "$program" 2>/dev/null | grep 'program interpreter' >/dev/null; then
            through_loader "$toolchain" "$program"
        fi
    done < <(find "$toolchain"/usr/{bin,libexec,lib/gcc} "$1"/usr/lib/linux-kbuild-* -type f -perm -u+x -print0 2>/dev/null | sort -z)
}
