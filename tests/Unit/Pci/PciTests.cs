using MiniVmm.Devices.Pci;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Abi;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Pci;

public sealed class PciTests : IDisposable
{
    private const uint Absent = 0xFFFF_FFFF;

    private readonly FakePciDriver _driver = new();

    [Fact]
    public void A_disk_describes_itself_as_a_modern_virtio_function_with_fixed_bars()
    {
        _driver.Start();

        Assert.Equal(0x1042_1AF4u, _driver.ReadConfig(PciHeader.VendorId, 4));
        Assert.Equal(0x0600u, _driver.ReadConfig(PciHeader.ClassDevice, 2, device: 0));
        Assert.Equal(Absent, _driver.ReadConfig(PciHeader.VendorId, 4, device: 2));
        Assert.Equal((FakePciDriver.MmioWindow, 4096UL), _driver.Bars()[PciLayout.MmioBar]);
        Assert.Equal(FakePciDriver.SharedRegion, _driver.AddressOf(VirtioCapability.SharedMemoryCfg));
        Assert.Equal(2048u, _driver.Read(_driver.AddressOf(VirtioCapability.DeviceCfg), 4));
        Assert.Equal(2u, _driver.Read(_driver.AddressOf(VirtioCapability.CommonCfg) + (ulong)CommonField.QueueCount, 2));
        Assert.Equal(3u, (_driver.ReadConfig(_driver.MsixFlags, 2) & 0x7FF) + 1);
    }

    [Fact]
    public void A_request_ends_in_its_queues_message_and_a_broken_ring_in_the_configurations()
    {
        _driver.Start();
        _driver.Transfer(Request.Pattern(512));
        Assert.Equal(FakePciDriver.QueueMessage, _driver.NextMessage());
        Assert.Equal(Request.Pattern(512), _driver.Transfer());
        Assert.Equal(FakePciDriver.QueueMessage, _driver.NextMessage());

        _driver.Submit(head: 5000);

        Assert.Equal(FakePciDriver.ConfigMessage, _driver.NextMessage());
        Assert.True(_driver.Machine.Disk.NeedsReset);
        Assert.Equal([MmioInterrupt.ConfigChanged, 0], Enumerable.Range(0, 2).Select(_ => _driver.Read(_driver.AddressOf(VirtioCapability.IsrCfg), 1)));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_masked_vector_stays_pending_until_it_is_unmasked_even_across_a_checkpoint(bool wholeFunction)
    {
        _driver.Start();
        Mask(_driver, true);
        _driver.Transfer();
        Assert.True(SpinWait.SpinUntil(() => _driver.Read(_driver.Table + MsixTable.PendingOffset, 4) == 0b10, FakeQueue.Patience));
        Assert.Empty(_driver.Messages);

        using var saved = new MemoryStream();
        using var restored = new FakePciDriver();
        _driver.Bus.Save(new BinaryWriter(saved));
        restored.Bus.Restore(new BinaryReader(new MemoryStream(saved.ToArray())));
        foreach (FakePciDriver driver in new[] { _driver, restored })
        {
            Assert.Empty(driver.Messages);
            Mask(driver, false);
            Assert.Equal(FakePciDriver.QueueMessage, driver.NextMessage());
            Assert.Equal(0u, driver.Read(driver.Table + MsixTable.PendingOffset, 4));
        }

        void Mask(FakePciDriver driver, bool masked)
        {
            if (wholeFunction)
            {
                driver.WriteConfig(driver.MsixFlags, 2, MsixSpec.FlagsEnable | (masked ? MsixSpec.FlagsMaskall : 0u));
            }
            else
            {
                driver.Write(driver.QueueMask, 4, masked ? MsixSpec.EntryCtrlMaskbit : 0);
            }
        }
    }

    [Fact]
    public void A_vector_that_does_not_exist_reads_back_as_none_and_so_does_each_after_a_reset()
    {
        _driver.Start();
        ulong common = _driver.AddressOf(VirtioCapability.CommonCfg);
        _driver.Write(common + (ulong)CommonField.ConfigVector, 2, 3);
        Assert.Equal((PciTransport.NoVector, 1u), (Vector(CommonField.ConfigVector), Vector(CommonField.QueueVector)));

        _driver.Write(common + (ulong)CommonField.Status, 1, 0);
        Assert.Equal(PciTransport.NoVector, Vector(CommonField.QueueVector));

        uint Vector(CommonField field) => _driver.Read(common + (ulong)field, 2);
    }

    [Theory]
    [InlineData(PciBus.KnockToBeSaved, 1)]
    [InlineData(PciBus.KnockToGoOn, 0)]
    public void The_devices_stay_hidden_until_init_knocks(int knock, int expectedSaves)
    {
        int saves = 0;
        _driver.Bus.HideUntilKnock(() => saves++);
        for (int offset = 0; offset < PciHeader.StdHeaderSizeof; offset += 4)
        {
            _driver.ReadConfig(offset, 4, device: 0);
            Assert.Equal(Absent, _driver.ReadConfig(offset, 4));
        }

        _driver.ReadConfig(knock, 4, device: 0);
        _driver.ReadConfig(PciBus.KnockToBeSaved, 4, device: 0);

        Assert.Equal((expectedSaves, 0x1AF4u), (saves, _driver.ReadConfig(PciHeader.VendorId, 2)));
    }

    [Fact]
    public void The_constants_are_those_of_the_headers() => new CHeaders("linux/pci_regs.h", "linux/virtio_pci.h")
        .Constants(typeof(PciHeader), "PCI_", ("SubsystemVendorId", "PCI_SUBSYSTEM_VENDOR_ID"))
        .Constants(typeof(PciCapability), "PCI_CAP_ID_", ("Vendor", "PCI_CAP_ID_VNDR"), ("EnhancedAllocation", "PCI_CAP_ID_EA"))
        .Constants(typeof(MsixSpec), "PCI_MSIX_")
        .Constants(typeof(VirtioCapability), "VIRTIO_PCI_CAP_")
        .Constants(
            typeof(CommonField),
            name => $"offsetof(struct virtio_pci_common_cfg, {name.Replace("_low", "_lo").Replace("_high", "_hi")})",
            ("DriverFeatureSelect", "VIRTIO_PCI_COMMON_GFSELECT"), ("DriverFeature", "VIRTIO_PCI_COMMON_GF"),
            ("ConfigVector", "VIRTIO_PCI_COMMON_MSIX"), ("QueueCount", "VIRTIO_PCI_COMMON_NUMQ"), ("Status", "VIRTIO_PCI_COMMON_STATUS"),
            ("QueueVector", "VIRTIO_PCI_COMMON_Q_MSIX"), ("QueueNotifyOffset", "VIRTIO_PCI_COMMON_Q_NOFF"))
        .Equal("VIRTIO_PCI_COMMON_Q_USEDHI + 4", PciLayout.CommonSize)
        .Equal("VIRTIO_MSI_NO_VECTOR", PciTransport.NoVector)
        .Check();

    public void Dispose() => _driver.Dispose();
}
