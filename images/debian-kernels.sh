# shellcheck shell=bash disable=SC2034,SC2154 # The recipes use $all_suites, and debian-archive.sh sets $apt_options.
# Sourced by the recipes that choose among Debian's kernels.
read -ra all_suites <<<"${MINIVMM_DEBIAN_SUITES:-bullseye bookworm bookworm-backports trixie trixie-backports}"

# offered_kernels: a line for each whole kernel in apt's lists, newest first, with these words:
#   its release    Linux's own version    "headers" or "-"    the packages of its image and its modules
# A meta-package will not do: until an update is signed, it names the version before, whose headers have left the archive.
offered_kernels() {
    apt-cache "${apt_options[@]}" pkgnames linux- |
        { grep -E '^linux-(image|binary|binary-unsigned|base|modules|headers)-[0-9]+\.[0-9]+\.[0-9].*-amd64(-unsigned)?$' || true; } |
        xargs -r apt-cache "${apt_options[@]}" show |
        awk '
            $1 == "Package:" { name = $2 }
            $1 == "Version:" { version = $2; sub(/[-+~].*/, "", version) }
            $1 == "Depends:" && / linux-modules-/ { is_split[name] = 1 }
            $1 == "Filename:" { offered[name] = version }
            function either(first, second) { return first in offered ? first : second in offered ? second : "" }
            END {
                for (name in offered) {
                    release = name
                    sub(/^linux-[a-z-]+/, "", release)
                    sub(/-unsigned$/, "", release)
                    releases[release] = 1
                }
                for (release in releases) {
                    # From 6.19 the image and the modules are packages of their own.
                    image = either("linux-binary-" release, "linux-binary-unsigned-" release)
                    more = " linux-modules-" release
                    if (image == "" || !(("linux-modules-" release) in offered)) {
                        image = either("linux-image-" release, "linux-image-" release "-unsigned")
                        more = ""
                    }
                    if (image == "" || image in is_split)
                        continue
                    if (("linux-base-" release) in offered)
                        more = more " linux-base-" release
                    print release, offered[image], (("linux-headers-" release) in offered ? "headers" : "-"), image more
                }
            }' |
        sort -k 2,2rV -k 1,1rV
}

# kernels_named NAME: keeps the lines of offered_kernels that a series, a version, a release or "latest" can mean.
kernels_named() {
    awk -v name="$1" '
        { is_usual = $1 !~ /-(cloud|rt)-amd64$/ }
        $1 == name || $1 == name "-amd64" { print; next }
        is_usual && (name == "latest" || $2 "" == name || (name ~ /^[0-9]+\.[0-9]+$/ && index($1, name ".") == 1))'
}
