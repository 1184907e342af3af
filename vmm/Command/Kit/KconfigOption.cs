using System.CommandLine;
using System.Text;
using MiniVmm.Cli.Streams;
using MiniVmm.Features;

namespace MiniVmm.Cli.Kit;

/// <summary><c>minivmm kit --kconfig</c>.</summary>
internal static class KconfigOption
{
    public static Option<bool> Flag { get; } = new("--kconfig") { Description = "Print a fragment for merge_config.sh with all that MiniVmm can use" };

    public static Task<int> PrintAsync(ParseResult parsed)
    {
        IEnumerable<Option> others = parsed.CommandResult.Command.Options.Where(option => option != Flag);
        if (others.FirstOrDefault(option => parsed.GetResult(option) is { Implicit: false }) is { } given)
        {
            throw new MiniVmmException($"{Flag.Name} builds nothing, so it cannot go with {given.Name}. Run one after the other.");
        }

        ProcessStream.Output.Write(Encoding.UTF8.GetBytes(ConfigFragment.Text()));
        return Task.FromResult(ExitStatus.Success);
    }
}
