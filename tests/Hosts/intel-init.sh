#!/bin/sh
# Process 1 of the host that intel.sh boots.
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
mkdir /dev/shm

# A guest is saved only where 1 GiB is free.
for folder in /dev/shm /tmp /var/tmp; do
    mount -t tmpfs -o size=8G tmpfs $folder
done
cp -a /kit /tmp && rm -rf /kit
ip link set lo up
for module in irqbypass kvm kvm-intel; do
    [ ! -s /modules/$module.ko ] || insmod /modules/$module.ko
done

echo "kvm_intel has EPT: $(cat /sys/module/kvm_intel/parameters/ept)"
LD_LIBRARY_PATH=/bin MINIVMM_KIT=/tmp/kit MINIVMM_LAB=never minivmm doctor --try
echo "doctor ended with status $?"
sleep 1
poweroff -f
