using MiniVmm.Agent;

namespace MiniVmm.Sharing;

/// <summary>Loads the modules that <see cref="VmOptions.Modprobe"/> names.</summary>
internal static class GuestModules
{
    /// <summary>The kit's modules come first. A root may hold more of its own, and a modprobe for them.</summary>
    private const string Script = """
        cause=$(/dev/.kit/sbin/kit-modprobe "$1" 2>&1) && exit
        [ -x /sbin/modprobe ] && /sbin/modprobe "$1" 2>/dev/null && exit
        case $cause in
        *"not found"*) echo "its kernel has no such module. Check the name, or give the kernel's modules with --modules." ;;
        *) echo "${cause#modprobe: }. --verbose shows the kernel's log." ;;
        esac >&2
        exit 1
        """;

    /// <summary>Whether this could be a module's name or alias, and not an option of modprobe's or a path.</summary>
    public static bool IsName(string? text) =>
        text is [not '-', ..] && text.All(letter => char.IsAsciiLetterOrDigit(letter) || letter is '_' or '-' or ':' or '.');

    /// <summary>Call it once the guest is on its final root.</summary>
    public static async Task LoadAsync(AgentClient agent, IEnumerable<string> names, CancellationToken cancellation)
    {
        foreach (string name in names)
        {
            await SetUpStep.RunAsync(agent, $"load the module '{name}'", CommandRequest.KitScript(Script, name), cancellation);
        }
    }
}
