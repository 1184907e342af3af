using System.Text;
using CsCheck;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.NineP;
using MiniVmm.UnitTests.Driver;
using static MiniVmm.UnitTests.FileSystem.HostileGuestPropertyTests;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>The runs of <see cref="HostileGuestPropertyTests"/>, in 9p.</summary>
public class HostileNinePPropertyTests
{
    private const int MostFids = 40;

    private static readonly Gen<MessageType> Types = Gen.Frequency(
        (12, Gen.Const(MessageType.Walk)),
        (6, Gen.OneOfConst(MessageType.Lopen, MessageType.Clunk)),
        (40, Gen.OneOfConst([.. Enum.GetValues<MessageType>().Except([MessageType.Version])])),
        (1, Gen.Byte[0, 99].Select(code => (MessageType)code)));

    private static readonly Gen<Step> Steps = Gen.Select(
        Types, Gen.Int[0, 999].Array[2], Names.Array[2], Numbers.Array[3], Gen.Int[0, 999],
        (type, fids, names, numbers, damage) => new Step(type, fids, names, numbers, damage));

    [Theory]
    [InlineData(nameof(ShareKind.Writable), 40)]
    [InlineData(nameof(ShareKind.ReadOnly), 10)]
    [InlineData(nameof(ShareKind.Root), 10)]
    public void Nothing_gets_past_the_fence(string kind, int runs) => Check(Enum.Parse<ShareKind>(kind), runs);

    [Fact]
    public void Nothing_beside_a_single_file_is_reached() =>
        Steps.Array[500].Check(4, steps => Run(ShareKind.Writable, steps, succeeded: [], oneFile: "f"));

    [Fact]
    [Trait("Duration", "Long")]
    public void Nothing_gets_past_the_fence_in_a_million_requests() => Check(ShareKind.Writable, 2000);

    private static void Check(ShareKind kind, int runs)
    {
        HashSet<MessageType> succeeded = [];
        Steps.Array[500].Check(runs, steps => Run(kind, steps, succeeded));

        // Requests that were all refused at the door would prove nothing.
        HashSet<MessageType> expected = [MessageType.Walk, MessageType.Read, MessageType.Readlink, MessageType.Readdir];
        if (kind == ShareKind.Writable)
        {
            expected.UnionWith(Enum.GetValues<MessageType>().Except([MessageType.Version, MessageType.Lerror]));
        }
        Assert.Superset(expected, succeeded);
    }

    private static void Run(ShareKind kind, Step[] steps, HashSet<MessageType> succeeded, string? oneFile = null)
    {
        using var share = new FakeShare(kind, Tight, oneFile) { AsOrdinaryUser = steps[0].Damage % 2 == 0 };
        var assertFenceHeld = FurnishAndWatch(share, kind, oneFile);
        var guest = new NinePGuest(share, MostFids);
        List<uint> known = [NinePGuest.Root];
        foreach (var step in steps)
        {
            var fresh = guest.NewFid();
            var fid = step.Pick(known, 0);
            var bytes = step.ToRequest(fid, step.Pick(known, 1), fresh).Bytes;
            var cut = step.Damage < 40 ? bytes[..(bytes.Length * step.Damage / 40)] : bytes;
            if (guest.Send(cut, room: step.Damage is >= 40 and < 80 ? (step.Damage - 40) * 4 : 8192) is not { Error: 0 } reply)
            {
                continue;
            }
            succeeded.Add(step.Type);
            Assert.DoesNotContain(FakeShare.Secret, Encoding.Latin1.GetString(reply.Body), StringComparison.Ordinal);
            if (step.Type is MessageType.Walk or MessageType.Xattrwalk or MessageType.Attach)
            {
                known.Add(fresh);
            }

            // So that the table is seldom full for long.
            if (known.Count > MostFids / 2)
            {
                guest.Clunk(known[1]);
                known.RemoveAt(1);
            }
        }

        Assert.InRange(guest.Server.FidCount, 0, MostFids);
        Assert.InRange(guest.Server.EntryCount, 0, MostFids);
        assertFenceHeld();
        guest.Do(NinePRequest.Version());
        Assert.Equal((0, 0), (guest.Server.FidCount, guest.Server.EntryCount));
        Assert.Equal((1, 1), (share.Server.NodeCount, share.Descriptors));
    }

    private sealed record Step(MessageType Type, int[] Fids, string[] Names, uint[] Numbers, int Damage)
    {
        // The share's own fid is only walked from and changed in, or a run would soon have nothing left to ask.
        private bool SparesRoot => Type is MessageType.Clunk or MessageType.Lopen or MessageType.Lcreate or MessageType.Xattrcreate
            or MessageType.Read or MessageType.Write or MessageType.Readdir or MessageType.Readlink;

        public uint Pick(List<uint> known, int which)
        {
            var choice = Fids[which];
            var recent = known[^(1 + (choice / 20 % Math.Min(known.Count, 6)))];
            return (choice % 20) switch
            {
                0 => recent + (uint)choice - 500,
                < 9 when !SparesRoot => NinePGuest.Root,
                _ => SparesRoot ? Math.Max(recent, 1) : recent,
            };
        }

        public NinePRequest ToRequest(uint fid, uint other, uint fresh)
        {
            var (a, b, c) = (Numbers[0], Numbers[1], Numbers[2]);
            var mode = (a * 0x9E37_79B9) >> 16;
            var request = new NinePRequest(Type, fid);
            var xattr = c % 3 == 0 ? "" : c % 2 == 0 ? Capability : $"user.{Names[0]}";
            return Type switch
            {
                MessageType.Attach => NinePRequest.Attach(fresh, c % 3),
                MessageType.Walk => NinePRequest.Walk(fid, b == 0 && fid != NinePGuest.Root ? fid : fresh, Names[..(int)((a + 1) % 3)]),
                MessageType.Lopen => request.With(a | (b == 0 ? 0x200u : 0)),
                MessageType.Lcreate => request.Named(Names[0]).With(new Lcreate((int)b, mode, c)),
                MessageType.Mkdir => request.Named(Names[0]).With(new Mkdir(mode, c)),
                MessageType.Mknod => request.Named(Names[0]).With(new Mknod(mode, 1, b, c)),
                MessageType.Symlink => request.Named(Names[0]).Named(Names[1]).With(c),
                MessageType.Link => request.With(other).Named(Names[0]),
                MessageType.Renameat => request.Named(Names[0]).With(other).Named(Names[1]),
                MessageType.Unlinkat => request.Named(Names[0]).With(a % 2 * 0x200),
                MessageType.Setattr => request.With(new Setattr((ChangedFields)b, mode, c, c, c & 0xFFFF, new(a, c), new(a, c))),
                MessageType.Read or MessageType.Readdir => request.With(new Extent(a % 2 * (long)(int)b, c < 5 ? 4096 : c)),
                MessageType.Write => request.With(new Extent(a % 2 * (a & 0xFFFF), b)).Data(FakeShare.RawSockets),
                MessageType.Xattrwalk => request.With(fresh).Named(xattr),
                MessageType.Xattrcreate => request.Named(xattr).With(new Xattrcreate(a, b)),
                _ => request.With((ulong)a).With((ulong)b),
            };
        }

        public override string ToString() => $"{Type} {string.Join(',', Fids)} {string.Join(',', Names)} {string.Join(',', Numbers)} {Damage}";
    }
}
