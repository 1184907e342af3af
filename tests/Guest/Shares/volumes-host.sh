#!/bin/sh
# volumes-host.sh ROUNDS STEPS SEED...
# Shares a plain folder, a tmpfs and an overlay whose files lie in its lower layer, as a caller with no privileges,
# and runs volumes-guest.sh on them. The current folder must hold that script, differ, saver and locker.
# KERNEL may name another kernel than the kit's.
set -eu

if [ -z "${HAS_OWN_MOUNTS:-}" ]; then
	export HAS_OWN_MOUNTS=1
	[ "$(id -u)" != 0 ] || exec unshare --mount sh "$0" "$@"
	exec unshare --mount --map-current-user --keep-caps sh "$0" "$@"
fi

# The names are those that differ uses.
fill() (
	umask 0
	mkdir -p "$1/a/a" "$1/a/b" "$1/b"
	for file in c d a/c a/e a/a/d b/a b/c; do
		seq 2000 > "$1/$file"
	done
	chmod 444 "$1/d"
	chmod 555 "$1/a/a"
	ln -s a/c "$1/e"
	mkfifo "$1/b/d"
)

rounds=$1 steps=$2
shift 2
mkdir plain tmpfs overlay layers
mount -t tmpfs tmpfs tmpfs
# No overlay can be the upper layer of another.
[ "$(stat -f -c %T .)" != overlayfs ] || mount -t tmpfs tmpfs layers
mkdir layers/lower layers/upper layers/work

fill start
for volume in plain tmpfs layers/lower; do
	for seed; do
		mkdir "$volume/$seed"
		for round in $(seq 0 $((rounds - 1))); do
			cp -a start "$volume/$seed/$round"
		done
	done
done
(
	cd layers/lower
	mkdir many
	seq -f many/%g 100 | xargs mkdir
	echo old | tee locked linked > moved
	ln linked twin
)

options=lowerdir=layers/lower,upperdir=layers/upper,workdir=layers/work,index=off
[ "$(id -u)" = 0 ] || options=$options,userxattr
mount -t overlay -o "$options" overlay overlay

echo one | tee single > fixed
cp -a start packed
cp /bin/busybox packed/a/tool
chmod 6755 packed/a/tool
tar cf archive.tar --owner 1234 --group 567 --numeric-owner packed -C / dev/null

folders=
for seed; do
	folders="$folders plain/$seed tmpfs/$seed overlay/$seed"
done
# shellcheck disable=SC2086 # One word for each folder.
setpriv --inh-caps=-all --ambient-caps=-all --bounding-set=-all ./saver $folders -- \
	minivmm run ${KERNEL:+--kernel "$KERNEL"} \
	--share plain:/plain --share tmpfs:/tmpfs --share overlay:/overlay --share .:/tools,readonly \
	--share single:/etc/single --share fixed:/new/fixed,readonly -- sh /tools/volumes-guest.sh "$rounds" "$steps" "$@"

echo "on the host: $(cat single fixed | xargs), modes $(cd plain/packed && stat -c %a a/tool a/a d | xargs)"
chmod -R u+rwX plain tmpfs overlay
find plain tmpfs overlay ! -type d -perm /6000 -o -type b -o -type c
