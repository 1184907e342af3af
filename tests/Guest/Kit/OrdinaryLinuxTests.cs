using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Kit;

/// <summary>What programs expect of any booted Linux. One boot, with standard input closed, leaves a file in /results for each.</summary>
public sealed class OrdinaryLinuxTests(OrdinaryLinuxTests.OneBoot boot) : IClassFixture<OrdinaryLinuxTests.OneBoot>
{
    [Fact]
    public void A_guest_that_asks_for_no_module_has_loaded_none() => Assert.Equal("0\n", Result("untouched"));

    [Fact]
    public void Any_module_loads_by_name_by_alias_or_by_its_node() => Assert.Equal("loop tun veth vrf ", Result("modules"));

    [Fact]
    public void The_modules_can_be_listed() => Assert.Contains("/kernel/drivers/net/bonding/bonding.ko", Result("listed"));

    [Fact]
    public void The_root_is_a_mount_that_can_be_measured_and_left() => Assert.Equal("tmpfs /\npivoted\n", Result("root"));

    [Fact]
    public void Another_user_reaches_the_streams_and_the_usual_devices()
    {
        Assert.Equal(("out\n", "error\n"), (boot.Outcome.Output, boot.Outcome.Error));
        Assert.Equal("666 root\n666 root\n666 tty\n660 disk\n660 disk\n", Result("modes"));
    }

    [Fact]
    public void The_kernels_file_systems_are_mounted() => Assert.Equal("bpf hugetlbfs mqueue securityfs tracefs ", Result("mounts"));

    [Fact]
    public void Closed_input_has_ended() => Assert.Equal("0\n", Result("input"));

    [Fact]
    public void Options_keep_bytes_that_are_not_utf8() => Assert.Equal("/wM-i vM-h copied\n", Result("bytes"));

    [Fact]
    public void A_copy_keeps_its_holes_and_the_mode_of_the_folder_that_it_lands_in() => Assert.Equal("1777\n536870912 0\n", Result("copy"));

    [Fact]
    public void Every_form_of_root_names_its_device() => Assert.Equal(string.Concat(Enumerable.Repeat("vda2 ", 10)) + "vdb1 none none none ", Result("names"));

    private string Result(string name)
    {
        boot.Outcome.Expect();
        return boot.Scratch.Read($"results/{name}");
    }

    public sealed class OneBoot : IDisposable
    {
        private const string FindDisks = """
            #include <stdio.h>
            #include <string.h>
            #include "boot/disk_name.h"
            int main(int count, char **names) { while (--count) printf("%s ", basename(find_disk(*++names) ?: "none")); }
            """;

        private const string Inside = """
            mkdir /results; echo "$PWD $BYTES $(cat $(printf 'f\347'))" | cat -v >/results/bytes; cd /results
            lsmod | grep -vc '^Module\|^minivmm\|^virtio' >untouched || true
            head -c 16 | wc -c >input
            { stat -c %a /tmp; stat -c '%s %b' /tmp/sparse; } >copy

            modprobe veth; ip link add type vrf 2>/dev/null || true; : </dev/net/tun </dev/loop-control
            lsmod | grep -o '^loop\|^tun\|^veth\|^vrf' | sort | tr '\n' ' ' >modules
            find /lib/modules/$(uname -r)/kernel/drivers/net/bonding >listed

            df /tmp | awk 'NR == 2 { print $1, $6 }' >root
            unshare -m sh -ec 'mount --bind / /mnt; pivot_root /mnt /mnt/tmp; echo pivoted' >>root

            su -s /bin/sh nobody -c 'echo out >/dev/stdout; echo error >/dev/stderr'
            stat -c '%a %G' /dev/fuse /dev/net/tun /dev/tty /dev/vda1 /dev/loop-control >modes
            awk '$2 ~ "^/(sys/(fs/bpf|kernel/(tracing|security))|dev/(mqueue|hugepages))$" { print $3 }' /proc/mounts | sort | tr '\n' ' ' >mounts

            number=$(cat /sys/class/block/vda2/dev)
            /tmp/find-disks /dev/vda2 $number $(printf %x%02x ${number%:*} ${number#*:}) LABEL=system UUID=0a0a0a0a-1b1b-2c2c-3d3d-4e4e4e4e4e4e \
                PARTLABEL='the root' PARTUUID=01234567-89AB-cdef-0123-456789abcdef PARTUUID=11111111-2222-3333-4444-555555555555/PARTNROFF=1 \
                /dev/disk/by-label/system /dev/disk/by-partuuid/01234567-89ab-cdef-0123-456789abcdef \
                PARTUUID=cafe1234-01 PARTUUID=cafe1234-02 LABEL=other /dev/vdz >names
            """;

        public OneBoot()
        {
            Scratch.Write("tmp/inside.sh", Inside);
            Scratch.Write("find-disks.c", FindDisks);
            ThisHost.Shell($"""
                init='{Repository.Root}/guestkit/init'
                gcc -static -Os -s -D_GNU_SOURCE -iquote "$init" -o tmp/find-disks find-disks.c "$init/boot/disk_name.c" "$init/system.c"
                truncate -s 512M tmp/sparse; truncate -s 8M gpt.img mbr.img
                printf '%s\n' 'label: gpt' 'start=2048, size=2048, uuid=11111111-2222-3333-4444-555555555555' \
                    'start=4096, size=8192, uuid=01234567-89ab-cdef-0123-456789abcdef, name="the root"' | sfdisk -q gpt.img
                mke2fs -qF -t ext2 -L system -U 0a0a0a0a-1b1b-2c2c-3d3d-4e4e4e4e4e4e -E offset={4096 * 512} gpt.img 4M
                printf '%s\n' 'label: dos' 'label-id: 0xcafe1234' 'start=2048' | sfdisk -q mbr.img
                """, Scratch).Expect();
            Outcome = KvmHost.Shell("""
                file=$(printf 'f\347'); echo copied >$file; trap 'rm $file' EXIT
                BYTES=$(printf 'v\350') minivmm run --disk gpt.img --disk mbr.img --copy-in tmp:/tmp --copy-in $file --copy-out /results:results \
                    --workdir $(printf '/w\351') --env BYTES -- sh -e /tmp/inside.sh <&-
                """, Scratch);
        }

        internal Scratch Scratch { get; } = new();

        internal Outcome Outcome { get; }

        public void Dispose() => Scratch.Dispose();
    }
}
