using MiniVmm.Devices.NineP;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>Speaks 9p to a <see cref="FakeShare"/>, which it has mounted.</summary>
internal sealed class NinePGuest
{
    public const uint Root = 0;

    private readonly FakeShare _share;
    private uint _lastFid = Root;

    public NinePGuest(FakeShare share, int limit = 1000)
    {
        _share = share;
        share.Through = Server = new NinePServer(share.Through, limit);
        Do(NinePRequest.Version());
        Do(NinePRequest.Attach(Root, uid: 0));
    }

    public NinePServer Server { get; }

    public uint NewFid() => ++_lastFid;

    public FuseReply? Send(byte[] request, int room) => NinePRequest.ReadReply(request, _share.Exchange(request, room));

    public FuseReply Ask(NinePRequest request) => Send(request.Bytes, room: 8192)!;

    public void Do(NinePRequest request) => Assert.Equal(0, Ask(request).Error);

    public uint Walk(uint from, params string[] names)
    {
        var fid = NewFid();
        Assert.Equal(names.Length, Ask(NinePRequest.Walk(from, fid, names)).As<ushort>());
        return fid;
    }

    /// <summary>As Linux does, on a copy of the name's fid.</summary>
    public uint Open(uint name, int flags = 0) => Open(name, flags, out _);

    public uint Open(uint name, int flags, out Qid qid)
    {
        var fid = Walk(name);
        qid = Ask(new NinePRequest(MessageType.Lopen, fid).With(flags)).As<Qid>();
        return fid;
    }

    public string Read(uint fid) => Ask(new NinePRequest(MessageType.Read, fid).With(new Extent(0, 4096))).Text[sizeof(uint)..];

    public void Write(uint fid, long offset, string text) => Assert.Equal(
        text.Length,
        Ask(new NinePRequest(MessageType.Write, fid).With(new Extent(offset, (uint)text.Length)).Data(text)).As<int>());

    public GetattrReply Status(uint fid) => Ask(new NinePRequest(MessageType.Getattr, fid).With(NinePSpec.BasicAttributes)).As<GetattrReply>();

    public int Clunk(uint fid) => Ask(new NinePRequest(MessageType.Clunk, fid)).Error;
}
