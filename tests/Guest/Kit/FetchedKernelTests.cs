using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Kit;

/// <summary>The kit's own kernel, packed in each form, is fetched and booted by a user who is not root.</summary>
[Trait("Duration", "Long")]
public sealed class FetchedKernelTests : IDisposable
{
    // With the common modules and one more. The file that marks the package shows that the kit's own modules were not used.
    private static readonly string Stage = $$"""
        kit='{{KitFiles.KernelFolder}}'; release=$(cat "$kit/release"); modules=root/lib/modules/$release
        mkdir -p root/boot $modules/kernel site
        cp "$kit/boot/config-$release" root/boot; cp "$kit/vmlinux" root/boot/vmlinux-$release; cp "$kit"/modules/modules.* $modules
        find "$kit/modules/" \( -name 'virtio*.ko*' -o -name 'fuse.ko*' -o -name 'dummy.ko*' \) -exec cp -t $modules/kernel {} +
        echo first >$modules/kernel/a; ln $modules/kernel/a $modules/kernel/b

        """;

    private const string Survey = "--timeout 120 --disk null=1M -- sh -ec 'uname -r; basename $(readlink /sys/block/vda/device/driver); modprobe dummy; ! modprobe veth 2>/dev/null'";

    private readonly Scratch _scratch = new();

    private static string Release => File.ReadAllText($"{KitFiles.KernelFolder}/release");

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void A_deb_with_a_package_of_headers_has_exitless_disks_and_its_makefile_reaches_nothing()
    {
        Outcome outcome = ThisHost.Shell(Stage + $$"""
            mkdir -m 755 root/DEBIAN; printf 'Package: linux\nVersion: 1\nArchitecture: amd64\nMaintainer: none\nDescription: none\n' >root/DEBIAN/control
            dpkg-deb -Z gzip -z 1 --build root image.deb >&2
            mkdir -p headers/usr/lib; cp -a "$kit/usr/src" headers/usr; cp -a "$kit"/usr/lib/linux-kbuild-* headers/usr/lib
            echo "\$(shell touch $PWD/escaped 2>/dev/null)" >>headers/usr/src/linux-headers-${release%-amd64}-common/Makefile
            tar -C headers -cf headers.tar .; rm -r headers
            {{Scripts.AsOrdinaryUser}}
            $become minivmm run --kernel image.deb,headers.tar {{Survey}}
            """, _scratch).Expect();

        Assert.Equal($"{Release}minivmm_blk\n", outcome.Output);
        Assert.False(File.Exists(_scratch["escaped"]));
    }

    [Fact]
    public void An_rpm_boots_and_its_scripts_do_not_run()
    {
        Outcome outcome = ThisHost.Shell(Stage + $$"""
            printf '%s\n' 'Name: kernel' 'Version: 1' 'Release: 1' 'Summary: none' 'License: GPL' 'AutoReqProv: no' %description none \
                %install "cp -a $PWD/root/. %{buildroot}" %post "touch $PWD/ran" %files /boot /lib >kernel.spec
            rpmbuild --quiet -bb -D "_topdir $PWD/rpm" -D "_dbpath $PWD/rpm/db" -D '__os_install_post %{nil}' -D '_build_id_links none' -D '_binary_payload w1.zstdio' kernel.spec >&2
            {{Scripts.AsOrdinaryUser}}
            $become minivmm run --kernel rpm/RPMS/*/kernel-*.rpm {{Survey}}
            cat "$(dirname "$(grep -l 'kernel-1-1' {{OrdinaryUser.Folder}}/kit/v1/fetched-1/*/about)")"/modules/kernel/[ab]
            """, _scratch).Expect();

        Assert.Equal($"{Release}virtio_blk\nfirst\nfirst\n", outcome.Output);
        Assert.False(File.Exists(_scratch["ran"]));
    }

    [Fact]
    public void A_tarball_on_a_web_server_boots_and_then_starts_warm_with_the_server_gone()
    {
        Outcome outcome = ThisHost.Shell(LoopbackServers.Functions + Stage + $$"""
            tar --zstd -cf site/linux.tar.zst root; start_site site
            {{Scripts.AsOrdinaryUser}}
            $become minivmm run --kernel "$site/linux.tar.zst#sha256=$(sha256sum <site/linux.tar.zst | cut -c 1-64)" {{Survey}}
            $become minivmm kit --kernel $site/linux.tar.zst >&2
            stop_servers
            $become minivmm run --kernel $site/linux.tar.zst --stats stats.json {{Survey}}
            """, _scratch).Expect();

        Assert.Equal($"{Release}virtio_blk\n{Release}virtio_blk\n", outcome.Output);
        Assert.Contains("is out of reach", outcome.Error);
        Assert.True((bool)_scratch.Json("stats.json")["startup"]!["warm"]!);
    }

    [Fact]
    public void An_image_in_a_registry_boots_with_the_users_login()
    {
        Outcome outcome = ThisHost.Shell(LoopbackServers.Functions + LoopbackServers.MakeImage + Stage + $$"""
            tar -C root -cf layer.tar .; make_image layout amd64 '{}' layer.tar; start_registry
            {{LoopbackServers.LogIn}}
            push oci:layout kernels:stable; mv .docker login
            {{Scripts.AsOrdinaryUser}}
            $become minivmm run --kernel docker://$registry/kernels:stable -- true 2>refusal || echo $?
            mv login .docker
            $become minivmm run --kernel docker://$registry/kernels:stable {{Survey}}
            """, _scratch).Expect();

        Assert.Equal($"125\n{Release}virtio_blk\n", outcome.Output);
        Assert.Contains("skopeo login", _scratch.Read("refusal"));
    }
}
