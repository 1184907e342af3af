using CsCheck;
using MiniVmm.Boot;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.UnitTests.Driver;
using static MiniVmm.UnitTests.Boot.SampleKernels;

namespace MiniVmm.UnitTests.Boot;

public class KernelImageTests
{
    public static TheoryData<string> Packers => ["cat", "gzip", "xz", "xz --check=crc32 --x86 --lzma2", "zstd", "bzip2"];

    [Theory]
    [MemberData(nameof(Packers))]
    public void An_elf_kernel_loads_however_it_is_packed(string packer) => Assert.Equal((ulong)Address, Load(Pack(Elf(), packer)));

    [Fact]
    public void A_bzimage_loads_and_is_entered_at_its_64_bit_entry_point() => Assert.Equal(Address + 0x200UL, Load(BzImage()));

    [Fact]
    public void A_virtual_entry_point_is_translated() => Assert.Equal(Address + 16UL, Load(Elf(entry: Segment.Vaddr + 16)));

    [Theory]
    [MemberData(nameof(Packers))]
    public void A_truncated_kernel_is_refused_however_it_is_packed(string packer)
    {
        foreach (var file in new[] { Pack(Elf(), packer), Pack(BzImage(), packer) })
        {
            AssertRefused(file[..(file.Length / 2)], "truncated");
        }
    }

    [Theory]
    [InlineData("gzip")]
    [InlineData("xz")]
    [InlineData("zstd")]
    [InlineData("bzip2")]
    public void One_wrong_bit_in_a_packed_kernel_is_noticed(string packer)
    {
        var file = Pack(Elf(), packer);
        file[^100] ^= 4;
        AssertRefused(file, "it is ");
    }

    [Fact]
    public void Other_files_are_named_for_what_they_are()
    {
        byte[] arm64 = [.. "MZ"u8, .. new byte[0x36], .. "ARMd"u8, .. Payload];
        AssertRefused([], "empty");
        AssertRefused("Not a kernel, naïvely.\n"u8.ToArray(), "a text file");
        AssertRefused(arm64, "an arm64 kernel");
        AssertRefused(Pack(arm64, "gzip"), "an arm64 kernel");
        AssertRefused(Elf(ElfMachine.Aarch64), "an ELF file for arm64");
        AssertRefused(Elf()[..80], "truncated");
        AssertRefused(BzImage(xloadflags: 0), "32-bit");
        AssertRefused(File.ReadAllBytes("/bin/sh"), "an ordinary ELF program");
        AssertRefused(Pack("070701000"u8.ToArray(), "gzip"), "an initrd");
        AssertRefused(Pack(Elf(), "lz4"), "lz4 -d");
    }

    [Fact]
    public void Headers_that_ask_for_the_impossible_are_refused()
    {
        AssertRefused(Elf(segments: [Segment with { Paddr = 0x7000 }]), "at address 0x7000");
        AssertRefused(Elf(segments: [Segment with { Memsz = ulong.MaxValue }]), "damaged");
        AssertRefused(Elf(segments: [Segment, Segment]), "overlap");
        AssertRefused(Elf(segments: []), "entry point");
        AssertRefused(Elf(entry: 0), "entry point");
    }

    [Fact]
    public void A_kernel_past_the_size_limit_is_refused_by_its_header_alone() =>
        AssertRefused(Pack(Elf(segments: [Segment with { Filesz = 2UL << 30, Memsz = 2UL << 30 }]), "gzip"), "limit of 1 GiB");

    [Fact]
    public void What_lies_behind_a_packed_kernel_is_not_unpacked_without_end()
    {
        var zeros = Pack(new byte[16 << 20], "gzip");
        using var file = new MemoryStream([.. Pack(Elf(), "gzip"), .. Enumerable.Repeat(zeros, 200).SelectMany(member => member)]);
        using var kernel = new KernelImage(file, "bomb");

        kernel.Verify();

        Assert.InRange(file.Position, 0, file.Length / 50);
    }

    [Theory]
    [MemberData(nameof(Packers))]
    public void Damage_anywhere_near_the_start_gives_a_kernel_or_a_refusal(string packer)
    {
        byte[][] originals = [Pack(Elf(), packer), Pack(BzImage(), packer)];
        Gen.Select(Gen.OneOfConst(originals), Gen.Select(Gen.Int[0, 640], Gen.Byte).Array[1, 8]).Check(
            200,
            damage =>
            {
                var (original, changes) = damage;
                byte[] file = [.. original];
                Array.ForEach(changes, change => file[change.Item1] = change.Item2);
                Assert.True(Record.Exception(() => Verify(file)) is null or MiniVmmException);
            });
    }

    private static void Verify(byte[] file)
    {
        using var kernel = new KernelImage(new MemoryStream(file), "my kernel");
        kernel.Verify();
    }

    private static ulong Load(byte[] file)
    {
        Verify(file);
        using var memory = new GuestMemory(new MemoryRegion(default, Mapping.Guarded(Address + Footprint)));
        using var kernel = new KernelImage(new MemoryStream(file), "vmlinux");
        kernel.LoadInto(memory);
        Assert.Equal([.. Payload, 0], memory.Slice(new GuestAddress(Address), Payload.Length + 1).ToArray());
        return kernel.Layout.Entry;
    }

    private static void AssertRefused(byte[] file, string whatItIs)
    {
        var message = Assert.Throws<MiniVmmException>(() => Verify(file)).Message;
        Assert.All(["my kernel", whatItIs, KernelFormats.Accepted], part => Assert.Contains(part, message, StringComparison.Ordinal));
    }

    private static byte[] Pack(byte[] file, string packer)
    {
        using var folder = new TemporaryFolder();
        File.WriteAllBytes(folder["plain"], file);
        folder.Shell($"{packer} <plain >packed");
        return File.ReadAllBytes(folder["packed"]);
    }
}
