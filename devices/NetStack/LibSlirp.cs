using System.Runtime.InteropServices;

namespace MiniVmm.Devices.NetStack;

[Flags]
internal enum SlirpPoll
{
    In = 1,
    Out = 2,
    Pri = 4,
    Err = 8,
    Hup = 16,
}

/// <summary>Version 1 of the struct, which every libslirp takes. Addresses are in the network's byte order.</summary>
[StructLayout(LayoutKind.Explicit, Size = 256)]
internal struct SlirpConfig
{
    [FieldOffset(0)] public uint Version;
    [FieldOffset(8)] public byte InEnabled;
    [FieldOffset(12)] public uint Vnetwork;
    [FieldOffset(16)] public uint Vnetmask;
    [FieldOffset(20)] public uint Vhost;
    [FieldOffset(96)] public uint VdhcpStart;
    [FieldOffset(100)] public uint Vnameserver;
    [FieldOffset(136)] public nuint IfMtu;
    [FieldOffset(144)] public nuint IfMru;
}

/// <summary>Its timers serve IPv6 alone, which is off.</summary>
[StructLayout(LayoutKind.Explicit, Size = 128)]
internal struct SlirpCallbacks
{
    [FieldOffset(0)] public nint SendPacket;
    [FieldOffset(8)] public nint GuestError;
    [FieldOffset(16)] public nint ClockGetNs;
    [FieldOffset(48)] public nint RegisterPollFd;
    [FieldOffset(56)] public nint UnregisterPollFd;
    [FieldOffset(64)] public nint Notify;
}

/// <summary>The calls of <c>libslirp.h</c>.</summary>
internal static unsafe partial class LibSlirp
{
    public const string Remedy = "Install libslirp0 on Debian and Ubuntu, or libslirp on Fedora and Arch.";

    private const string Library = "libslirp.so.0";

    public static bool IsInstalled => NativeLibrary.TryLoad(Library, out _);

    [LibraryImport(Library)]
    public static partial void* slirp_new(SlirpConfig* config, SlirpCallbacks* callbacks, nint opaque);

    [LibraryImport(Library)]
    public static partial void slirp_cleanup(void* slirp);

    [LibraryImport(Library)]
    public static partial void slirp_input(void* slirp, ReadOnlySpan<byte> frame, int length);

    [LibraryImport(Library)]
    public static partial void slirp_pollfds_fill(void* slirp, uint* timeout, delegate* unmanaged<int, SlirpPoll, nint, int> addPoll, nint opaque);

    [LibraryImport(Library)]
    public static partial void slirp_pollfds_poll(void* slirp, int failed, delegate* unmanaged<int, nint, SlirpPoll> getEvents, nint opaque);
}
