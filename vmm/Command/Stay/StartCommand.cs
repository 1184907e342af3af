using System.CommandLine;
using System.CommandLine.Parsing;
using System.Net.Sockets;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Run;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Staying;

namespace MiniVmm.Cli.Stay;

/// <summary><c>minivmm start</c>: has a process of its own hold the guest, and passes on what that says until the guest is ready.</summary>
internal static class StartCommand
{
    private const string HolderSubcommand = "hold";

    private static readonly GuestName Name = new("What exec, stop and the rest call the guest, and its host name");

    public static Command Create()
    {
        var command = new Command("start", "Boot a guest that stays until it is stopped") { Name, RunCommand.From };
        RunOptions.AddTo(command);
        command.SetAction((parsed, _) => EndingSignals.RunAsync(signals => StartAsync(Name.Read(parsed), OrderOf(parsed), signals.Token)));
        return command;
    }

    /// <summary>The hidden subcommand of that process. Its argument is there for <c>ps</c> to show.</summary>
    public static Command CreateHolder()
    {
        var command = new Command(HolderSubcommand) { new Argument<string>("NAME") };
        command.Hidden = true;
        command.SetAction((parsed, _) => Holder.RunAsync(arguments =>
        {
            ParseResult start = parsed.RootCommandResult.Command.Parse(arguments, new ParserConfiguration { ResponseFileTokenReplacer = null });
            return RunOptions.Read(start, words: [], name: Name.Read(start), from: RunCommand.From.Text(start));
        }));
        return command;
    }

    /// <summary>With no options, a guest that was cut comes back as it was set up.</summary>
    private static StartOrder OrderOf(ParseResult parsed)
    {
        var order = new StartOrder(ProcessStrings.Arguments, ProcessStrings.Environment, HostFiles.FullPath("."));
        bool hasOptions = parsed.Tokens.Any(token => token.Type == TokenType.Option);
        GuestRecord? earlier = hasOptions ? null : GuestFolder.Open().List().Find(guest => guest.Name == Name.Read(parsed));
        return earlier is { State: GuestState.Cut } ? order with { Arguments = earlier.Arguments, Folder = earlier.Folder } : order;
    }

    private static async Task<int> StartAsync(string name, StartOrder order, CancellationToken cancellation)
    {
        (Socket tether, Socket farTether) = SocketPair.Create();
        (Socket words, Socket farWords) = SocketPair.Create();
        await using var link = new NetworkStream(tether, ownsSocket: true);
        await using var messages = new NetworkStream(words, ownsSocket: true);
        SpawnedProcess holder;
        using (farTether)
        using (farWords)
        {
            string[] environment = [.. order.Environment.Select(variable => ByteText.Decode(variable))];
            holder = new SpawnedProcess([Environment.ProcessPath!, HolderSubcommand, name], environment, farTether.SafeHandle, farWords.SafeHandle);
        }

        Task relaying = RelayAsync(messages);
        await GuestJson.SendAsync(link, order, StayJson.Default.StartOrder, CancellationToken.None);

        // A start that is interrupted leaves no guest: the holder ends when it hears nothing more.
        byte[] status = new byte[1];
        int count;
        await using (cancellation.Register(() => tether.Shutdown(SocketShutdown.Send)))
        {
            count = await link.ReadAsync(status, CancellationToken.None);
        }

        await relaying;
        if (count == 0)
        {
            throw new MiniVmmException($"The guest's process ended with {holder.Reap()} as it started. Run 'minivmm doctor' to check this host.");
        }

        if (status[0] != ExitStatus.Success)
        {
            cancellation.ThrowIfCancellationRequested();
        }

        return status[0];
    }

    private static async Task RelayAsync(Stream messages)
    {
        using var reader = new StreamReader(messages, leaveOpen: true);
        while (await reader.ReadLineAsync() is { } line)
        {
            StandardErrorLogger.Write($"{line}\n");
        }
    }
}
