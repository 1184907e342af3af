using System.Globalization;

namespace MiniVmm.Debugging;

/// <summary>One vCPU's registers as KVM lays them out, read and written by gdb's numbers.</summary>
internal sealed class RegisterFile
{
    // Where kvm_regs, kvm_sregs and kvm_xsave lie in the bytes.
    private const int GeneralAt = 0, SpecialAt = 144, XsaveAt = SpecialAt + 312, AllBytes = XsaveAt + 4096;
    private const int SegmentBytes = 24, SelectorField = 12, ControlAt = SpecialAt + 224, ComponentsInUse = XsaveAt + 512;
    private const byte X87AndSse = 3;

    private static readonly string[] KvmOrder = "rax rbx rcx rdx rsi rdi rsp rbp r8 r9 r10 r11 r12 r13 r14 r15 rip".Split(' ');
    private static readonly string[] Segments = ["cs", "ds", "es", "fs", "gs", "ss"];

    /// <summary>gdb insists on the names and the order of the first three features.</summary>
    private static readonly (string Feature, Register[] Registers)[] Features =
    [
        ("org.gnu.gdb.i386.core",
        [
            .. "rax rbx rcx rdx rsi rdi rbp rsp r8 r9 r10 r11 r12 r13 r14 r15 rip".Split(' ').Select(name =>
                new Register(name, 8, GeneralAt + (8 * Array.IndexOf(KvmOrder, name)), 8, name switch { "rip" => "code_ptr", "rsp" or "rbp" => "data_ptr", _ => "int64" })),
            new("eflags", 4, GeneralAt + (8 * KvmOrder.Length), 4),
            .. "cs ss ds es fs gs".Split(' ').Select(name => new Register(name, 4, Segment(name) + SelectorField, 2)),
            .. Enumerable.Range(0, 8).Select(index => new Register($"st{index}", 10, XsaveAt + 32 + (16 * index), 10, "i387_ext")),
            new("fctrl", 4, XsaveAt, 2), new("fstat", 4, XsaveAt + 2, 2), new("ftag", 4, XsaveAt, Stored: 0),
            new("fiseg", 4, XsaveAt + 12, 4), new("fioff", 4, XsaveAt + 8, 4), new("foseg", 4, XsaveAt + 20, 4), new("fooff", 4, XsaveAt + 16, 4), new("fop", 4, XsaveAt + 6, 2),
        ]),
        ("org.gnu.gdb.i386.sse", [.. Enumerable.Range(0, 16).Select(index => new Register($"xmm{index}", 16, XsaveAt + 160 + (16 * index), 16, "uint128")), new("mxcsr", 4, XsaveAt + 24, 4)]),
        ("org.gnu.gdb.i386.segments", [new("fs_base", 8, Segment("fs"), 8), new("gs_base", 8, Segment("gs"), 8)]),
        ("org.minivmm.control", [.. "cr0 cr2 cr3 cr4 cr8 efer".Split(' ').Select((name, index) => new Register(name, 8, ControlAt + (8 * index), 8))]),
    ];

    private static readonly Register[] All = [.. Features.SelectMany(feature => feature.Registers)];

    private readonly byte[] _bytes = new byte[AllBytes];

    public static int Count => All.Length;

    public static string Description { get; } = """<?xml version="1.0"?><target><architecture>i386:x86-64</architecture>"""
        + string.Concat(Features.Select(feature => $"""<feature name="{feature.Feature}">{string.Concat(feature.Registers.Select(register => register.ToXml()))}</feature>"""))
        + "</target>";

    public Span<byte> General => _bytes.AsSpan(GeneralAt..SpecialAt);

    public Span<byte> Special => _bytes.AsSpan(SpecialAt..XsaveAt);

    public Span<byte> Xsave => _bytes.AsSpan(XsaveAt);

    public static int DigitsOf(int number) => 2 * All[number].Size;

    /// <summary>In hexadecimal, lowest byte first.</summary>
    public string Read(int number) => All[number] is { Stored: > 0 } register
        ? Convert.ToHexStringLower(_bytes, register.Offset, register.Stored).PadRight(DigitsOf(number), '0')
        : new string('x', DigitsOf(number));

    /// <exception cref="FormatException">The digits are not those of this register.</exception>
    public void Write(int number, string digits)
    {
        Register register = All[number];
        if (digits.Length != DigitsOf(number))
        {
            throw new FormatException();
        }

        if (register.Stored > 0 && digits != Read(number))
        {
            Convert.FromHexString(digits).AsSpan(0, register.Stored).CopyTo(_bytes.AsSpan(register.Offset));
            _bytes[ComponentsInUse] |= register.Offset >= XsaveAt ? X87AndSse : default;
        }
    }

    private static int Segment(string name) => SpecialAt + (SegmentBytes * Array.IndexOf(Segments, name));

    /// <summary><paramref name="Stored"/> is how many of its bytes KVM has. None makes it unavailable.</summary>
    private sealed record Register(string Name, int Size, int Offset, int Stored, string Type = "int")
    {
        public string ToXml() => string.Create(CultureInfo.InvariantCulture, $"""<reg name="{Name}" bitsize="{8 * Size}" type="{Type}"/>""");
    }
}
