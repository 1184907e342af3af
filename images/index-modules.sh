#!/bin/bash
# index-modules.sh OUT MODULES RELEASE
# Makes OUT/index, which is depmod's account of all of a kernel's modules, each placed under kernel/.
# OUT/initramfs.cpio holds links to where init mounts those files, which the host serves.
# shellcheck source=images/recipe.sh
source "$(dirname "$0")/recipe.sh"
# shellcheck source=images/find-modules.sh
source "$images/find-modules.sh"
usage="usage: index-modules.sh OUT MODULES RELEASE"
out=${1:?$usage} modules=$(realpath "${2:?$usage}") release=${3:?$usage}
staged=$scratch/staged/lib/modules/$release target=$scratch/root/all/lib/modules/$release
max_packed_mib=32

# Links, laid out as `make modules_install` would lay out the files.
stage_modules() {
    local links=$scratch/links$modules
    mkdir -p "$links" "$staged"
    ((${#files[@]} == 0)) || printf '%s\0' "${files[@]}" | xargs -0 cp --symbolic-link --parents --no-preserve=mode -t "$scratch/links"
    if [[ -d $links/kernel && ! -f $modules/Makefile ]]; then
        mv "$links/kernel" "$staged"
        cp -a "$links/." "$staged/kernel"
    else
        mv "$links" "$staged/kernel"
    fi
    for list in modules.{order,builtin,builtin.modinfo}; do
        cat "$modules/$list" >"$staged/$list" 2>/dev/null || true
    done
}

require depmod:kmod
progress "Indexing the modules of Linux $release"
find_modules "$modules"
stage_modules
ln -s . "$scratch/staged/usr" # Some builds of kmod look in usr/lib/modules.
depmod -b "$scratch/staged" "$release"
# The polling driver comes in an archive of its own.
echo "minivmm_blk.ko:" >>"$staged/modules.dep"
mkdir -p "$out/index" "$scratch/root"
cp "$staged"/modules.* "$out/index"

if [[ ${files[fuse]:-} ]] || grep -q '/fuse\.ko$' "$staged/modules.builtin"; then
    mkdir -p "$target/kernel"
    for file in "$staged"/modules.*; do
        ln -s "kernel/.index/${file##*/}" "$target"
    done
    # Init reads this one at every boot.
    cp --remove-destination "$staged/modules.devname" "$target"
elif (($(du -smL "$staged" | cut -f 1) <= max_packed_mib)); then
    mkdir -p "$target"
    cp -rL "$staged/." "$target"
else
    progress "Only the common modules will load: the rest take over $max_packed_mib MiB, and fetching them on demand needs CONFIG_FUSE_FS"
fi
pack_archive "$scratch/root" "$out/initramfs.cpio"
