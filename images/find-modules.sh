# shellcheck shell=bash
# Sourced by the recipes that read a kernel's modules.
declare -A files

# find_modules FOLDER: fills files[NAME]. Of two with one name the later wins, as updates/ over kernel/.
find_modules() {
    local file name
    while IFS= read -r -d '' file; do
        name=${file##*/} name=${name%%.ko*}
        # shellcheck disable=SC2034 # The recipes use it.
        files[${name//-/_}]=$file
    done < <(find "$1/" -type f -regex '.*\.ko\(\.\(xz\|zst\|gz\)\)?' -print0 | sort -z)
}
