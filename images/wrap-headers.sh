#!/bin/bash
# wrap-headers.sh OUT HEADERS
# Makes OUT a folder for `make -C OUT M=$PWD`, which builds against HEADERS with the tools that the kit would use.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
# shellcheck source=images/kbuild.sh
source "$images/kbuild.sh"
usage="usage: wrap-headers.sh OUT HEADERS"
out=${1:?$usage} headers=$(realpath "${2:?$usage}")

require make:make gcc:gcc
[[ $headers != *[[:space:]:]* ]] ||
    die "Linux cannot build in '$headers', whose path has a space or a colon. Set MINIVMM_KIT to a folder with neither."
choose_kbuild "$headers"

mkdir -p "$out"
# Some projects look at these before they build.
for name in .config Module.symvers arch include scripts; do
    [[ ! -e $headers/$name ]] || ln -s "$headers/$name" "$out/$name"
done

# A variable that the user gives to make wins over ours.
{
    echo "export PATH := $kbuild_tools\$(PATH)"
    echo "arguments := ${kbuild[*]:0:4}"
    for setting in "${kbuild[@]:4}"; do
        echo "arguments += \$(if \$(filter command,\$(origin ${setting%%=*})),,$setting)"
    done
    cat <<'RULES'
.PHONY: forward $(MAKECMDGOALS)
forward:
	+@$(MAKE) $(arguments) $(MAKECMDGOALS)
$(MAKECMDGOALS): forward
	@:
RULES
} >"$out/Makefile"
