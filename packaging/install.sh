#!/bin/sh
# Copies the built command, its guest kit and what goes with them under a prefix. Every link is relative, so the tree can be moved.
# Usage: packaging/install.sh PREFIX
set -eu
prefix=$1
root=$(dirname "$0")/..
umask 022

install -D -m 755 -t "$prefix/lib/minivmm" "$root/out/minivmm"
install -m 644 -t "$prefix/lib/minivmm" "$root/out/libMonoPosixHelper.so"
"$root/packaging/stage-kit.sh" "$prefix/lib/minivmm/minivmm-kit"
mkdir -p "$prefix/bin"
ln -sf ../lib/minivmm/minivmm "$prefix/bin/minivmm"

install -D -m 644 "$root/packaging/completion/minivmm.bash" "$prefix/share/bash-completion/completions/minivmm"
install -D -m 644 "$root/packaging/completion/minivmm.zsh" "$prefix/share/zsh/site-functions/_minivmm"
install -D -m 644 "$root/packaging/completion/minivmm.fish" "$prefix/share/fish/vendor_completions.d/minivmm.fish"

install -D -m 644 "$root/LICENSE" "$prefix/share/doc/minivmm/copyright"
install -m 644 "$root/README.md" "$prefix/share/doc/minivmm"
cp -R --no-preserve=mode "$root/docs" "$prefix/share/doc/minivmm"
