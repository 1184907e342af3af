#!/bin/bash
# install-packages.sh LIST...
# Installs the Debian packages in images/packages/LIST.txt that are missing.
set -euo pipefail
(($#)) || { echo "usage: install-packages.sh LIST..." >&2; exit 2; }
cd "$(dirname "$0")/packages"

wanted=$(sed 's/ *#.*//; /^$/d' "${@/%/.txt}" | sort -u)
if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian, so install the equivalents of these yourself: ${wanted//$'\n'/ }" >&2
    exit 0
fi

installed=$(dpkg-query -W -f '${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p' | sort -u)
mapfile -t missing < <(comm -23 <(echo "$wanted") <(echo "$installed"))
((${#missing[@]})) || exit 0

apt=(env DEBIAN_FRONTEND=noninteractive apt-get -q -y -o DPkg::Lock::Timeout=300)
((EUID == 0)) || apt=(sudo "${apt[@]}")
echo "Installing ${missing[*]}"
"${apt[@]}" update || echo "Some package lists could not be updated; trying with the rest." >&2
"${apt[@]}" install --no-install-recommends "${missing[@]}"
