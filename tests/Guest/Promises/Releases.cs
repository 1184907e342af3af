using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Promises;

/// <summary>The folders of <c>tests/Released</c>, each with what one release had.</summary>
internal static class Releases
{
    public const string First = "4e0c565";
    public const string Second = "59af26d";

    public static string[] All => [First, Second];

    public static string PathOf(string release, string file) => $"{Repository.Root}/tests/Released/{release}/{file}";
}
