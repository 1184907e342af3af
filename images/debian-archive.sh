# shellcheck shell=bash disable=SC2154 # recipe.sh sets $images and $scratch.
# Sourced by the recipes that unpack Debian's packages. apt downloads them and checks their signatures, on any
# distribution and without root. Nothing is installed, and the host's own lists never change.
apt_options=(-qq -o APT::Sandbox::User="$(id -un 2>/dev/null || echo root)")

# dependencies PACKAGE
dependencies() {
    apt-cache "${apt_options[@]}" -o quiet=0 depends "$1" 2>/dev/null | awk '$1 == "Depends:" { print $2 }'
}

# host_mirror LABEL: where the host's apt gets the archive of Debian's that has this label.
host_mirror() {
    # shellcheck disable=SC2016 # apt expands it.
    apt-get indextargets --format '$(REPO_URI)' "Label: $1" 2>/dev/null | sed -n 's|/$||; /^https\?:/p' | sed -n 1p
}

# source_line MIRROR SUITE [OPTION]
source_line() {
    echo "deb [arch=amd64 target=Packages signed-by=$scratch/apt/keys.gpg${3:+ $3}] $1 $2 main"
}

# update_lists: one dead source should not stop the others.
update_lists() {
    apt-get "${apt_options[@]}" update 2>&1 | tee "$scratch/apt/complaints" >&2 || true
}

# has_left SUITE: whether the mirror answered that it no longer keeps this suite. A mirror that is out of reach says neither.
has_left() {
    grep -qE " $1 Release' does not have a Release file|/dists/$1/InRelease is expired" "$scratch/apt/complaints"
}

# follow_to_archive SUITE...: a release that has ended moves to another server, where nobody renews its signature's date.
follow_to_archive() {
    local archive=${MINIVMM_DEBIAN_ARCHIVE_MIRROR:-${MINIVMM_DEBIAN_MIRROR:+${MINIVMM_DEBIAN_MIRROR%/}-archive}}
    local list=$scratch/apt/sources.list suite folder moved=()
    archive=${archive:-http://archive.debian.org}
    for suite; do
        has_left "$suite" || continue
        folder=debian
        [[ $suite != *-security ]] || folder=debian-security
        sed -i "/ $suite main\$/d" "$list"
        source_line "${archive%/}/$folder" "$suite" check-valid-until=no >>"$list"
        moved+=("$suite")
    done
    if ((${#moved[@]} > 0)); then
        progress "Looking in the archive of Debian's old releases for ${moved[*]}"
        update_lists
    fi
}

# use_own_lists SUITE...: from here on apt sees those releases of Debian and nothing else. The host's proxy settings stay.
use_own_lists() {
    local state=$scratch/apt mirror=${MINIVMM_DEBIAN_MIRROR:-} security=${MINIVMM_DEBIAN_SECURITY_MIRROR:-} suite suites=()
    require apt-get:apt dpkg-deb:dpkg
    mkdir -p "$state"/{lists/partial,none}
    mirror=${mirror%/}
    security=${security:-${mirror:+$mirror-security}}
    mirror=${mirror:-$(host_mirror Debian)} security=${security:-$(host_mirror Debian-Security)}
    cat "${MINIVMM_DEBIAN_KEYRING:-$images/debian-keys.gpg}" >"$state/keys.gpg" ||
        die "MINIVMM_DEBIAN_KEYRING must name a file of OpenPGP keys, as 'gpg --export' writes it."
    for suite; do
        source_line "${mirror:-http://deb.debian.org/debian}" "$suite"
        suites+=("$suite")
        case $suite in *-backports | sid | unstable | experimental) continue ;; esac
        source_line "${security:-http://deb.debian.org/debian-security}" "$suite-security"
        suites+=("$suite-security")
    done >"$state/sources.list"
    cat >"$state/config" <<CONFIG
#clear APT::Update;
#clear APT::Architectures;
#clear APT::Default-Release;
APT::Architecture "amd64";
Dir::Cache "$state";
Dir::Cache::pkgcache "pkgcache.bin";
Dir::Etc { SourceList "$state/sources.list"; SourceParts "$state/none"; Preferences "/dev/null"; PreferencesParts "$state/none"; };
Dir::State { Lists "$state/lists"; status "/dev/null"; };
CONFIG
    apt_options+=(-c "$state/config")
    progress "Reading the list of Debian's packages"
    update_lists
    follow_to_archive "${suites[@]}"
}

archive_failed() {
    die "Debian's archive did not give what the kit needs. Check the network, or set MINIVMM_DEBIAN_MIRROR to a mirror that you can reach."
}

# from_debian SUITE FUNCTION: runs it with lists of that release. On Debian the host's own lists are tried first, which is quicker.
from_debian() {
    require apt-get:apt dpkg-deb:dpkg
    if [[ $(family) == debian && ! ${MINIVMM_DEBIAN_MIRROR:-} ]] && "$2" 2>/dev/null; then
        return
    fi
    use_own_lists "$1"
    "$2" || archive_failed
}

# download_size PACKAGE...: in words.
download_size() {
    apt-get "${apt_options[@]}" download --print-uris "$@" | awk '{ bytes += $3 } END { printf "%d MiB", bytes / 1048576 + 0.5 }'
}

# unpack_packages FOLDER PACKAGE...
unpack_packages() {
    local folder=$1 downloads
    shift
    downloads=$(mktemp -d -p "$scratch")
    (cd "$downloads" && apt-get "${apt_options[@]}" download "$@") || return
    mkdir -p "$folder"
    find "$downloads" -name '*.deb' -print0 | xargs -0 -P 2 -I {} dpkg-deb -x {} "$folder"
}
