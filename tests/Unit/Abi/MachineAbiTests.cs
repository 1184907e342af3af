using MiniVmm.Boot;
using MiniVmm.Cli.Confinement;
using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Legacy;
using MiniVmm.Placement;

namespace MiniVmm.UnitTests.Abi;

public class MachineAbiTests
{
    // Linux keeps the magic number and the E820 types out of its exported headers. A guest test boots by them.
    [Fact]
    public void The_boot_protocol_matches() => new CHeaders("asm/bootparam.h")
        .Struct<BootParams>("struct boot_params")
        .Struct<BootE820Entry>("struct boot_e820_entry")
        .Struct<SetupHeader>("struct setup_header")
        .Constants(typeof(SetupHeader), "", ("Magic", "'H' | 'd' << 8 | 'r' << 16 | 'S' << 24"), ("XlfKernel64", "XLF_KERNEL_64"))
        .Equal("offsetof(struct boot_params, hdr)", BootParams.HeaderOffset)
        .Check();

    [Fact]
    public void Elf_matches() => new CHeaders("elf.h")
        .Struct<ElfHeader>("Elf64_Ehdr", [("Class", "e_ident[EI_CLASS]"), .. Prefixed("e_", "Type Machine Entry Phoff Phentsize Phnum")])
        .Struct<ElfProgramHeader>("Elf64_Phdr", [.. Prefixed("p_", "Type Flags Offset Vaddr Paddr Filesz Memsz Align")])
        .Constants(typeof(ElfHeader), "", ("Class64", "ELFCLASS64"), ("Executable", "ET_EXEC"))
        .Constants(typeof(ElfProgramHeader), "PT_")
        .Constants(typeof(ElfMachine), "EM_", ("I386", "EM_386"), ("X64", "EM_X86_64"))
        .Check();

    [Fact]
    public void The_uart_matches() => new CHeaders("linux/serial_reg.h").Constants(typeof(UartRegisters), "UART_").Check();

    [Fact]
    public void The_virtio_console_matches() => new CHeaders("linux/virtio_console.h")
        .Struct<ConsoleConfig>("struct virtio_console_config")
        .Struct<ConsoleControl>("struct virtio_console_control")
        .Constants(typeof(ConsoleEvent), "VIRTIO_CONSOLE_")
        .Constants(typeof(ConsoleFeatureBits), "VIRTIO_CONSOLE_F_")
        .Check();

    [Fact]
    public void System_call_numbers_match() => new CHeaders("sys/syscall.h", "linux/mempolicy.h", "linux/mman.h")
        .Constants(typeof(AllowedCall), name => $"SYS_{name}")
        .Constants(typeof(SystemCalls), name => $"SYS_{name}")
        .Constants(typeof(MemoryPolicy), "")
        .Check();

    [Fact]
    public void Seccomp_and_capabilities_match() => new CHeaders(
            "errno.h", "asm/ioctls.h", "asm/termbits.h", "linux/audit.h", "linux/capability.h", "linux/filter.h", "linux/fs.h", "linux/kvm.h",
            "linux/prctl.h", "linux/sched.h", "linux/seccomp.h")
        .Struct<SockFilter>("struct sock_filter")
        .Struct<SockFprog>("struct sock_fprog")
        .Struct<CapabilityHeader>("struct __user_cap_header_struct")
        .Struct<CapabilityData>("struct __user_cap_data_struct")
        .Equal("_LINUX_CAPABILITY_VERSION_3", CapabilityHeader.Version3)
        .Constants(typeof(KeptCapability), "CAP_")
        .Constants(typeof(AllowedIoctl), "")
        .Constants(
            typeof(SeccompConstants),
            "",
            ("LoadWord", "BPF_LD | BPF_W | BPF_ABS"),
            ("AndWith", "BPF_ALU | BPF_AND | BPF_K"),
            ("JumpIfEqual", "BPF_JMP | BPF_JEQ | BPF_K"),
            ("Return", "BPF_RET | BPF_K"),
            ("NumberField", "offsetof(struct seccomp_data, nr)"),
            ("ArchitectureField", "offsetof(struct seccomp_data, arch)"),
            ("ArgumentsField", "offsetof(struct seccomp_data, args)"),
            ("AuditArchX64", "AUDIT_ARCH_X86_64"))
        .Check();

    private static IEnumerable<(string, string)> Prefixed(string prefix, string names) => names.Split(' ').Select(name => (name, prefix + name.ToLowerInvariant()));
}
