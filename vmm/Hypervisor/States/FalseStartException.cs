namespace MiniVmm.States;

/// <summary>A restored guest did not get as far as its first command. Whoever started it boots another, and shows the message as a notice.</summary>
internal sealed class FalseStartException(string message) : MiniVmmException(message);
