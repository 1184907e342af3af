using System.Diagnostics;

namespace MiniVmm.GuestTests.Harness;

/// <summary>
/// The command and the kit of a user who is not root. One copy serves the whole test run, so only that user's first lab has to boot.
/// </summary>
internal static class OrdinaryUser
{
    private const string Install = """
        mkdir bin; cp "$(dirname "$(command -v minivmm)")"/*.so "$(command -v minivmm)" bin
        parts=$(minivmm kit)
        if [ "$(id -u)" = 0 ]; then
            copy=kit/${parts##*/}; mkdir -p $copy
            cp -al "$parts"/* $copy 2>/dev/null || { rm -rf $copy/*; cp -a "$parts"/* $copy; }
            find . -type d -exec chown 65534:65534 {} +
        else
            ln -s "$(dirname "$parts")" kit
        fi
        """;

    private static readonly Lazy<(Scratch Folder, Process Cleaner)> Installed = new(InstallForThisRun);

    /// <summary>Holds <c>bin</c> and <c>kit</c>.</summary>
    public static string Folder => Installed.Value.Folder.Path;

    private static (Scratch, Process) InstallForThisRun()
    {
        var folder = new Scratch();

        // Its input ends when this process does, however that ends.
        Process cleaner = Process.Start(new ProcessStartInfo("/bin/sh", ["-c", """trap '' HUP INT TERM; exec >/dev/null 2>&1; cat; rm -rf "$0" """, folder.Path])
        {
            RedirectStandardInput = true,
        })!;
        ThisHost.Shell(Install, folder).Expect();
        return (folder, cleaner);
    }
}
