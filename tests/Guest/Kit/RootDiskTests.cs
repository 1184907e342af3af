using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Kit;

public sealed class RootDiskTests : IDisposable
{
    private const string MakeSmallRoot = """
        mkdir -p root/bin root/dev root/etc root/proc root/run root/sys root/tmp
        cp /bin/busybox root/bin/sh; echo small >root/etc/name
        """;

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void A_command_runs_on_the_root_disk_with_the_kits_modules_and_its_writes_stay()
    {
        _scratch.Write("note", "copied in\n");
        ThisHost.Shell($"{MakeSmallRoot}; mke2fs -q -t ext4 -d root root.img 32M", _scratch).Expect();

        Outcome outcome = KvmHost.Shell("""
            minivmm run --disk ram=8M --disk root.img,root --copy-in note:/etc --copy-out /etc/name:name -- \
                sh -ec 'cat /etc/note; mkdosfs /dev/vda >/dev/null; mount -t vfat /dev/vda /tmp; echo kept >/written
                    ping -c 1 localhost >/dev/null; ping -c 1 $(hostname) >/dev/null; modprobe veth; /dev/.kit/spare/modprobe dummy'
            """, _scratch).Expect();

        Assert.Equal("copied in\n", outcome.Output);
        Assert.Equal("small\n", _scratch.Read("name"));
        Assert.DoesNotMatch(@"\b(lib|hosts)\b", ThisHost.Shell("debugfs -R 'ls -p /' root.img | grep -v '^/0/'; debugfs -R 'ls -p etc' root.img | grep -v '^/0/'", _scratch).Expect().Output);
        Assert.EndsWith("kept\n", ThisHost.Shell("e2fsck -fn root.img; debugfs -R 'cat written' root.img", _scratch).Expect().Output);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void The_system_partition_of_a_read_only_disk_is_found()
    {
        ThisHost.Shell($"""
            {MakeSmallRoot}
            truncate -s 32M root.img
            printf 'n\np\n1\n2048\n18431\nn\np\n2\n18432\n\nw\n' | busybox fdisk -u root.img || true
            mke2fs -qF -t ext4 -E offset={2048 * 512} root.img 8M
            mke2fs -qF -t ext4 -E offset={18432 * 512} -d root root.img 16M
            """, _scratch).Expect();

        Outcome outcome = KvmHost.Shell("minivmm run --disk root.img,root,readonly -- sh -ec ': >/tmp/file; ping -c 1 minivmm >/dev/null; grep \"^/dev/vda\" /proc/mounts'", _scratch);

        Assert.StartsWith("/dev/vda2 / ext4 ro", outcome.Expect().Output);
    }

    [Fact]
    public void A_copy_that_cannot_be_made_names_the_remedy()
    {
        ThisHost.Shell($"{MakeSmallRoot}; mke2fs -q -t ext4 -d root root.img 32M; fallocate -l 300M large", _scratch).Expect();

        Assert.Matches("Read-only.*'snapshot'", KvmHost.Shell("minivmm run --disk root.img,root,readonly --copy-in root/etc/name:/name -- true", _scratch).Expect(125).Error);
        Assert.Matches("takes 300 MiB.*--memory", KvmHost.Shell("minivmm run --copy-in large -- true", _scratch).Expect(125).Error);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void A_system_in_a_btrfs_subvolume_is_found_and_a_disk_with_none_is_described()
    {
        ThisHost.Shell($"""
            {MakeSmallRoot}
            truncate -s 120M part; mkfs.btrfs -q part
            truncate -s 130M root.img; printf '%s\n' 'label: gpt' 'start=2048, size=2048' 'start=4096' | sfdisk -q root.img
            dd if=part of=root.img bs=1M seek=2 conv=sparse,notrunc status=none
            """, _scratch).Expect();

        Outcome empty = KvmHost.Shell("minivmm run --disk root.img,root -- true", _scratch).Expect(125);
        Outcome installed = KvmHost.Shell("""
            minivmm run --disk root.img --copy-in /bin/btrfs --copy-in root:/system -- \
                sh -ec 'mount /dev/vda2 /mnt; btrfs -q subvolume create /mnt/@; cp -a /system/. /mnt/@'
            minivmm run --disk root.img,root -- sh -c 'cat /etc/name'
            """, _scratch).Expect();

        Assert.Contains("/dev/vda1: nothing mountable; /dev/vda2: btrfs with no /etc", empty.Error);
        Assert.EndsWith("small\n", installed.Output);
    }

    [Fact]
    public void A_root_disk_with_no_file_system_is_refused() =>
        Assert.Contains("holds no file system", KvmHost.Run("--disk", "ram=8M,root", "--append", "rootfstype=ext4", "--", "true").Expect(125).Error);

    [Fact]
    [Trait("Duration", "Long")]
    public void The_images_own_init_can_take_over()
    {
        _scratch.Write("root/own-init", "#!/bin/sh\necho process $$ on $(cat /etc/name); poweroff -f\n");
        ThisHost.Shell($"{MakeSmallRoot}; chmod +x root/own-init; mke2fs -q -t ext4 -d root root.img 32M", _scratch).Expect();

        Assert.Contains("process 1 on small", KvmHost.Shell("minivmm run --disk root.img,root --append init=/own-init", _scratch).Expect().Output);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void Two_guests_share_the_recipes_debian_root_and_leave_it_unchanged()
    {
        string digest = ThisHost.Shell($"'{Repository.Root}/images/debian-root.sh' debian.img 256M >&2; md5sum debian.img", _scratch).Expect().Output;

        Outcome outcome = KvmHost.Shell("""
            guest() { minivmm run --disk debian.img,root,snapshot -- bash -ec 'mkdir /mine; sync; . /etc/os-release; echo $ID $VERSION_ID'; }
            guest & guest; wait $!
            """, _scratch).Expect();

        Assert.Equal("debian 12\ndebian 12\n", outcome.Output);
        Assert.Equal(digest, ThisHost.Shell("md5sum debian.img", _scratch).Output);
    }
}
