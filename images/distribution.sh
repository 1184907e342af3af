# shellcheck shell=bash
# Sourced by the scripts that name or install the host's packages. vmm/Guest/Kit/Distribution.cs answers the same questions.
package_names=$(dirname "$(realpath "${BASH_SOURCE[0]}")")/packages/names.txt

# family: debian, ubuntu, fedora, arch or rhel, for those and their relatives. Nothing for any other.
family() {
    local key word
    for key in ID ID_LIKE; do
        for word in $(sed -n "s/^$key=//p" "${MINIVMM_OS_RELEASE:-/etc/os-release}" 2>/dev/null | tr -d "\"'"); do
            case $word in debian | ubuntu | fedora | arch | rhel)
                echo "$word"
                return
                ;;
            esac
        done
    done
}

# local_names PACKAGE...: this host's names for Debian's packages, one a line, or "-NAME" where it has none.
local_names() {
    printf '%s\n' "$@" | awk -v family="$(family)" '
        BEGIN { column = family == "ubuntu" ? 2 : family == "fedora" ? 3 : family == "arch" ? 4 : family == "rhel" ? 5 : 1 }
        NR == FNR { names[$1] = $column; next }
        { name = $1 in names ? names[$1] : "="; gsub(",", "\n", name); print name == "=" ? $1 : name == "-" ? "-" $1 : name }
    ' "$package_names" - | sort -u
}

# installer: the start of the command that installs packages.
installer() {
    case $(family) in
    debian | ubuntu) echo apt-get install ;;
    fedora | rhel) echo dnf install ;;
    arch) echo pacman -S ;;
    esac
}

# remedy PACKAGE...: a sentence that says how to get these packages of Debian's here.
remedy() {
    local names
    names=$(local_names "$@" | paste -s -d ' ')
    if [[ $(installer) && " $names" != *' -'* ]]; then
        echo "Run: sudo $(installer) $names"
    else
        echo "Install what Debian calls $*."
    fi
}
