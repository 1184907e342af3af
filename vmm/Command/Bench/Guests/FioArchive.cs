using MiniVmm.Agent.Copying;

namespace MiniVmm.Cli.Bench.Guests;

/// <summary>The host's fio as part of an initramfs. Its libraries come to 80 MB, which is too much for the command channel of every guest.</summary>
internal static class FioArchive
{
    public const string Program = "/bin/fio";

    public static async Task<string> PackAsync(Testbed testbed, CancellationToken cancellation)
    {
        (string links, string archive) = (testbed.InMemory("fio"), testbed.InMemory("fio.cpio"));
        if (!File.Exists(archive))
        {
            string fio = HostTool.Locate(HostTool.Fio);
            foreach ((string hostPath, string guestPath) in (await SharedLibraries.FindAsync([fio], StandardErrorLogger.Instance, cancellation)).Append(new(fio, Program)))
            {
                Directory.CreateDirectory(Path.GetDirectoryName(links + guestPath)!);
                File.CreateSymbolicLink(links + guestPath, Path.GetFullPath(hostPath));
            }

            await HostTool.RunAsync(["sh", "-ec", """cd "$1"; find . -mindepth 1 | cpio -o -H newc --dereference --io-size=1048576 >"$2" """, "sh", links, archive], cancellation);
        }

        return archive;
    }
}
