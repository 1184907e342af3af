#!/bin/bash
# install-packages.sh LIST...
# Installs the packages in images/packages/LIST.txt that are missing, or says how to.
set -euo pipefail
(($#)) || { echo "usage: install-packages.sh LIST..." >&2; exit 2; }
export LC_ALL=C
# shellcheck source=images/distribution.sh
source "$(dirname "$0")/distribution.sh"
cd "$(dirname "$0")/packages"

# not_installed PACKAGE...: another package may provide a name, as libelf1t64 does libelf1.
not_installed() {
    case $(family) in
    fedora | rhel) for name; do rpm --quiet --query --whatprovides "$name" || echo "$name"; done ;;
    arch) pacman --deptest "$@" || true ;;
    *) comm -23 <(printf '%s\n' "$@") <(dpkg-query -W -f '${db:Status-Status} ${Package}, ${Provides}\n' |
        sed -n 's/ ([^)]*)//g; s/^installed //p' | tr -s ', ' '\n' | sort -u) ;;
    esac
}

install_missing() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -q -y -o DPkg::Lock::Timeout=300)
    case $(family) in
    fedora | rhel) "${sudo[@]}" dnf install --assumeyes --setopt=install_weak_deps=False "${missing[@]}" ;;
    arch) "${sudo[@]}" pacman -S --needed --noconfirm "${missing[@]}" ;;
    *)
        "${sudo[@]}" "${apt[@]}" update || echo "Some package lists could not be updated; trying with the rest." >&2
        "${sudo[@]}" "${apt[@]}" install --no-install-recommends "${missing[@]}"
        ;;
    esac
}

mapfile -t wanted < <(sed 's/ *#.*//; /^$/d' "${@/%/.txt}" | sort -u)
if [[ ! $(family) ]]; then
    echo "This distribution's packages are not known. $(remedy "${wanted[@]}")" >&2
    exit 0
fi

offered=()
while read -r name; do
    if [[ $name != -* ]]; then
        offered+=("$name")
    elif ! command -v "${name#-}" >/dev/null; then
        echo "This distribution has no package of ${name#-}. What needs it fails until it is on PATH." >&2
    fi
done < <(local_names "${wanted[@]}")
mapfile -t missing < <(not_installed "${offered[@]}")
((${#missing[@]})) || exit 0

sudo=()
((EUID == 0)) || sudo=(sudo)
echo "Installing ${missing[*]}"
install_missing || {
    echo "The packages could not be installed. As root, run: $(installer) ${missing[*]}" >&2
    [[ $(family) != rhel ]] || echo "Some of them are in the EPEL and CRB repositories, so enable those first." >&2
    exit 1
}
