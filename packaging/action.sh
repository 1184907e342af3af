#!/bin/bash
# The steps of the GitHub Action in action.yml. Its inputs arrive as INPUT_NAME.
# Usage: action.sh plan|install|run
set -euo pipefail
source_folder=$(realpath "$(dirname "$0")/..")
folder=${RUNNER_TEMP:?This script is for a GitHub runner}/minivmm
tarball=${INPUT_TARBALL:-}
read -rd '' -a kernels <<<"${INPUT_KERNEL:-}" || true
kernel_options=()
for kernel in "${kernels[@]}"; do
    # YAML reads a bare 5.10 as the number 5.1, which Debian does not offer.
    [[ $kernel != 5.1 ]] || kernel=5.10
    kernel_options+=(--kernel "$kernel")
done
export PATH=$folder/program/bin:$PATH MINIVMM_KIT=$folder/kit

fail() {
    echo "::error::$*"
    exit 125
}

# The cache's key. The month is in it, so that a series follows Debian's updates.
plan() {
    local digest
    digest=$({
        echo "$tarball ${kernels[*]} ${ImageOS:-} $(date -u +%Y-%m)"
        if [[ -f $tarball ]]; then
            cat "$tarball"
        elif [[ ! $tarball ]]; then
            (cd "$source_folder" && find Directory.*.props devices guestkit images packaging vmm -type f -print0 | sort -z | xargs -0 sha256sum)
        fi
    } | sha256sum)
    printf 'folder=%s\nkey=minivmm-%s\n' "$folder" "${digest:0:32}" >>"$GITHUB_OUTPUT"
}

install_program() {
    rm -rf "$folder/partial"
    mkdir -p "$folder/partial"
    case $tarball in
    '') MINIVMM_KIT=$RUNNER_TEMP/minivmm-build make -C "$source_folder" install PREFIX="$folder/partial" ;;
    http://* | https://*) curl --fail --silent --show-error --location "$tarball" | tar -xz -C "$folder/partial" --strip-components 1 ;;
    *) tar -xzf "$tarball" -C "$folder/partial" --strip-components 1 ;;
    esac || fail "MiniVmm could not be installed from ${tarball:-its source}, for the reason above."
    mv -T "$folder/partial" "$folder/program"
}

# finds PATTERN: whether a line of the doctor's report starts so.
finds() { grep -qE "^$1" <<<"$(minivmm doctor)"; }

install_packages() { "$source_folder/images/install-packages.sh" "$1"; }

# A hosted runner has /dev/kvm, which its user may not open. Joining the group would take a new login, and udev undoes a bare chmod.
gain_kvm() {
    if finds 'mend +KVM .*no permission'; then
        sudo -n tee /etc/udev/rules.d/99-minivmm.rules >/dev/null <<<"KERNEL==\"kvm\", OWNER=\"$(id -un)\"" || true
        sudo -n udevadm control --reload-rules || true
        sudo -n chown "$(id -un)" /dev/kvm || true
    fi
    if finds 'mend +KVM'; then
        echo "::notice::This runner has no usable KVM, so guests run on an emulated host, slowly."
        finds 'ok +lab' || install_packages lab
    fi
}

# Ubuntu lets only root read its kernels.
open_host_kernel() {
    local kernel
    kernel=/boot/vmlinuz-$(uname -r)
    [[ " ${kernels[*]} " != *' host '* || -r $kernel ]] || sudo -n chmod a+r "$kernel" || true
}

install() {
    [[ -d $folder/program ]] || install_program
    gain_kvm
    open_host_kernel
    ! finds 'mend +network' || install_packages network
    if ((${#kernels[@]})); then
        ! finds '\w+ +kit tools .*missing' || install_packages run
        minivmm kit "${kernel_options[@]}" >/dev/null
    fi
    echo "$folder/program/bin" >>"$GITHUB_PATH"
    echo "MINIVMM_KIT=$MINIVMM_KIT" >>"$GITHUB_ENV"
}

run() {
    local subcommand=run options=()
    [[ ${INPUT_RUN:-} ]] || fail "The input 'run' is empty. Give the script to run in the guest."
    ((${#kernels[@]} < 2)) || subcommand=matrix
    # xargs takes quotes apart as a shell would, and expands nothing.
    xargs true <<<"${INPUT_OPTIONS:-}" || fail "The input 'options' has a quote that is not closed."
    mapfile -d '' options < <(xargs -r printf '%s\0' <<<"${INPUT_OPTIONS:-}")
    exec minivmm "$subcommand" "${kernel_options[@]}" --root / --share "${GITHUB_WORKSPACE:-.}" "${options[@]}" -- bash -eo pipefail -c "$INPUT_RUN"
}

case ${1:-} in
plan | install | run) "$1" ;;
*) fail "usage: action.sh plan|install|run" ;;
esac
