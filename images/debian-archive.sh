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

# use_own_lists SUITE: from here on apt sees that release of Debian and nothing else. The host's proxy settings stay.
use_own_lists() {
    local state=$scratch/apt mirror=${MINIVMM_DEBIAN_MIRROR:-} security=${MINIVMM_DEBIAN_SECURITY_MIRROR:-} options
    mkdir -p "$state"/{lists/partial,none}
    mirror=${mirror%/}
    security=${security:-${mirror:+$mirror-security}}
    mirror=${mirror:-$(host_mirror Debian)} security=${security:-$(host_mirror Debian-Security)}
    cat "${MINIVMM_DEBIAN_KEYRING:-$images/debian-keys.gpg}" >"$state/keys.gpg" ||
        die "MINIVMM_DEBIAN_KEYRING must name a file of OpenPGP keys, as 'gpg --export' writes it."
    options="[arch=amd64 target=Packages signed-by=$state/keys.gpg]"
    cat >"$state/sources.list" <<SOURCES
deb $options ${mirror:-http://deb.debian.org/debian} $1 main
deb $options ${security:-http://deb.debian.org/debian-security} $1-security main
SOURCES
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
    apt-get "${apt_options[@]}" update || true # One dead source should not stop the other.
}

# from_debian SUITE FUNCTION: runs it with lists of that release. On Debian the host's own lists are tried first, which is quicker.
from_debian() {
    require apt-get:apt dpkg-deb:dpkg
    if [[ $(family) == debian && ! ${MINIVMM_DEBIAN_MIRROR:-} ]] && "$2" 2>/dev/null; then
        return
    fi
    use_own_lists "$1"
    "$2" || die "Debian's archive did not give what the kit needs. Check the network, or set MINIVMM_DEBIAN_MIRROR to a mirror that you can reach."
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
