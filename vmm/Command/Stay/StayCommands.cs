using System.CommandLine;

namespace MiniVmm.Cli.Stay;

/// <summary>The subcommands for guests that have a name.</summary>
internal static class StayCommands
{
    /// <summary>They follow <c>run</c> in the help.</summary>
    public static void AddTo(RootCommand root)
    {
        foreach ((int index, Command command) in Create().Index())
        {
            root.Subcommands.Insert(1 + index, command);
        }
    }

    private static Command[] Create() =>
    [
        StartCommand.Create(),
        StartCommand.CreateHolder(),
        ExecCommand.Create(),
        ListCommand.Create(),
        StopCommand.Create(),
        CheckpointCommand.Create(),
        LinkCommand.Create(),
        PowerCommands.CreatePause(),
        PowerCommands.CreateResume(),
        PowerCommands.CreateCut(),
    ];
}
