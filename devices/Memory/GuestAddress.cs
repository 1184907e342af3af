namespace MiniVmm.Devices.Memory;

/// <summary>A guest-physical address. Only <see cref="GuestMemory"/> turns one into a host pointer.</summary>
internal readonly record struct GuestAddress(ulong Value)
{
    public static GuestAddress operator +(GuestAddress address, ulong offset) => new(address.Value + offset);

    public override string ToString() => $"0x{Value:x}";
}
