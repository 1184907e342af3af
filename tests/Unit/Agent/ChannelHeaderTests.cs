using MiniVmm.Agent;
using MiniVmm.Agent.Copying;
using MiniVmm.Kit;
using MiniVmm.UnitTests.Abi;

namespace MiniVmm.UnitTests.Agent;

public sealed class ChannelHeaderTests
{
    [Fact]
    public void The_constants_match_the_c_header()
    {
        using var folder = new TemporaryFolder();
        KitSources.ExtractTo(folder.Path);

        new CHeaders(folder["guestkit/include/minivmm_channel.h"], folder["guestkit/init/builtins/archive.h"])
            .Constants(typeof(Frame), "CHANNEL_", (nameof(Frame.HeaderSize), "sizeof(struct frame_header)"), (nameof(Frame.MaxStartPayload), "CHANNEL_MAX_START"))
            .Constants(typeof(FrameType), "FRAME_")
            .Constants(typeof(StartOptions), "START_", (nameof(StartOptions.None), ""))
            .Constants(typeof(StreamKind), "KIND_")
            .Constants(typeof(RecordKind), "RECORD_")
            .Constants(typeof(TerminalMode), "MODE_", (nameof(TerminalMode.None), ""))
            .Struct<TerminalRecord>("struct terminal_record")
            .Struct<TerminalSize>("struct terminal_size")
            .Constants(typeof(ArchiveFormat), "ARCHIVE_")
            .Constants(typeof(EntryKind), "ENTRY_")
            .Struct<EntryHeader>("struct archive_entry")
            .Struct<ExtentHeader>("struct archive_extent")
            .Check();
    }
}
