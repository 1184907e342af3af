namespace MiniVmm.Fuzz;

/// <summary>A parser under test.</summary>
internal interface IFuzzTarget
{
    /// <summary>Good inputs for the fuzzer to start from.</summary>
    IEnumerable<byte[]> Seeds { get; }

    /// <summary>May refuse the input with a <see cref="MiniVmmException"/>. Any other exception is a finding.</summary>
    void Run(byte[] input);
}

/// <summary>The parser did not crash, but gave a wrong result.</summary>
internal sealed class FindingException(string message) : Exception(message)
{
    public static void ThrowUnless(bool promise, string otherwise)
    {
        if (!promise)
        {
            throw new FindingException(otherwise);
        }
    }
}
