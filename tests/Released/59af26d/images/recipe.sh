# shellcheck shell=bash
# Sourced by every recipe: strict mode, a scratch folder, and the steps that they share.
set -euo pipefail
umask 022
export LC_ALL=C PATH=$PATH:/usr/sbin:/sbin

images=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
# shellcheck source=images/distribution.sh
source "$images/distribution.sh"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Standard output is for progress that a user should see; the tools' own words go to standard error.
exec 3>&1 >&2
progress() { echo "$*" >&3; }

die() {
    echo "$*"
    exit 1
}

# require PROGRAM:PACKAGE..., each package by Debian's name
require() {
    local need missing=()
    for need; do
        command -v "${need%:*}" >/dev/null || missing+=("${need#*:}")
    done
    ((${#missing[@]} == 0)) || die "Tools are missing. $(remedy "${missing[@]}")"
}

# pack_archive FOLDER FILE: uncompressed, since an emulated CPU copies far faster than it inflates.
pack_archive() {
    require cpio:cpio
    (cd "$1" && find . -mindepth 1 -print0 | sort -z | cpio --quiet -0 -o -H newc -R 0:0) >"$2"
}
