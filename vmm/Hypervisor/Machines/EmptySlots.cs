using System.Buffers.Binary;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Machines;

/// <summary>
/// Answers for the slots that show no device: the spare ones, and all of them while a guest boots to be saved.
/// Such a guest has no channel, so its init knocks: it has Linux probe one slot twice running, which no scan does. See <c>guestkit/init/boot/waking.c</c>.
/// </summary>
/// <param name="count">All the machine's slots.</param>
/// <param name="atSavePoint">Called on a vCPU's thread. Null shows the devices from the start.</param>
internal sealed class EmptySlots(int count, Action? atSavePoint)
{
    private const ulong SlotToSave = 0;

    private ulong? _lastProbed;
    private volatile bool _hidesDevices = atSavePoint is not null;

    public int Count => count;

    public bool HidesDevices => _hidesDevices;

    /// <summary>Linux passes over a slot whose device id is 0 in silence.</summary>
    public void Read(ulong slot, MmioRegister register, Span<byte> data)
    {
        data.Clear();
        BinaryPrimitives.TryWriteUInt32LittleEndian(data, register switch
        {
            MmioRegister.MagicValue => MmioTransport.Magic,
            MmioRegister.Version => MmioTransport.ModernVersion,
            _ => 0,
        });
        if (!_hidesDevices || register != MmioRegister.DeviceId)
        {
            return;
        }

        _hidesDevices = slot != _lastProbed;
        _lastProbed = slot;
        if (!_hidesDevices && slot == SlotToSave)
        {
            atSavePoint!();
        }
    }
}
