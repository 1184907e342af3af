using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Kit;

/// <summary><c>--root IMAGE</c>, for a user who is not root.</summary>
[Trait("Duration", "Long")]
public sealed class ImageRootTests : IDisposable
{
    // Each probe prints its effective user and capabilities. The third layer tries to write on the host through two links.
    private const string Layers = """
        mkdir -p 1/bin 1/etc 1/opaque 1/home/app 2/etc 2/opaque 2/bin outside
        cp /bin/busybox 1/bin; for tool in sh cat ls stat id grep; do ln -s busybox 1/bin/$tool; done
        echo 'app:x:1234:1234::/home/app:/bin/sh' >1/etc/passwd; touch 1/etc/deleted 1/opaque/old
        touch 2/etc/.wh.deleted 2/opaque/.wh..wh..opq 2/opaque/new
        gcc -static -o 2/bin/set-id -x c - <<'PROBE'
        #include <linux/capability.h>
        #include <stdio.h>
        #include <sys/syscall.h>
        #include <unistd.h>
        int main(void) {
            struct __user_cap_header_struct header = { _LINUX_CAPABILITY_VERSION_3 };
            struct __user_cap_data_struct sets[2];
            return syscall(SYS_capget, &header, sets) || printf("%d %x\n", geteuid(), sets[0].effective) < 0;
        }
        PROBE
        cp 2/bin/set-id 2/bin/capable; chmod 4755 2/bin/set-id; ln -s "$PWD/outside" 2/absolute; ln -s "../../../../../..$PWD/outside" 2/relative
        python3 - <<'PACK'
        import io, struct, tarfile
        def settle(entry):
            entry.uid = entry.gid = {'./home/app': 1234, './bin/set-id': 70000}.get(entry.name, 0)
            if entry.name == './bin/capable':
                bits = struct.pack('<5I', 0x02000001, 0x2080, 0, 0, 0)
                entry.pax_headers['SCHILY.xattr.security.capability'] = bits.decode('utf-8', 'surrogateescape')
            return entry
        for name in '1', '2':
            with tarfile.open(name + '.tar', 'w') as layer:
                layer.add(name, '.', filter=settle)
        for name, paths in ('3', ['absolute/a', 'relative/b']), ('climbing', ['../../../../escaped']):
            with tarfile.open(name + '.tar', 'w') as layer:
                for path in paths:
                    layer.addfile(tarfile.TarInfo(path), io.BytesIO())
        PACK
        make_image layout amd64 '{"Env":["PATH=/bin","A=image","B=image"],"WorkingDir":"/work/here","User":"app",
            "Entrypoint":["sh","-c"],"Cmd":["echo entered $A $PWD; exit 7"]}' 1.tar 2.tar 3.tar

        """;

    private const string Prepare = LoopbackServers.Functions + LoopbackServers.MakeImage + Layers;

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void An_image_from_a_registry_runs_as_it_was_built_and_then_warm_and_offline()
    {
        _scratch.Write("job", """
            echo $A $B $PWD $(id -u); ls /etc/deleted 2>/dev/null || ls /opaque
            set-id; capable; stat -c '%u:%g %a' /home/app /bin/set-id
            ls $1/outside; ls /home/app; echo >/home/app/written; cat /sys/block/vda/size
            """);

        Outcome outcome = ThisHost.Shell(Prepare + $$"""
            start_registry
            {{LoopbackServers.LogIn}}
            push oci:layout app:1
            {{Scripts.AsOrdinaryUser}}
            image=docker://$registry/app:1
            $become minivmm run --timeout 120 --root $image --disk null=1M --env B=mine -- sh -ec "$(cat job)" sh $PWD
            stop_servers
            $become minivmm run --timeout 120 --root $image --disk null=1M --env B=mine --stats stats.json -- sh -ec "$(cat job)" sh $PWD
            $become minivmm run --timeout 120 --root $image --disk null=1M || echo $?
            """, _scratch).Expect();

        const string Survey = "image mine /work/here 1234\nnew\n70000 0\n1234 2080\n1234:1234 755\n70000:70000 4755\na\nb\n2048\n";
        Assert.Equal($"{Survey}{Survey}entered image /work/here\n7\n", outcome.Output);
        Assert.Empty(Directory.GetFileSystemEntries(_scratch["outside"]));
        Assert.True((bool)_scratch.Json("stats.json")["startup"]!["warm"]!);
        Assert.Equal("exitless", (string?)_scratch.Json("stats.json")["disks"]![1]!["mode"]);
    }

    [Fact]
    public async Task The_library_runs_on_an_archive_of_dockers()
    {
        ThisHost.Shell(Prepare + "skopeo copy --quiet oci:layout docker-archive:image.tar:app:1", _scratch).Expect();
        var options = new VmOptions { Root = $"docker-archive:{_scratch["image.tar"]}", User = "0", Shares = [new ShareSpec(_scratch["outside"]) { GuestPath = "/out" }] };

        await using VirtualMachine vm = await VirtualMachine.StartAsync(options);

        Assert.Equal("image /work/here 0\n", (await vm.RunAsync("sh", "-c", "echo $A $PWD $(id -u); echo kept >/out/file")).Output);
        Assert.Equal("kept\n", _scratch.Read("outside/file"));
    }

    [Fact]
    public void An_image_that_will_not_do_is_refused_and_leaves_nothing()
    {
        Outcome outcome = ThisHost.Shell(Prepare + """
            make_image arm arm64 '{}' 1.tar; make_image climbing amd64 '{}' 3.tar climbing.tar
            make_image damaged amd64 '{}' 3.tar; printf X >>damaged/blobs/sha256/$(sha256sum <3.tar | cut -c 1-64)
            for image in oci:arm oci:climbing oci:damaged oci:layout:no-tag oci-archive:missing; do
                MINIVMM_KIT=$PWD/kit minivmm run --root $image -- true 2>&1 || echo $?
            done
            find kit -mindepth 2 ! -name '.*.lock'; find . -name escaped
            """, _scratch).Expect();

        string[] refusals = outcome.Output.Split("\n125\n");
        Assert.Equal(6, refusals.Length);
        Assert.Contains("is for linux/arm64", refusals[0]);
        Assert.Contains("climbs out", refusals[1]);
        Assert.Matches("(?s)Cannot fetch the image oci:damaged.*[Dd]igest", refusals[2]);
        Assert.Contains("Check its tag", refusals[3]);
        Assert.Contains("there is no file", refusals[4]);
        Assert.Equal("", refusals[5]);
    }
}
