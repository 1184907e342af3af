#!/bin/bash
# pack-share-tree.sh ARCHIVE
# Packs what the share benchmark reads: two trees of small files, and the host's compiler with a source to compile.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
archive=${1:?usage: pack-share-tree.sh ARCHIVE}
tree=$scratch/tree

# small_files NAME FOLDERS: ten files in each folder, of 100 bytes to 10 KB.
small_files() {
    mkdir -p "$tree/$1"
    (cd "$tree/$1" && seq "$2" | xargs mkdir && awk -v folders="$2" 'BEGIN {
        for (n = 0; n < 10 * folders; n++) {
            file = (int(n / 10) + 1) "/" n
            for (lines = n * 37 % 100; lines >= 0; lines--) printf "%99d\n", n >file
            close(file)
        }
    }')
}

# A root that holds the compiler, its libraries, and the headers that the source includes.
compiler() {
    local root=$tree/compiler programs
    mkdir -p "$root/src"
    cp "$images"/../guestkit/{init,init/agent,include}/*.h "$images/../guestkit/init/agent/command.c" "$root/src"
    programs=("$(command -v gcc)" "$(gcc -print-prog-name=cc1)" "$(command -v as)")
    {
        printf '%s\n' "${programs[@]}"
        ldd "${programs[@]}" | grep -o '/[^ ]* (' | cut -d' ' -f1
        (cd "$root/src" && gcc -D_GNU_SOURCE -M command.c) | tr ' ' '\n' | grep '^/'
    } | sort -u | xargs cp --dereference --parents -t "$root"
}

require gcc:gcc as:binutils
small_files walked 100
small_files read 20
compiler
tar -cf "$archive" -C "$tree" .
