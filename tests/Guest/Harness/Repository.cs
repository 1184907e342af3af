[assembly: CollectionBehavior(DisableTestParallelization = true)]

namespace MiniVmm.GuestTests.Harness;

/// <summary>The checkout under test.</summary>
internal static class Repository
{
    public static string Root { get; } = FindRoot(AppContext.BaseDirectory);

    /// <summary>The native command, which <c>make build</c> makes.</summary>
    public static string Executable { get; } = Path.Combine(Root, "out", "minivmm");

    /// <summary>A <c>PATH</c> on which <c>minivmm</c> is that command.</summary>
    public static string SearchPath { get; } =
        $"{Path.GetDirectoryName(Executable)}:{Environment.GetEnvironmentVariable("PATH")}:/usr/sbin:/sbin";

    public static string ReadDocs(params string[] pages) => string.Concat(pages.Select(page => File.ReadAllText($"{Root}/docs/{page}.md")));

    private static string FindRoot(string folder) =>
        File.Exists(Path.Combine(folder, "MiniVmm.sln")) ? folder : FindRoot(Path.GetDirectoryName(folder)!);
}
