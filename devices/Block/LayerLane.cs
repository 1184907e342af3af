using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Block;

/// <summary>A layer's lane, which passes on whatever it does not override.</summary>
internal abstract class LayerLane(IDiskLane inner) : IDiskLane
{
    public virtual bool NeedsAttention => Inner.NeedsAttention;

    public virtual bool MayBlock => Inner.MayBlock;

    public Descriptor? Doorbell => Inner.Doorbell;

    protected IDiskLane Inner { get; } = inner;

    public abstract bool Start(BlockRequest request);

    public void Submit() => Inner.Submit();

    public virtual BlockRequest? TryFinish() => Inner.TryFinish();

    public virtual void Hurry() => Inner.Hurry();

    public virtual void RewriteSerial(Span<byte> serial) => Inner.RewriteSerial(serial);
}
