using System.Text;
using MiniVmm.Text;

namespace MiniVmm.GuestTests.Harness;

/// <summary>How a command ended, and what it wrote.</summary>
internal sealed record Outcome(int Status, byte[] OutputBytes, string Error)
{
    public string Output => Encoding.UTF8.GetString(OutputBytes);

    /// <summary>Asserts the exit status, and shows both streams if it is another.</summary>
    public Outcome Expect(int status = 0)
    {
        Assert.True(Status == status, $"Expected status {status}, but got {this}");
        return this;
    }

    public override string ToString() => $"status {Status}\n--- output\n{EndOf(Output)}\n--- error\n{EndOf(Error)}";

    private static string EndOf(string text) => PrintableText.Of(text[Math.Max(0, text.Length - 6000)..]);
}
