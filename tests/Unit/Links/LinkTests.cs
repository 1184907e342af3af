using System.Diagnostics;
using System.Text;
using CsCheck;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Links;
using MiniVmm.Devices.Net;
using MiniVmm.Links;
using MiniVmm.UnitTests.Driver;
using MiniVmm.UnitTests.Net;

namespace MiniVmm.UnitTests.Links;

/// <summary>A frame that must not arrive is followed by one that must, on the same way, so no test waits to see nothing.</summary>
public sealed class LinkTests : IDisposable
{
    private readonly TemporaryFolder _folder = new();
    private readonly Disposables _nodes = new();

    public void Dispose()
    {
        _nodes.Dispose();
        _folder.Dispose();
    }

    [Fact]
    public void A_frame_goes_to_its_card_alone_and_a_broadcast_to_all_on_the_link()
    {
        var (a, b, c) = (Join("a"), Join("b"), Join("c"));
        var (stranger, its) = (Join("b", link: "other"), Join("d", link: "other"));
        c.Send(b, "for b");
        c.Send(null, "for all");
        c.AwaitPort();
        its.Send(stranger, "own");

        Assert.Equal(("for b", "for all", "for all", "own"), (b.Receive(), b.Receive(), a.Receive(), stranger.Receive()));
        Assert.NotEqual(b.Address.Subnet, stranger.Address.Subnet);
    }

    [Fact]
    public void A_partition_parts_its_groups_and_leaves_a_guest_in_none_alone()
    {
        var (a, b, c, free) = (Join("a"), Join("b"), Join("c"), Join("free"));
        Give(new LinkOrder { Groups = [["a", "c"], ["b"]] });
        c.Send(null, "parted");
        Assert.Equal(("parted", "parted"), (a.Receive(), free.Receive()));
        c.AwaitPort();
        Give(new LinkOrder { Heals = true });
        c.Send(b, "healed");

        Assert.Equal("healed", b.Receive());
    }

    [Fact]
    public void A_seed_decides_which_frames_are_lost()
    {
        var (a, b) = (Join("a"), Join("b"));
        List<string> Survivors(int seed)
        {
            Give(new LinkOrder { Loss = 0.25, Seed = seed });
            for (var frame = 0; frame < 1000; frame++)
            {
                b.Send(a, $"{frame}");
            }
            b.AwaitPort();
            Give(new LinkOrder { Heals = true });
            b.Send(a, "end");
            List<string> survivors = [];
            while (a.Receive() is not "end" and var text)
            {
                survivors.Add(text);
            }
            return survivors;
        }

        var first = Survivors(seed: 1);

        Assert.InRange(first.Count, 700, 800);
        Assert.Equal(first, Survivors(seed: 1));
        Assert.NotEqual(first, Survivors(seed: 2));
    }

    [Fact]
    public void A_delay_holds_frames_in_order_and_healing_lets_them_go()
    {
        var (a, b) = (Join("a"), Join("b"));
        Give(new LinkOrder { Delay = TimeSpan.FromMilliseconds(100) });
        var clock = Stopwatch.StartNew();
        b.Send(a, "late");
        Assert.Equal("late", a.Receive());
        Assert.True(clock.ElapsedMilliseconds >= 100);

        Give(new LinkOrder { Delay = LinkOrder.LongestDelay });
        b.Send(a, "first");
        b.Send(a, "second");
        b.AwaitPort();
        Give(new LinkOrder { Heals = true });
        Assert.Equal(("first", "second"), (a.Receive(), a.Receive()));
    }

    [Fact]
    public void A_guest_that_takes_nothing_or_is_gone_holds_up_no_other()
    {
        var (stuck, gone, b, a) = (Join("stuck"), Join("gone"), Join("b"), Join("a"));
        gone.Dispose();
        var large = new string('x', NetLimits.Mtu);
        for (var frame = 0; frame < 300; frame++)
        {
            a.Send(null, large);
            Assert.Equal(large, b.Receive());
        }

        Assert.Equal(large, stuck.Receive());
    }

    [Fact]
    public void A_guest_that_was_cut_keeps_its_link_its_address_and_the_faults_until_it_is_forgotten()
    {
        var (a, b) = (Join("a"), Join("b"));
        Give(new LinkOrder { Groups = [["a"], ["b"]] });
        a.Links.ExpectReturn();
        a.Dispose();
        b.Dispose();
        var again = Join("a");
        using (var link = LinkFolder.Open("lan", creates: false, _folder.Path))
        {
            Assert.Equal(a.Address, again.Address);
            Assert.True(link.Table.Faults.Parts(a.Address.Seat, b.Address.Seat));
        }
        again.Links.ExpectReturn();
        again.Dispose();
        LinkFolder.Forget("a", _folder.Path);

        Assert.Empty(Directory.GetFileSystemEntries(_folder["links"]));
    }

    [Fact]
    public void What_makes_no_sense_is_refused_by_name()
    {
        Join("a");
        Join("b");
        static string Refusal(Action action) => Assert.Throws<MiniVmmException>(action).Message;

        Assert.Contains("names the guest 'a' twice", Refusal(() => Give(new LinkOrder { Groups = [["a"], ["b", "a"]] })));
        Assert.Contains("no guest named 'z'. Use those that it has: a, b.", Refusal(() => Give(new LinkOrder { Groups = [["a"], ["z"]] })));
        Assert.Contains("two groups or more", Refusal(() => Give(new LinkOrder { Groups = [["a", "b"]] })));
        Assert.Contains("no chance of loss", Refusal(() => Give(new LinkOrder { Loss = double.NaN })));
        Assert.Contains("no link named 'wan'. Use one of yours: lan.", Refusal(() => LinkFolder.Open("wan", creates: false, _folder.Path)));
        Assert.Contains("has a guest named 'A' already", Refusal(() => Join("A")));
        Assert.Contains("'../up' cannot name a link", Refusal(() => Join("c", link: "../up")));
    }

    [Theory]
    [InlineData("Late.Comer", 1, false, 0, true)]
    [InlineData("late.comer", 28, false, 0, false)]
    [InlineData("late", 1, false, 3, false)]
    [InlineData("late", 1, true, 5, false)]
    public void The_resolver_knows_a_later_guest_and_leaves_other_names_to_the_network(string name, byte type, bool hasNetwork, int verdict, bool hasAddress)
    {
        var first = _nodes.Add(new FakeNode(_folder.Path, "lan", "first", hasNetwork));
        var late = Join("late.comer");
        first.SendFrame(Question(first, name, type));
        var answer = first.ReceiveFrame()[42..];

        Assert.Equal((0x12, verdict, hasAddress ? 1 : 0), (answer[0], answer[3] & 0xF, answer[7]));
        Assert.Equal(hasAddress, answer.AsSpan().EndsWith(FakeNode.MacOf(late.Address).AsSpan(2)));
    }

    [Fact]
    public void Hostile_frames_never_cross_a_partition_and_never_stop_the_port()
    {
        var (victim, hostile) = (Join("victim"), Join("hostile"));
        Give(new LinkOrder { Groups = [["victim"], ["hostile"]] });
        var resolver = new LinkResolver(hostile.Address with { Seat = LinkAddress.ResolverSeat }, [], isOnlyResolver: true);
        byte[][] models =
        [
            Question(hostile, "victim", type: 1),
            Question(hostile, string.Join('.', Enumerable.Repeat(new string('n', 62), 4)), type: 1),
            [.. Packets.Announcement[..^4], 10, 77, hostile.Address.Subnet, LinkAddress.ResolverSeat],
            [.. FakeNode.MacOf(victim.Address), .. FakeNode.MacOf(victim.Address), .. new byte[60]],
        ];
        var answers = 0;
        Gen.Select(Gen.OneOfConst(models), Gen.Select(Gen.Int[0, 999], Gen.Byte).Array[0, 4], Gen.Int[0, 999], Gen.UShort[0, 2000].Array[2]).Check(5000, input =>
        {
            var (model, changes, cut, checksum) = input;
            var frame = model[..Math.Min(cut, model.Length)];
            foreach (var (at, value) in frame is [] ? [] : changes)
            {
                frame[at % frame.Length] = value;
            }
            var unfinished = checksum[0] < 400 ? new UnfinishedChecksum(checksum[0], (ushort)(checksum[1] % 64)) : default;
            hostile.SendFrame(frame, unfinished);
            var isSound = frame.Length >= NetLimits.EthernetHeader && unfinished.TryFinish(frame);
            if (isSound && resolver.IsAsked(frame) && resolver.Answer(frame, new byte[LinkResolver.Room]) > 0)
            {
                Assert.Equal(frame[6..12], hostile.ReceiveFrame()[..6]);
                answers++;
            }
        });
        hostile.AwaitPort();
        Give(new LinkOrder { Heals = true });
        hostile.Send(victim, "healed");

        Assert.Equal("healed", victim.Receive());
        Assert.InRange(answers, 1000, 4000);
    }

    private static byte[] Question(FakeNode node, string name, byte type)
    {
        var resolver = node.Address with { Seat = LinkAddress.ResolverSeat };
        var labels = name.Split('.').SelectMany(label => Encoding.ASCII.GetBytes((char)label.Length + label));
        var datagram = Packets.Datagram(resolver.Number, 4000, 53, [0x12, 0x34, 1, 0, 0, 1, .. new byte[6], .. labels, 0, 0, type, 0, 1]);
        return [.. FakeNode.MacOf(resolver), .. Packets.Ip(Packets.Udp, resolver.Number, datagram)[6..]];
    }

    private FakeNode Join(string name, string link = "lan") => _nodes.Add(new FakeNode(_folder.Path, link, name));

    private void Give(LinkOrder order)
    {
        using var link = LinkFolder.Open("lan", creates: false, _folder.Path);
        order.Apply(link);
    }
}
