namespace MiniVmm.UnitTests.Promises;

public sealed class PublicApiTests
{
    /// <summary>The build holds each assembly to its two lists, so this holds it to each release.</summary>
    [Theory]
    [InlineData("4e0c565/api-devices.txt", "devices")]
    [InlineData("4e0c565/api-library.txt", "vmm/Library")]
    [InlineData("59af26d/api-devices.txt", "devices")]
    [InlineData("59af26d/api-library.txt", "vmm/Library")]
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
