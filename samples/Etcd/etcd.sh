#!/bin/sh
# etcd.sh [OPTION OF ETCD...]
# Runs three nodes of this host's etcd, parts the leader from the rest, and then cuts the power of all three under a
# client's writes. It fails if a write that etcd had acknowledged is missing. Try it with --unsafe-no-fsync.
set -eu
nodes='etcd1 etcd2 etcd3'
peers=etcd1=http://etcd1:2380,etcd2=http://etcd2:2380,etcd3=http://etcd3:2380
options=$*
work=$(mktemp -d)
export ETCDCTL_API=3 PATH="$PATH:/usr/sbin"

clean_up() {
	touch "$work/enough"
	wait
	# shellcheck disable=SC2086 # One word for each node.
	minivmm stop $nodes || true
	rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 130' INT TERM

# Calls a function for every node, side by side.
for_all() {
	jobs=
	for node in $nodes; do
		"$1" "$node" &
		jobs="$jobs $!"
	done
	for job in $jobs; do
		wait "$job"
	done
}

eventually() {
	deadline=$(($(date +%s) + 300))
	until "$@" > "$work/answer" 2> "$work/error"; do
		[ "$(date +%s)" -lt $deadline ] || { echo "gave up on: $*"; cat "$work/error"; exit 1; }
		sleep 1
	done
}

# ask NODE ARGUMENT...: this host's etcdctl, at the node's published port.
ask() {
	port=$(minivmm list | sed -n "s/^$1 .*:\([0-9]*\)->2379.*/\1/p")
	shift
	etcdctl --endpoints "127.0.0.1:$port" --command-timeout 10s "$@"
}

boot() {
	mkfs.ext4 -q "$work/$1.img" 512M > /dev/null
	minivmm start "$1" --link etcd --root / --disk "$work/$1.img,volatile" --publish 0:2379 2> "$work/$1.log" ||
		{ cat "$work/$1.log"; exit 1; }
}

boot_again() {
	minivmm start "$1" 2> "$work/$1.log" || { cat "$work/$1.log"; exit 1; }
}

# The long timeouts are for a host that has no KVM.
serve() {
	minivmm exec "$1" -- mount /dev/vda /mnt
	# shellcheck disable=SC2086 # One word for each option.
	minivmm exec "$1" --detach -- etcd --name "$1" --data-dir /mnt/etcd --initial-cluster $peers \
		--listen-peer-urls http://0.0.0.0:2380 --initial-advertise-peer-urls "http://$1:2380" \
		--listen-client-urls http://0.0.0.0:2379 --advertise-client-urls "http://$1:2379" \
		--heartbeat-interval 500 --election-timeout 5000 $options
}

settle() {
	minivmm exec "$1" -- sync
}

find_leader() {
	for node; do
		if ask "$node" endpoint status | cut -d, -f5 | grep -q true; then
			echo "$node"
			return
		fi
	done
	false
}

has_value() {
	[ "$(ask "$1" get "$2" --print-value-only)" = "$3" ]
}

write_until_told() {
	count=0
	until [ -e "$work/enough" ]; do
		count=$((count + 1))
		if ask etcd1 put "key$count" value > /dev/null 2>&1; then
			echo "key$count" >> "$work/acknowledged"
		fi
	done
}

has_enough_writes() {
	[ "$(wc -l < "$work/acknowledged")" -ge 20 ]
}

for_all boot
for_all serve
eventually ask etcd1 put colour red
# shellcheck disable=SC2086
eventually find_leader $nodes
leader=$(cat "$work/answer")
others=$(echo "$nodes" | tr ' ' '\n' | grep -vx "$leader" | paste -sd,)
echo "$leader leads"

minivmm link etcd --partition "$leader:$others"
eventually find_leader "${others%,*}" "${others#*,}"
successor=$(cat "$work/answer")
eventually ask "$successor" put colour green
if ask "$leader" put alone yes > /dev/null 2>&1; then
	echo "$leader took a write with no majority"
	exit 1
fi
echo "with $leader parted from the rest, $successor leads and takes writes"

minivmm link etcd --heal
for node in $nodes; do
	eventually has_value "$node" colour green
done
echo "after healing, all three agree"

for_all settle
write_until_told &
eventually has_enough_writes
# shellcheck disable=SC2086
minivmm cut $nodes --seed 1
touch "$work/enough"
wait

for_all boot_again
for_all serve
eventually ask etcd1 get --prefix key --keys-only
lost=$(grep -cvxFf "$work/answer" "$work/acknowledged" || true)
echo "after the power cut, $lost of $(wc -l < "$work/acknowledged") acknowledged writes are lost"
[ "$lost" = 0 ]
