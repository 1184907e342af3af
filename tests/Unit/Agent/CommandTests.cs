using System.Text;
using MiniVmm.Agent;

namespace MiniVmm.UnitTests.Agent;

public sealed class CommandTests : IAsyncLifetime
{
    private NativeAgent _agent = null!;

    public async Task InitializeAsync() => _agent = await NativeAgent.StartAsync();

    public Task DisposeAsync() => _agent.DisposeAsync().AsTask();

    [Fact]
    public async Task Binary_input_of_many_windows_comes_back_on_both_outputs()
    {
        var data = new byte[3_000_001];
        new Random(1).NextBytes(data);
        using MemoryStream output = new(), error = new();

        using var command = _agent.Client.Start(CommandRequest.Of("tee", "/dev/stderr"));

        Assert.Equal(0, await command.RelayAsync(new MemoryStream(data), output, error, default));
        Assert.Equal(data, output.ToArray());
        Assert.Equal(data, error.ToArray());
    }

    [Fact]
    public async Task Arguments_arrive_as_the_bytes_that_were_given()
    {
        byte[][] arguments = [[], "it's \"so\"\n$HOME *"u8.ToArray(), "größe 日本"u8.ToArray(), [0xff, 0xfe], [.. Enumerable.Repeat((byte)'x', 100_000)]];

        var result = await RunAsync(new CommandRequest(["printf"u8.ToArray(), "%s|"u8.ToArray(), .. arguments]));

        Assert.Equal(arguments.SelectMany(argument => argument.Append((byte)'|')), result.Output);
    }

    [Fact]
    public async Task Variables_and_the_folder_are_set()
    {
        var result = await RunAsync(Shell("echo \"$A\" $(pwd)") with { Environment = ["A=b=c d"u8.ToArray()], WorkingDirectory = "/usr" });

        Assert.Equal("b=c d /usr\n", Encoding.UTF8.GetString(result.Output));
    }

    [Theory]
    [InlineData(@"printf '#! /no/bash -e\n' >program", "the guest has no /no/bash. Add --copy-in /no/bash")]
    [InlineData(@"printf '#!/no/python\n' >first; chmod +x first; echo \#!$PWD/first >program", "the guest has no /no/python.")]
    [InlineData(@"printf '#!/bin/sh\r\n' >program", "carriage return")]
    [InlineData("echo 'int main(void) {}' | gcc -xc -o program - -Wl,--dynamic-linker=/no/ld.so", "the guest has no /no/ld.so.")]
    public async Task A_missing_interpreter_is_named(string making, string complaint)
    {
        using var folder = new TemporaryFolder();
        folder.Shell($"{making}; chmod +x program");

        foreach (string program in new[] { folder["program"], "program" })
        {
            var result = await RunAsync(CommandRequest.Of(program) with { Environment = [Encoding.UTF8.GetBytes($"PATH=/bin:{folder.Path}")] });

            Assert.Equal(126, result.Status);
            Assert.Contains(complaint, Encoding.UTF8.GetString(result.Error));
        }
    }

    [Theory]
    [InlineData("no-such-user", "/etc/passwd has no user 'no-such-user'")]
    [InlineData("4294967295", "has no user '4294967295'")]
    [InlineData("root:no-such-group", "/etc/group has no group 'no-such-group'")]
    public async Task An_unknown_user_or_group_is_named(string user, string complaint)
    {
        var result = await RunAsync(CommandRequest.Of("true") with { User = user });

        Assert.Equal(125, result.Status);
        Assert.Contains(complaint, Encoding.UTF8.GetString(result.Error));
    }

    [Theory]
    [InlineData(7, "", "/", "sh", "-c", "exit 7")]
    [InlineData(137, "", "/", "sh", "-c", "kill -9 $$")]
    [InlineData(127, "cannot run 'no-such-program'", "/", "no-such-program")]
    [InlineData(126, "Permission denied", "/", "/etc/passwd")]
    [InlineData(125, "working directory '/no/such'", "/no/such", "true")]
    public async Task The_status_says_how_it_ended(int status, string complaint, string folder, params string[] arguments)
    {
        var result = await RunAsync(CommandRequest.Of(arguments) with { WorkingDirectory = folder });

        Assert.Equal(status, result.Status);
        Assert.Contains(complaint, Encoding.UTF8.GetString(result.Error));
    }

    [Fact]
    public async Task A_signal_reaches_the_whole_process_group()
    {
        using var command = _agent.Client.Start(Shell("trap 'echo parent' TERM; sh -c 'echo ready; exec sleep 1000'; exit $?"));
        using var output = new StreamReader(command.Output);
        Assert.Equal("ready", await output.ReadLineAsync());

        command.Signal(15);

        Assert.Equal("parent", await output.ReadLineAsync());
        Assert.Equal(143, await command.Exited);
    }

    [Fact]
    public async Task A_terminal_has_a_size_that_can_change_and_turns_control_c_into_a_signal()
    {
        using var command = _agent.Client.Start(Shell("stty -echo; stty size; read line; exec sh -c 'stty size; exec sleep 1000'") with { Terminal = new(24, 80) });
        using var output = new StreamReader(command.Output);
        Assert.Equal("24 80", await output.ReadLineAsync());

        command.Resize(new TerminalSize(50, 132));
        await command.Input.WriteAsync("\n"u8.ToArray());
        Assert.Equal("50 132", await output.ReadLineAsync());

        await command.Input.WriteAsync("\u0003"u8.ToArray());
        Assert.Equal(130, await command.Exited);
    }

    [Fact]
    public async Task Standard_error_can_stay_a_pipe_beside_a_terminal()
    {
        var result = await RunAsync(Shell("[ -t 1 ] && echo out; [ -t 2 ] || echo err >&2; cat") with { Terminal = new(24, 80), SeparateError = true });

        Assert.Equal("out\r\n"u8, result.Output);
        Assert.Equal("err\n"u8, result.Error);
    }

    [Fact]
    public async Task A_command_on_a_terminal_stops_at_control_z_and_goes_on_when_told()
    {
        var stopped = new TaskCompletionSource();
        using var command = _agent.Client.Start(Shell("stty -echo; echo ready; read line; echo got $line") with { Terminal = new(24, 80) });
        command.Stopped = stopped.SetResult;
        using var output = new StreamReader(command.Output);
        Assert.Equal("ready", await output.ReadLineAsync());

        await command.Input.WriteAsync("\u001a"u8.ToArray());
        await stopped.Task;
        command.Signal(18);
        await command.Input.WriteAsync("more\n"u8.ToArray());

        Assert.Equal("got more", await output.ReadLineAsync());
        Assert.Equal(0, await command.Exited);
    }

    [Theory]
    [InlineData("exit 130", 130, null, false)]
    [InlineData("exit 130", 130, null, true)]
    [InlineData("kill -INT $$", 130, 2, false)]
    [InlineData("kill -INT $$", 130, 2, true)]
    [InlineData("kill -KILL $$", 137, 9, true)]
    public async Task A_death_by_a_signal_is_told_from_an_exit(string script, int status, int? signal, bool onTerminal)
    {
        using var command = _agent.Client.Start(Shell(script) with { Terminal = onTerminal ? new(24, 80) : null });

        Assert.Equal((status, signal), (await command.Exited, command.FatalSignal));
    }

    [Theory]
    [InlineData("true", 0)]
    [InlineData("head -c 5", 5)]
    [InlineData("head -c 100000; exec <&-; sleep 0.05", 100_000)]
    [InlineData("cat", 200_000)]
    public async Task Counted_input_is_credited_only_as_far_as_it_was_read(string script, long read)
    {
        using var command = _agent.Client.Start(Shell(script) with { Streams = (StreamKind.CountedPipe, default, default) });

        await command.RelayWithFeederAsync(
            async stop =>
            {
                await command.Input.WriteAsync(new byte[200_000], stop);
                while (command.Input.Credited is < 200_000 and long credited)
                {
                    await command.Input.AwaitCreditAsync(credited);
                }

                await command.Input.DisposeAsync();
            },
            Stream.Null,
            Stream.Null,
            default);

        Assert.Equal(read, command.Input.Credited);
    }

    [Fact]
    public async Task One_stream_for_both_outputs_keeps_their_order()
    {
        using var both = new MemoryStream();
        var asked = new GuestCommand("sh", "-c", "for i in $(seq 200); do echo o$i; echo e$i >&2; done") { Output = both, Error = both };

        using var command = _agent.Client.Start(asked.ToRequest());
        await command.RelayAsync(null, both, both, default);

        Assert.Equal(string.Concat(Enumerable.Range(1, 200).Select(i => $"o{i}\ne{i}\n")), Encoding.UTF8.GetString(both.ToArray()));
    }

    [Fact]
    public async Task Output_that_its_stream_cannot_store_is_an_error()
    {
        await using var full = new FileStream("/dev/full", FileMode.Open, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0);
        using var command = _agent.Client.Start(CommandRequest.Of("echo", "lost"));

        var failure = await Assert.ThrowsAsync<MiniVmmException>(() => command.RelayAsync(null, full, Stream.Null, default));

        Assert.Contains("No space left", failure.Message);
    }

    [Fact]
    public async Task An_unread_command_holds_up_no_other_and_loses_nothing()
    {
        using var unread = _agent.Client.Start(CommandRequest.Of("head", "-c", "5000000", "/dev/zero"));

        var others = await Task.WhenAll(Enumerable.Range(0, 50).Select(status => RunAsync(Shell($"exit {status}"))));
        await _agent.Client.PingAsync(default);

        Assert.Equal(Enumerable.Range(0, 50), others.Select(other => other.Status));
        Assert.False(unread.Exited.IsCompleted);
        Assert.Equal(5_000_000, (await unread.CaptureAsync(default)).Output.Length);
    }

    [Theory]
    [InlineData("exec 3<&0; cat <&3 & echo done")]
    [InlineData("yes >&2 & echo done")]
    public async Task A_background_process_does_not_keep_the_command_from_ending(string script)
    {
        using var command = _agent.Client.Start(Shell(script));

        var outputs = await Task.WhenAll(AgentCommand.CollectAsync(command.Output, default), AgentCommand.CollectAsync(command.Error, default));

        Assert.Equal("done\n"u8, outputs[0]);
        Assert.Equal(0, await command.Exited);
    }

    [Fact]
    public async Task A_terminal_that_nobody_reads_hangs_up()
    {
        using var command = _agent.Client.Start(Shell("echo ready; exec sleep 1000") with { Terminal = new(24, 80) });
        await command.Output.ReadExactlyAsync(new byte[1]);

        await command.Output.DisposeAsync();

        Assert.Equal(129, await command.Exited);
    }

    [Fact]
    public async Task A_closed_output_is_a_broken_pipe()
    {
        using var command = _agent.Client.Start(CommandRequest.Of("yes"));

        await command.Output.DisposeAsync();

        Assert.Equal(141, await command.Exited);
    }

    [Fact]
    public async Task Input_that_is_never_read_fails_the_writer_when_the_command_ends()
    {
        using var command = _agent.Client.Start(CommandRequest.Of("true"));

        await Assert.ThrowsAsync<IOException>(() => command.Input.WriteAsync(new byte[10 * Frame.Window]).AsTask());
        Assert.Equal(0, await command.Exited);
    }

    [Fact]
    public async Task Work_that_is_pending_or_comes_later_fails_when_the_agent_goes()
    {
        using var command = _agent.Client.Start(CommandRequest.Of("cat"));

        await _agent.Client.PowerOffAsync();

        await Assert.ThrowsAsync<AgentGoneException>(() => command.Exited);
        await Assert.ThrowsAsync<AgentGoneException>(() => RunAsync(CommandRequest.Of("true")));
        await Assert.ThrowsAsync<AgentGoneException>(() => _agent.Client.PingAsync(default));
    }

    [Fact]
    public void A_request_that_cannot_be_passed_is_refused()
    {
        Assert.Contains("NUL", Assert.Throws<MiniVmmException>(() => _agent.Client.Start(CommandRequest.Of("a\0b"))).Message);
        Assert.Contains("limit", Assert.Throws<MiniVmmException>(() => _agent.Client.Start(new CommandRequest([[.. Enumerable.Repeat((byte)'x', Frame.MaxStartPayload)]]))).Message);
    }

    private static CommandRequest Shell(string script) => CommandRequest.Of("sh", "-c", script);

    private async Task<CapturedCommand> RunAsync(CommandRequest request)
    {
        using var command = _agent.Client.Start(request);
        return await command.CaptureAsync(default);
    }
}
