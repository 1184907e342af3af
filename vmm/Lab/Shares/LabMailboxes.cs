using MiniVmm.Devices.Host;

namespace MiniVmm.Lab.Shares;

/// <summary>
/// The emulated devices by which a share's requests leave the lab: shared memory for the mailboxes, and a port for each doorbell.
/// Over 9p a request would take several trips, and could not use an unlinked file, a hole or the flags of a rename.
/// </summary>
internal static class LabMailboxes
{
    public static IEnumerable<string> EmulatorArguments(MailboxServer? mailboxes) => mailboxes is null ? [] :
    [
        "-object", $"memory-backend-file,id=mailboxes,share=on,size={mailboxes.Bytes},mem-path={PathOf(mailboxes.Memory)}",
        "-device", "ivshmem-plain,memdev=mailboxes",
        .. mailboxes.Doorbells.SelectMany((doorbell, index) => new[]
        {
            "-chardev", $"file,id=doorbell{index},append=on,path={PathOf(doorbell)}",
            "-device", $"isa-debugcon,chardev=doorbell{index},iobase={Mailbox.FirstPort + index}",
        }),
    ];

    private static string PathOf(Descriptor ours) => $"/proc/{Environment.ProcessId}/fd/{ours.Number}";
}
