namespace MiniVmm.Agent;

/// <summary>Heads each thing that a shared terminal says. See <c>guestkit/include/minivmm_channel.h</c>.</summary>
internal readonly record struct TerminalRecord(RecordKind Kind, ushort Value);

internal enum RecordKind : ushort
{
    Output = 0,
    ModesOff = 1,
    WantsKeys = 2,
}

/// <summary>The modes that a terminal usually has on, and that a command may switch off.</summary>
[Flags]
internal enum TerminalMode
{
    None = 0,
    Echo = 1,
    Lines = 2,
    Signals = 4,
    Extensions = 8,
    FlowControl = 16,
    ReturnAsNewline = 32,
    AddReturns = 64,
}
