using Xunit.Sdk;

namespace MiniVmm.UnitTests.Abi;

/// <summary>The controls: the checker must notice each kind of difference.</summary>
public class CHeadersTests
{
    private enum Whence
    {
        Set = 0,
        End = 1,
    }

    [Fact]
    public void A_matching_struct_passes() => new CHeaders("poll.h").Struct<Matching>("struct pollfd").Check();

    [Fact]
    public void Swapped_fields_fail() =>
        AssertFails(new CHeaders("poll.h").Struct<Swapped>("struct pollfd"), "offsetof(struct pollfd, events) is 6");

    [Fact]
    public void A_narrow_field_fails() => AssertFails(new CHeaders("poll.h").Fields<Narrow>("struct pollfd"), "->fd) is 2");

    [Fact]
    public void A_wrong_constant_fails() => AssertFails(new CHeaders("stdio.h").Constants(typeof(Whence), "SEEK_"), "SEEK_END is 1");

    private static void AssertFails(CHeaders headers, string difference) =>
        Assert.Contains(difference, Assert.Throws<TrueException>(headers.Check).Message, StringComparison.Ordinal);

    private record struct Matching(int Fd, short Events, short Revents);

    private record struct Swapped(int Fd, short Revents, short Events);

    private record struct Narrow(short Fd);
}
