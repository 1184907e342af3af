using System.Text.Json;
using MiniVmm.Agent;
using MiniVmm.Kit;

namespace MiniVmm.UnitTests.Agent;

public sealed class ChannelHeaderTests
{
    [Fact]
    public void The_constants_match_the_c_header()
    {
        static IEnumerable<(string, int)> Members<T>(string prefix)
            where T : struct, Enum =>
            Enum.GetValues<T>().Select(value => (prefix + JsonNamingPolicy.SnakeCaseUpper.ConvertName($"{value}"), Convert.ToInt32(value, null)))
                .Where(member => member.Item2 != 0);

        (string Name, int Value)[] constants =
        [
            ("CHANNEL_VERSION", Frame.Version), ("CHANNEL_WINDOW", Frame.Window), ("CHANNEL_MAX_COMMANDS", Frame.MaxCommands),
            ("CHANNEL_MAX_PAYLOAD", Frame.MaxPayload), ("CHANNEL_MAX_START", Frame.MaxStartPayload),
            ("sizeof(struct frame_header)", Frame.HeaderSize),
            .. Members<FrameType>("FRAME_"), .. Members<StartOptions>("START_"),
        ];
        using var folder = new TemporaryFolder();
        KitSources.ExtractTo(folder.Path);
        folder.Write("values.c", $"int main(void) {{ {string.Concat(constants.Select(constant => $"printf(\"%d \", (int){constant.Name});"))} }}");

        var values = folder.Shell("gcc -include stdio.h -include guestkit/include/minivmm_channel.h values.c && ./a.out");

        Assert.Equal(string.Concat(constants.Select(constant => $"{constant.Value} ")), values);
    }
}
