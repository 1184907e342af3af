#!/bin/bash
# list-kernels.sh FILE
# Writes a line to FILE for each kernel that Debian offers, as debian-kernels.sh describes it.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
# shellcheck source=images/debian-archive.sh
source "$images/debian-archive.sh"
# shellcheck source=images/debian-kernels.sh
source "$images/debian-kernels.sh"
file=${1:?usage: list-kernels.sh FILE}

use_own_lists "${all_suites[@]}"
offered_kernels | kernels_named latest >"$file"
[[ -s $file ]] || archive_failed
