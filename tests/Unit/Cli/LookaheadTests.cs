using MiniVmm.Devices.Host;
using Tmds.Linux;

namespace MiniVmm.UnitTests.Cli;

public sealed class LookaheadTests
{
    [Theory]
    [InlineData("file")]
    [InlineData("pipe")]
    [InlineData("socket")]
    public void What_is_not_taken_is_left_for_the_next_reader(string kind)
    {
        using var folder = new TemporaryFolder();
        folder.Shell("mkfifo pipe; touch file");
        (Descriptor reader, Descriptor writer) = kind == "socket"
            ? Descriptor.SocketPair()
            : (Descriptor.TryOpen(folder[kind], LibC.O_RDONLY | LibC.O_NONBLOCK)!, Descriptor.TryOpen(folder[kind], LibC.O_WRONLY)!);
        using (writer)
        {
            writer.Write("0123"u8);
            writer.Write("456789"u8);
        }

        using Descriptor source = reader;
        using Lookahead lookahead = Lookahead.TryOpen(source)!;
        byte[] seen = new byte[3], rest = new byte[10];

        Assert.Equal("012"u8, seen.AsSpan(0, lookahead.Peek(skipped: 0, seen)));
        Assert.Equal("345"u8, seen.AsSpan(0, lookahead.Peek(skipped: 3, seen)));
        lookahead.Take(2);
        Assert.Equal("89"u8, seen.AsSpan(0, lookahead.Peek(skipped: 6, seen)));
        Assert.Equal(0, lookahead.Peek(skipped: 8, seen));
        Assert.Equal("23456789"u8, rest.AsSpan(0, source.Read(rest)));
        Assert.Equal(0, lookahead.Peek(skipped: 0, seen));
    }
}
