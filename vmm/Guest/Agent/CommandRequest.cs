using MiniVmm.Devices.Host;

namespace MiniVmm.Agent;

internal readonly record struct TerminalSize(ushort Rows, ushort Columns)
{
    /// <summary>The bytes of <c>struct terminal_size</c>, as one little-endian number.</summary>
    public int Encode() => Rows | (Columns << 16);
}

[Flags]
internal enum StartOptions
{
    None = 0,
    Terminal = 1,
    SeparateError = 2,
    OnConsole = 4,
    KitTool = 8,
    BuiltIn = 16,
    Detached = 32,
    Wrapped = 256,
}

/// <summary>What one of a command's streams is, where it has neither the console nor a terminal of its own.</summary>
internal enum StreamKind : byte
{
    Pipe = 0,

    /// <summary>Input for which the guest gives credit only once the command has read it.</summary>
    CountedPipe = 1,

    /// <summary>The request's <see cref="CommandRequest.InputFile"/>.</summary>
    File = 2,
    Null = 3,

    /// <summary>For standard error. Only one pipe keeps the order in which both were written.</summary>
    SameAsOutput = 4,
    SharedTerminal = 5,
}

/// <summary>A whole file as a command's input, in which it can seek.</summary>
internal sealed record InputFile(ReadOnlyMemory<byte> Content, int Position);

/// <summary>A command for the guest. Arguments are bytes, as they are to Linux; none at all ask for a shell.</summary>
internal sealed record CommandRequest(IReadOnlyList<byte[]> Arguments)
{
    /// <summary><c>NAME=VALUE</c> entries, over the guest's own PATH, HOME and TERM.</summary>
    public IReadOnlyList<byte[]> Environment { get; init; } = [];

    public string? WorkingDirectory { get; init; }

    /// <summary><c>NAME</c> or <c>UID</c>, with an optional <c>:GROUP</c> or <c>:GID</c>, as the guest's root knows them. Null is root.</summary>
    public string? User { get; init; }

    /// <summary>Runs the command on a new pseudo-terminal of this size, or gives the console this size.</summary>
    public TerminalSize? Terminal { get; init; }

    /// <summary>Keeps standard error a pipe beside <see cref="Terminal"/>.</summary>
    public bool SeparateError { get; init; }

    /// <summary>Runs the command on the serial console, and leaves its streams on the channel empty.</summary>
    public bool OnConsole { get; init; }

    /// <summary>Leaves the program running with no streams. The command ends once that has started, or has failed to.</summary>
    public bool Detached { get; init; }

    public (StreamKind Input, StreamKind Output, StreamKind Error) Streams { get; init; }

    public InputFile? InputFile { get; init; }

    /// <summary>Gives the command a <c>/dev/tty</c> of the size of <see cref="Terminal"/>, and leaves its streams as <see cref="Streams"/> has them.</summary>
    public bool SharesTerminal { get; init; }

    /// <summary>Null keeps the guest's own.</summary>
    public ProcessLimits? Limits { get; init; }

    private StartOptions ProgramKind { get; init; }

    public static CommandRequest Of(params IEnumerable<string> arguments) => new([.. arguments.Select(ByteText.Encode)]);

    /// <summary>A script for the kit's own shell and tools, which are there whatever a root disk holds.</summary>
    public static CommandRequest KitScript(string script, params IEnumerable<string> arguments) =>
        Of(["sh", "-ec", script, "sh", .. arguments]) with { ProgramKind = StartOptions.KitTool };

    /// <summary>One of the commands in <c>guestkit/init/builtins/builtins.c</c>.</summary>
    public static CommandRequest BuiltIn(params IEnumerable<string> arguments) => Of(arguments) with { ProgramKind = StartOptions.BuiltIn };

    /// <summary>The same command, under one of the wrappers in <c>guestkit/init/builtins/builtins.c</c>.</summary>
    public CommandRequest Under(string wrapper, string disk) => this with
    {
        Arguments = [.. Of(wrapper, disk).Arguments, .. Arguments],
        ProgramKind = StartOptions.Wrapped,
        Streams = default,
    };

    /// <summary>The bytes of <c>struct start_request</c>.</summary>
    public byte[] Encode()
    {
        StartOptions options = (Terminal is null || SharesTerminal ? 0 : StartOptions.Terminal)
            | (SeparateError ? StartOptions.SeparateError : 0)
            | (Detached ? StartOptions.Detached : 0)
            | (OnConsole ? StartOptions.OnConsole : 0) | ProgramKind;

        using var payload = new MemoryStream();
        using var writer = new BinaryWriter(payload);
        writer.Write((int)options);
        writer.Write(Terminal.GetValueOrDefault().Encode());
        writer.Write(Arguments.Count);
        writer.Write(Environment.Count);
        StreamKind terminal = SharesTerminal ? StreamKind.SharedTerminal : default;
        writer.Write([(byte)Streams.Input, (byte)Streams.Output, (byte)Streams.Error, (byte)terminal]);
        writer.Write(InputFile?.Content.Length ?? 0);
        writer.Write(InputFile?.Position ?? 0);
        writer.Write((ushort)(Limits?.Umask ?? 0));
        writer.Write((ushort)(Limits?.Resources.Count ?? 0));
        foreach ((ulong soft, ulong hard) in Limits?.Resources ?? [])
        {
            writer.Write(soft);
            writer.Write(hard);
        }

        writer.Write(InputFile is null ? [] : InputFile.Content.Span);
        foreach (byte[] text in Of(WorkingDirectory ?? "/", User ?? "").Arguments.Concat(Arguments).Concat(Environment))
        {
            if (text.AsSpan().Contains((byte)0))
            {
                throw new MiniVmmException("An argument, variable or folder of the command holds a NUL character, which Linux cannot pass. Remove it.");
            }

            writer.Write(text);
            writer.Write((byte)0);
        }

        return payload.Length <= Frame.MaxStartPayload
            ? payload.ToArray()
            : throw new MiniVmmException(
                $"The command's arguments and variables take {payload.Length} bytes, and the limit is {Frame.MaxStartPayload}. Pass the data in a file or on standard input.");
    }
}
