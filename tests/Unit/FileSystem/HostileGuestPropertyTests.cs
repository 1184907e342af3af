using System.Text;
using CsCheck;
using MiniVmm.Devices.FileSystem;
using MiniVmm.UnitTests.Driver;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>Runs of generated requests, mostly well-formed so that they get deep, with forged numbers, tricky names and damage among them.</summary>
public class HostileGuestPropertyTests
{
    private const string Furnish = """
        mkdir -p a/b; printf text | tee f >a/f; ln -s ../outside out; ln -s $PWD/../outside/secret a/secret; mkfifo p
        chmod 444 a/f; chmod 555 a/b; chmod 400 ../outside/secret
        """;

    private const string Survey = @"-printf '%p %m %U %s %n %T@ %C@\n'; ls -A ..";
    internal const string Capability = "security.capability";

    internal static readonly ShareLimits Tight = new() { Nodes = 24, OpenNodes = 6, IdleDescriptors = 2, Listings = 3, GuestOnlyFiles = 8 };

    internal static readonly Gen<string> Names = Gen.Frequency(
        (8, Gen.OneOfConst("a", "b", "c", "f", "p", "out", "secret")),
        (1, Gen.OneOfConst("..", ".", "", "../outside", "../outside/secret", "out/secret", "a/../..", "\xFF", new string('n', 255), new string('n', 256))));

    internal static readonly Gen<uint> Numbers = Gen.Frequency((4, Gen.UInt[0, 4]), (2, Gen.UInt[0, 0xFFFF]), (1, Gen.UInt));

    private static readonly Gen<Step> Steps = Gen.Select(
        Gen.Frequency((12, Gen.Const(Opcode.Lookup)), (40, Gen.OneOfConst([.. Enum.GetValues<Opcode>().Except([Opcode.Init, Opcode.Destroy])])), (1, Gen.UInt[0, 60].Select(code => (Opcode)code))),
        Gen.Int[0, 999].Array[2], Names.Array[2], Numbers.Array[3], Gen.Int[0, 999],
        (opcode, nodes, names, numbers, damage) => new Step(opcode, nodes, names, numbers, damage));

    [Theory]
    [InlineData(nameof(ShareKind.Writable), 60)]
    [InlineData(nameof(ShareKind.ReadOnly), 10)]
    [InlineData(nameof(ShareKind.Root), 10)]
    public void Nothing_gets_past_the_fence(string kind, int runs) => Check(Enum.Parse<ShareKind>(kind), runs);

    [Fact]
    public void Nothing_beside_a_single_file_is_reached() =>
        Steps.Array[500].Check(10, steps => Run(ShareKind.Writable, steps, succeeded: [], oneFile: "f"));

    [Fact]
    [Trait("Duration", "Long")]
    public void Nothing_gets_past_the_fence_in_a_million_requests() => Check(ShareKind.Writable, 2000);

    /// <summary>Returns what asserts that the server is within its limits, and that nothing forbidden was changed or made.</summary>
    internal static Action FurnishAndWatch(FakeShare share, ShareKind kind, string? oneFile)
    {
        var kept = oneFile is not null ? $".. ! -path ../share/{oneFile}" : kind == ShareKind.Writable ? "../outside" : "..";
        var survey = $"find {kept} {Survey}";
        var before = share.Shell($"{Furnish}\n{survey}");
        return () =>
        {
            Assert.InRange(share.Descriptors, 1, Tight.OpenNodes + Tight.IdleDescriptors + Tight.Listings);
            Assert.InRange(share.Server.NodeCount, 1, Tight.Nodes);
            var opened = kind == ShareKind.Writable && oneFile is null ? "chmod -R u+rwX share" : "";
            Assert.Equal(before, share.Host.Shell($"""
                {opened}
                cd share; {survey}
                find . ! -type d -perm /6000 -o -type b -o -type c
                getcap -r .
                """));
        };
    }

    private static void Check(ShareKind kind, int runs)
    {
        HashSet<Opcode> succeeded = [];
        Steps.Array[500].Check(runs, steps => Run(kind, steps, succeeded));

        // Requests that were all refused at the door would prove nothing.
        HashSet<Opcode> expected = [Opcode.Lookup, Opcode.Read, Opcode.Readlink, Opcode.Readdirplus];
        if (kind == ShareKind.Writable)
        {
            expected.UnionWith([Opcode.Write, Opcode.Create, Opcode.Link, Opcode.Rename2, Opcode.Rmdir, Opcode.Setattr]);
            expected.UnionWith([Opcode.Mknod, Opcode.Setxattr, Opcode.Getxattr, Opcode.Flush]);
        }
        Assert.Superset(expected, succeeded);
    }

    private static void Run(ShareKind kind, Step[] steps, HashSet<Opcode> succeeded, string? oneFile = null)
    {
        // Root could make what the fence forbids. Anyone else is stopped by modes, and takes loans.
        using var share = new FakeShare(kind, Tight, oneFile) { AsOrdinaryUser = steps[0].Damage % 2 == 0 };
        var assertFenceHeld = FurnishAndWatch(share, kind, oneFile);
        share.Server.ChecksClose = true;
        List<ulong> known = [FuseSpec.RootId];
        foreach (var step in steps)
        {
            var request = step.ToRequest(known);
            (var bytes, var room) = step.Damaged(request.Bytes, request.Room);
            if (share.Send(bytes, room) is { Error: 0 } reply)
            {
                succeeded.Add(step.Opcode);
                Assert.DoesNotContain(FakeShare.Secret, Encoding.Latin1.GetString(reply.Body), StringComparison.Ordinal);
                if (step.Opcode is Opcode.Lookup or Opcode.Create or Opcode.Mkdir or Opcode.Mknod or Opcode.Symlink or Opcode.Tmpfile && reply.Body.Length >= sizeof(ulong))
                {
                    known.Add(reply.As<ulong>());
                }
            }
        }

        assertFenceHeld();
        share.Do(new FuseRequest(Opcode.Destroy));
        Assert.Equal((1, 1), (share.Server.NodeCount, share.Descriptors));
    }

    private sealed record Step(Opcode Opcode, int[] Nodes, string[] Names, uint[] Numbers, int Damage)
    {
        public FuseRequest ToRequest(List<ulong> known)
        {
            ulong Pick(int choice) => (choice % 20) switch
            {
                0 => known[choice % known.Count] + (ulong)choice - 500,
                < 7 => FuseSpec.RootId,
                _ => known[^(1 + (choice / 20 % Math.Min(known.Count, 12)))],
            };

            (var a, var b, var c, var other) = (Numbers[0], Numbers[1], Numbers[2], Pick(Nodes[1]));
            var mode = (a * 0x9E37_79B9) >> 16;
            var request = new FuseRequest(Opcode, Pick(Nodes[0])) { Sender = new(c % 3, 0), Thread = b % 80 };
            var xattr = c % 2 == 0 ? Capability : $"user.{Names[0]}";
            return Opcode switch
            {
                Opcode.Lookup or Opcode.Unlink or Opcode.Rmdir => request.Named(Names[0]),
                Opcode.Symlink => request.Named(Names[0]).Named(Names[1]),
                Opcode.Mkdir => request.With(new MkdirIn(mode, c)).Named(Names[0]),
                Opcode.Mknod => request.With(new MknodIn(mode, 0x103, c, 0)).Named(Names[0]),
                Opcode.Create or Opcode.Tmpfile => request.With(new CreateIn((int)b, mode, c, 0)).Named(Names[0]),
                Opcode.Link => request.With(other).Named(Names[0]),
                Opcode.Rename => request.With(other).Named(Names[0]).Named(Names[1]),
                Opcode.Rename2 => request.With(new Rename2In(other, a, 0)).Named(Names[0]).Named(Names[1]),
                Opcode.Setattr => request.With(new SetattrIn { Valid = (SetattrFields)b, Mode = mode, Size = c & 0xFFFF, Uid = c, Mtime = a, Mtimensec = c }),
                Opcode.Read or Opcode.Readdir or Opcode.Readdirplus => request.With(new ReadIn { Fh = a / 2 % 4, Offset = a % 2 * b, Size = c < 5 ? 4096 : c }),
                Opcode.Write => request.With(new WriteIn { Offset = a & 0xFFFF, Size = b, Flags = (int)c }).Data("data"),
                Opcode.Fallocate => request.With(new FallocateIn { Offset = a & 0xFFFF, Length = b & 0xFFFF, Mode = c }),
                Opcode.Lseek => request.With(new LseekIn { Offset = a, Whence = b }),
                Opcode.CopyFileRange => request.With(new CopyFileRangeIn { NodeidOut = other, OffIn = a, OffOut = b & 0xFFFF, Len = c }),
                Opcode.Setxattr when xattr == Capability =>
                    request.With(new SetxattrIn((uint)FakeShare.RawSockets.Length, b)).Named(xattr).Data(FakeShare.RawSockets),
                Opcode.Setxattr or Opcode.Getxattr or Opcode.Listxattr => request.With(new SetxattrIn(a, b)).Named(xattr).Data("data"),
                Opcode.Removexattr => request.Named(xattr),
                Opcode.Open or Opcode.Opendir => request.With(new OpenIn((int)a | (b == 0 ? O_TRUNC : 0), 0)),
                Opcode.BatchForget => request.With(new BatchForgetIn(a, 0)).With(new ForgetOne(other, b)),
                _ => request.With((ulong)a).With((ulong)b),
            };
        }

        /// <summary>Now and then the request is cut short, or leaves too little room. The fuzzer does the rest.</summary>
        public (byte[] Bytes, int Room) Damaged(byte[] bytes, int room) =>
            Damage < 40 ? (bytes[..(bytes.Length * Damage / 40)], room) : Damage < 80 ? (bytes, (Damage - 40) * 4) : (bytes, room);

        public override string ToString() => $"{Opcode} {string.Join(',', Nodes)} {string.Join(',', Names)} {string.Join(',', Numbers)} {Damage}";
    }
}
