#!/bin/sh
# The guest's half of volumes-host.sh. It prints one line for each check.
set -u
rounds=$1 steps=$2
shift 2
mkdir /local
mount -t tmpfs tmpfs /local

for volume in plain tmpfs overlay; do
	for seed; do
		cp -a /tools/start /local/start
		for round in $(seq 0 $((rounds - 1))); do
			cp -a /local/start "/local/$round"
		done
		echo "$volume: $(/tools/differ "$seed" "$rounds" "$steps" "/$volume/$seed" /local "$volume")"
		rm -rf /local/*
	done
done

cd /overlay || exit
rm -rf many
echo "folders left: $(find . -maxdepth 2 -path './many*' | wc -l)"

# The listing makes the guest look the name up again, after its copy-up.
exec 3>> locked
first=$(/tools/locker <&3)
ls -l > /dev/null
echo "locks after a write: $first, $(/tools/locker < locked)"

exec 4< moved
first=$(/tools/locker <&4)
mv moved there
ls -l > /dev/null
echo "locks after a move: $first, $(/tools/locker < there)"

cat linked twin > /dev/null
echo new >> linked
echo "linked: $(xargs < linked), twin: $(xargs < twin)"

unpack() {
	cd "$1" && tar xpf /tools/archive.tar &&
		find packed dev/null | sort | xargs stat -c '%n %F %a %u:%g %t:%T'
}
[ "$(unpack /plain)" = "$(unpack /local)" ] && echo "unpacked: $(stat -c '%F %u' /plain/dev/null)"

echo two >> /etc/single
echo "files: $(cat /etc/single /new/fixed | xargs)"
(echo lost >> /new/fixed) 2>&1 | grep -o Read-only
