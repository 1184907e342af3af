using CsCheck;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.Agent.Copying;
using MiniVmm.Devices.Host;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Agent;

/// <summary>The agent runs on this host, so both sides' paths are in the test's folder.</summary>
public sealed class FileCopierTests : IAsyncLifetime, IDisposable
{
    private readonly TemporaryFolder _folder = new();
    private NativeAgent _agent = null!;
    private FileCopier _copier = null!;

    public async Task InitializeAsync()
    {
        _agent = await NativeAgent.StartAsync();
        _copier = new FileCopier(_agent.Client, NullLogger.Instance);
    }

    public Task DisposeAsync() => _agent.DisposeAsync().AsTask();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public async Task A_tree_makes_the_round_trip_with_its_modes_times_and_links()
    {
        _folder.Shell("""
            long=$(printf 'n%.0s' {1..200})
            mkdir -p tree/{empty,'a b/größe',$long}; cd tree
            head -c 1000001 /dev/urandom >big; : >.hidden; echo x >'a b/größe/-run'; echo y >$long/$long
            chmod 751 'a b/größe/-run'; chmod 400 big; chmod 710 empty
            ln big hard; ln -s big soft; ln -s /nowhere absolute; ln -s ../.. 'a b/up'; ln -s $long/$long far
            find . -type f -exec touch -d 2001-02-03 {} +
            """);

        await _copier.CopyInAsync(_folder["tree"], _folder["guest/new/tree"], default);
        await _copier.CopyOutAsync(_folder["guest/new/tree"], _folder["back"], default);

        string Listing(string tree) => _folder.Shell($"cd {tree}; find . -printf '%p %M %n %l\n' -type f -printf '%p %T@\n' -exec md5sum {{}} + | sort");
        Assert.Contains("./hard -r-------- 2", Listing("tree"));
        Assert.Equal(Listing("tree"), Listing("guest/new/tree"));
        Assert.Equal(Listing("tree"), Listing("back"));
    }

    [Fact]
    public async Task Names_that_are_not_utf8_keep_their_bytes()
    {
        string tree = ByteText.Decode([.. "tree"u8, 0xff]);
        _folder.Shell("""
            mkdir -p $'tree\377/d\355\240\200'; cd $'tree\377'
            echo 1 >$'a\351'; echo 2 >$'a\350'; echo 3 >$'a\357\277\275'; ln $'a\351' $'d\355\240\200/\300\200'; ln -s $'a\350' $'l\200'
            """);

        await _copier.CopyInAsync(_folder[tree], _folder[$"guest/{tree}"], default);
        await _copier.CopyOutAsync(_folder[$"guest/{tree}"], _folder[$"back/{tree}"], default);

        // Only the shell can remove them.
        string[] listings = _folder.Shell("""
            for side in . guest back; do (cd $side/$'tree\377'; find . -printf '%p %n %l\n' -type f -exec md5sum {} + | sort | cat -v; echo next); done
            rm -r ./*
            """).Split("next\n", StringSplitOptions.RemoveEmptyEntries);
        Assert.Contains("./aM-i 2", listings[0]);
        Assert.Equal([listings[0], listings[0]], listings[1..]);
    }

    [Fact]
    public void Any_bytes_survive_being_text() =>
        Gen.OneOf(Gen.Byte, Gen.OneOfConst<byte>(0xed, 0xb3, 0xa9, 0xf0, 0x9f, 0xc3)).Array[0, 8]
            .Check(20_000, bytes => Assert.Equal(bytes, ByteText.Encode(ByteText.Decode(bytes))));

    [Fact]
    public async Task Holes_are_kept_wherever_they_lie()
    {
        _folder.Shell("""
            mkdir tree; cd tree; truncate -s 100G empty
            for offset in 0 5000000 5300000; do head -c 200000 /dev/urandom | dd of=mixed seek=$offset oflag=seek_bytes conv=notrunc status=none; done
            cp mixed ends-in-data; truncate -s 9000001 mixed
            """);

        await _copier.CopyInAsync(_folder["tree"], _folder["guest"], default);
        await _copier.CopyOutAsync(_folder["guest"], _folder["back"], default);

        string Listing(string tree) => _folder.Shell($"cd {tree}; stat -c '%n %s' *; md5sum mixed ends-in-data; [ $(du -sk | cut -f 1) -lt 2000 ] && echo sparse");
        Assert.EndsWith("sparse\n", Listing("tree"));
        Assert.Equal([Listing("tree"), Listing("tree")], [Listing("guest"), Listing("back")]);
    }

    [Fact]
    public async Task A_pipe_gets_the_zeros_of_a_hole()
    {
        _folder.Shell("mkfifo pipe; truncate -s 300000 file; echo data >>file; truncate -s 500000 file");
        var piped = Task.Run(() => _folder.Shell("md5sum <pipe"));

        await _copier.CopyOutAsync(_folder["file"], _folder["pipe"], default);

        Assert.Equal(_folder.Shell("md5sum <file"), await piped);
    }

    [Fact]
    public async Task A_file_that_misstates_its_size_comes_out_whole()
    {
        await _copier.CopyOutAsync("/proc/version", _folder["version"], default);

        Assert.Equal(await File.ReadAllTextAsync("/proc/version"), await File.ReadAllTextAsync(_folder["version"]));
    }

    [Fact]
    public async Task Folders_and_links_to_them_that_exist_stay_as_they_are()
    {
        _folder.Shell("mkdir -p tree/{inner,linked} guest/{inner,real}; : >tree/linked/file; ln -s real guest/linked; chmod 1777 guest; chmod 700 guest/inner");

        await _copier.CopyInAsync(_folder["tree"], _folder["guest"], default);

        Assert.Equal("1777\n700\nfile\n", _folder.Shell("stat -c %a guest guest/inner; ls guest/real"));
    }

    [Theory]
    [InlineData("renamed", "renamed")]
    [InlineData("old", "old")]
    [InlineData("existing", "existing/link")]
    [InlineData("new/", "new/link")]
    public async Task A_file_takes_the_targets_name_or_goes_inside_it(string target, string result)
    {
        _folder.Shell("echo data >file; ln -s file link; for side in in out; do mkdir -p $side/existing; echo older data >$side/old; done");

        await _copier.CopyInAsync(_folder["link"], _folder[$"in/{target}"], default);
        await _copier.CopyOutAsync(_folder["link"], _folder[$"out/{target}"], default);

        Assert.Equal("data\ndata\n", _folder.Shell($"find in/{result} out/{result} -type f -exec cat {{}} +"));
    }

    [Fact]
    public async Task A_missing_source_is_named_and_nothing_is_written()
    {
        var inward = await Assert.ThrowsAsync<MiniVmmException>(() => _copier.CopyInAsync(_folder["absent"], _folder["to"], default));
        var outward = await Assert.ThrowsAsync<MiniVmmException>(() => _copier.CopyOutAsync(_folder["absent"], _folder["to"], default));

        Assert.All([inward, outward], error => Assert.Matches("(?i)absent.*no such file", error.Message));
        Assert.Empty(Directory.GetFileSystemEntries(_folder.Path));
    }

    [Fact]
    public async Task A_target_that_cannot_be_written_is_an_error_and_not_a_hang()
    {
        _folder.Shell("head -c 5000000 /dev/zero >big; : >file");

        var inward = await Assert.ThrowsAsync<MiniVmmException>(() => _copier.CopyInAsync(_folder["big"], _folder["file/below"], default));
        var outward = await Assert.ThrowsAsync<MiniVmmException>(() => _copier.CopyOutAsync(_folder["big"], "/dev/full", default));

        Assert.Contains("Not a directory", inward.Message);
        Assert.Contains("No space", outward.Message);
    }

    [Fact]
    public async Task A_link_from_one_copy_does_not_redirect_the_next()
    {
        _folder.Shell("mkdir first elsewhere; ln -s ../elsewhere first/second; echo x >file");
        await _copier.CopyOutAsync(_folder["first"], _folder["out"], default);

        await Assert.ThrowsAsync<MiniVmmException>(() => _copier.CopyOutAsync(_folder["file"], _folder["out/second/file"], default));

        Assert.Empty(Directory.GetFileSystemEntries(_folder["elsewhere"]));
    }

    [Fact]
    public async Task A_programs_libraries_go_beside_libc_wherever_the_host_found_them()
    {
        _folder.Shell("""
            mkdir own; echo 'int f(void) { return 0; }' | gcc -xc -shared -o own/libown.so -
            echo 'int f(void); int main(void) { return f(); }' | gcc -xc -o program - -Lown -lown -Wl,-rpath,'$ORIGIN/own'
            echo 'int main(void) {}' | gcc -xc -static -o static -
            """);

        var libraries = await SharedLibraries.FindAsync([_folder["static"], _folder["program"]], NullLogger.Instance, default);

        var libc = Assert.Single(libraries, library => library.GuestPath.EndsWith("/libc.so.6", StringComparison.Ordinal));
        Assert.Contains(new Transfer(_folder["own/libown.so"], Path.Join(Path.GetDirectoryName(libc.GuestPath), "libown.so")), libraries);
        Assert.Contains(libraries, library => library.GuestPath == "/lib64/ld-linux-x86-64.so.2");
        Assert.Equal(3, libraries.Count);
    }
}
