#!/bin/bash
# export-kit.sh FOLDER PART...
# Copies these parts of a kit into FOLDER, where any user can read them. Each appears whole or not at all.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
folder=${1:?usage: export-kit.sh FOLDER PART...}
shift

mkdir -p "$folder" || die "Choose a folder that you can write to."
chmod a+rX "$folder"
for part; do
    name=${part##*/}
    if [[ ! -d $folder/$name ]]; then
        rm -rf "$folder/.$name.partial"
        cp -R --preserve=timestamps "$part/." "$folder/.$name.partial"
        chmod -R u+w "$folder/.$name.partial"
        mv -T "$folder/.$name.partial" "$folder/$name"
    fi
    chmod -R a+rX "$folder/$name"
done
