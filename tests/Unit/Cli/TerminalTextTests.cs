using System.Buffers;
using System.Text;
using MiniVmm.Cli.Streams;
using MiniVmm.Text;

namespace MiniVmm.UnitTests.Cli;

public sealed class TerminalTextTests
{
    [Theory]
    [InlineData("ls\u0003x", "ls\u0003x", true)]
    [InlineData("\u0001\u0001x", "\u0001x", true)]
    [InlineData("\u0001e", "\u0001e", true)]
    [InlineData("ab\u0001x", "ab", false)]
    public void Only_the_escape_is_kept_from_the_guest_even_key_by_key(string typed, string passed, bool goesOn)
    {
        var (filter, guest) = (new EscapeFilter(), new ArrayBufferWriter<byte>());

        Assert.Equal(goesOn, typed.All(key => filter.Pass([(byte)key], guest)));
        Assert.Equal(passed, Encoding.ASCII.GetString(guest.WrittenSpan));
    }

    [Fact]
    public void Text_cannot_steer_a_terminal() =>
        Assert.Equal("é\t\\x1b[2J\\x9b\\x0d\\x202e\n", PrintableText.Of("é\t\u001b[2J\u009b\r\u202e\n"));

    [Fact]
    public void The_consoles_tail_is_its_last_lines_however_much_came_before()
    {
        var tail = new LastLines();
        for (int line = 1; line <= 10_000; line++)
        {
            tail.Append(Encoding.ASCII.GetBytes($"line {line}\r\n"));
        }

        Assert.Equal(Enumerable.Range(9941, 60).Select(line => $"  | line {line}"), tail.ToString().Split('\n'));
    }

    [Theory]
    [InlineData("[ 4.4] Kernel panic - not syncing: sysrq triggered crash")]
    [InlineData("[ 4.4] BUG: kernel NULL pointer dereference, address: 0000000000000000")]
    [InlineData("[ 4.4] Oops: int3: 0000 [#1]")]
    [InlineData("[ 4.4] kernel BUG at mm/slub.c:1!")]
    public async Task A_long_backtrace_does_not_hide_its_cause(string cause)
    {
        string[] frames = [.. Enumerable.Range(1, 100).Select(frame => $" ? frame{frame}")];
        using var console = new MemoryStream(Encoding.ASCII.GetBytes(string.Join("\r\n", ["booted", cause, .. frames])));

        string[] expected = [cause, "...", .. frames[^60..]];
        Assert.Equal(expected.Select(line => $"  | {line}"), (await LastLines.ReadAsync(console)).Split('\n'));
    }
}
