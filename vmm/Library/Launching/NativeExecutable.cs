namespace MiniVmm.Launching;

/// <summary>The native <c>minivmm</c>, which runs a machine in the lab and a network's stack.</summary>
internal static class NativeExecutable
{
    /// <summary>The NuGet package puts it beside the library, in one of two places.</summary>
    public static string? Location { get; set; } = Array.Find(
        [Path.Combine(AppContext.BaseDirectory, "runtimes/linux-x64/native/minivmm"), Path.Combine(AppContext.BaseDirectory, "minivmm")],
        File.Exists);

    /// <param name="user">What needs it, to begin a sentence with.</param>
    public static string For(string user) => Location ?? throw new MiniVmmException(
        $"{user} needs the native minivmm, which is not in {AppContext.BaseDirectory}. Reference the MiniVmm NuGet package, which puts it there.");
}
