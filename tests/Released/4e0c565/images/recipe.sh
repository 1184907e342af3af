# shellcheck shell=bash
# Sourced by every recipe: strict mode, a scratch folder, and the steps that they share.
set -euo pipefail
umask 022
export LC_ALL=C PATH=$PATH:/usr/sbin:/sbin

# shellcheck disable=SC2034 # The recipes use it.
images=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Standard output is for progress that a user should see; the tools' own words go to standard error.
exec 3>&1 >&2
progress() { echo "$*" >&3; }

die() {
    echo "$*"
    exit 1
}

# require PROGRAM:PACKAGE...
require() {
    local need missing=()
    for need; do
        command -v "${need%:*}" >/dev/null || missing+=("${need#*:}")
    done
    ((${#missing[@]} == 0)) || die "Tools are missing. Run: sudo apt-get install ${missing[*]}"
}

# pack_archive FOLDER FILE: uncompressed, since an emulated CPU copies far faster than it inflates.
pack_archive() {
    require cpio:cpio
    (cd "$1" && find . -mindepth 1 -print0 | sort -z | cpio --quiet -0 -o -H newc -R 0:0) >"$2"
}

apt_options=(-qq -o APT::Sandbox::User="$(id -un 2>/dev/null || echo root)")

# dependencies PACKAGE
dependencies() {
    apt-cache "${apt_options[@]}" -o quiet=0 depends "$1" 2>/dev/null | awk '$1 == "Depends:" { print $2 }'
}

# with_package_lists FUNCTION: runs it, and once more with fresh lists if it fails. The system's
# lists may be missing or stale and only root can update them, so the fresh ones are private.
with_package_lists() {
    command -v apt-get >/dev/null ||
        die "The kit is built from Debian's packages. Build it on Debian, and point MINIVMM_KIT at a copy."
    "$1" 2>/dev/null && return
    progress "Updating the package lists"
    mkdir -p "$scratch/apt/lists/partial"
    apt_options+=(-o Dir::State::Lists="$scratch/apt/lists" -o Dir::Cache="$scratch/apt")
    apt-get "${apt_options[@]}" update || true # One dead source should not stop the others.
    "$1"
}

# unpack_packages FOLDER PACKAGE...: downloads and unpacks; nothing is installed.
unpack_packages() {
    local folder=$1 downloads
    shift
    downloads=$(mktemp -d -p "$scratch")
    (cd "$downloads" && apt-get "${apt_options[@]}" download "$@") || return
    mkdir -p "$folder"
    find "$downloads" -name '*.deb' -print0 | xargs -0 -P 2 -I {} dpkg-deb -x {} "$folder"
}
