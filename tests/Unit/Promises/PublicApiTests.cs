namespace MiniVmm.UnitTests.Promises;

public sealed class PublicApiTests
{
    /// <summary>The build holds each assembly to its two lists, so this holds it to the release.</summary>
    [Theory]
    [InlineData("api-devices.txt", "devices")]
    [InlineData("api-library.txt", "vmm/Library")]
    public void Each_released_member_is_still_public_in_its_assembly(string released, string project)
    {
        string[] current = [.. Lines($"{project}/PublicAPI.Shipped.txt"), .. Lines($"{project}/PublicAPI.Unshipped.txt")];

        Assert.All(Lines($"tests/Released/{released}"), member =>
        {
            Assert.Contains(member, current);
            Assert.DoesNotContain($"*REMOVED*{member}", current);
        });
    }

    private static string[] Lines(string path) => Checkout.Read(path).Split('\n', StringSplitOptions.RemoveEmptyEntries);
}
