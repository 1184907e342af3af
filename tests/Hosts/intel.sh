#!/bin/bash
# intel.sh FOLDER
# Runs `minivmm doctor --try` on Linux's kvm_intel, under Bochs, which emulates VMX with EPT. Bochs has no virtio, so it boots
# an ISO whose initramfs holds MiniVmm and its kit. FOLDER keeps the ISO and the logs.
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/../..")
work=${1:?usage: intel.sh FOLDER}
patience=${BOCHS_PATIENCE:-3h}
PATH=$PATH:/usr/sbin:/sbin

rm -rf "$work"/{root,iso,console.txt}
mkdir -p "$work"/{root/{bin,dev,proc,sys,tmp,var/tmp,modules},iso/isolinux}
cd "$work"
kernel=$(dirname "$("$checkout/out/minivmm" kit --export root/kit)"/kernel-*/vmlinux)

add_program() {
    local library
    install -t root/bin "$1"
    for library in $(ldd "$1" 2>/dev/null | grep -o '/[^ ]*'); do
        install -D "$library" "root$library"
    done
}

add_module() {
    xz -dc "$(find "$kernel/modules/" -name "$1.ko.xz")" >"root/modules/$1.ko"
}

make_initramfs() {
    add_program "$checkout/out/minivmm"
    add_program "$checkout/out/libMonoPosixHelper.so"
    add_program "$(command -v busybox)"
    add_program "$(ldconfig -p | awk '/libslirp.so.0 / { print $NF }')"
    add_module irqbypass || true # Some kernels have it built in.
    add_module kvm
    add_module kvm-intel
    install "$checkout/tests/Hosts/intel-init.sh" root/init
    ln -s busybox root/bin/sh

    # Bochs reads its CD a word at a time, so leave out what the trial does not use.
    mv "$kernel"/boot/vmlinuz-* iso/vmlinuz
    rm -rf "${kernel:?}"/{usr,modules/kernel/{sound,drivers/{gpu,media,net/*/,scsi,usb,iio,infiniband,staging}}} root/kit/v1/lab-*
    (cd root && find . | cpio --quiet -o -H newc -R 0:0 | zstd -q -1) >iso/initrd
}

make_iso() {
    cp /usr/lib/ISOLINUX/isolinux.bin /usr/lib/syslinux/modules/bios/ldlinux.c32 iso/isolinux
    echo "default /vmlinuz initrd=/initrd console=ttyS0,115200 quiet mitigations=off nokaslr cryptomgr.notests init_on_alloc=0" >iso/isolinux/isolinux.cfg
    xorriso -as mkisofs -quiet -o host.iso -b isolinux/isolinux.bin -no-emul-boot -boot-load-size 4 -boot-info-table iso 2>/dev/null
}

run_bochs() {
    cat >bochsrc <<'CONFIG'
cpu: model=corei7_haswell_4770, count=2, ips=400000000, ignore_bad_msrs=1
memory: guest=2048, host=2048
clock: sync=none
ata0-master: type=cdrom, path=host.iso, status=inserted
boot: cdrom
com1: enabled=1, mode=file, dev=console.txt
display_library: term
sound: driver=dummy
speaker: enabled=0
log: bochs.log
error: action=ignore
panic: action=fatal
CONFIG

    # Debian's Bochs starts in its debugger, and draws its screen on a terminal. It takes a power-off for an error.
    printf 'continue\nquit\n' >debugger
    TERM=vt100 timeout "$patience" script --quiet --command 'bochs -q -f bochsrc -rc debugger' screen.txt </dev/null >/dev/null || true
}

make_initramfs
make_iso
run_bochs
tr -d '\r' <console.txt
grep -q '^doctor ended with status 0' console.txt
