// A whole guest kernel that boots in milliseconds. The last word of its command line says what it does.
#include <asm/bootparam.h>
#include <linux/serial_reg.h>
#include <stdbool.h>
#include <stdint.h>

#define UART 0x3f8
#define TRAMPOLINE 0x60000

static void out(uint16_t port, uint8_t value)
{
	__asm__ volatile("outb %0, %1" : : "a"(value), "d"(port));
}

static uint8_t in(uint16_t port)
{
	uint8_t value;

	__asm__ volatile("inb %1, %0" : "=a"(value) : "d"(port));
	return value;
}

static void write_msr(uint32_t index, uint64_t value)
{
	__asm__ volatile("wrmsr" : : "c"(index), "a"((uint32_t)value), "d"(value >> 32) : "memory");
}

static void print(const char *text)
{
	while (*text)
		out(UART, *text++);
}

static void print_number(uint64_t number)
{
	if (number >= 10)
		print_number(number / 10);
	out(UART, '0' + number % 10);
}

static void print_line(uint64_t number)
{
	print_number(number);
	print("\n");
}

static bool ends_with(const char *text, const char *word)
{
	const char *t = text, *w = word;

	while (*t)
		t++;
	while (*w)
		w++;
	while (t > text && w > word && t[-1] == w[-1])
		t--, w--;
	return w == word;
}

// Each other CPU wakes in real mode, writes its id from CPUID leaf 1 at the place that leaf 0xb names, and counts itself.
extern const char trampoline[], trampoline_end[];
__asm__(".code16\n"
	"trampoline: mov $1, %eax; cpuid; shr $24, %ebx; mov %bx, %si\n"
	"mov $0xb, %eax; xor %ecx, %ecx; cpuid; mov %dx, %di; mov %si, %ax\n"
	"mov %al, %cs:0x200(%di); lock incb %cs:0x100\n"
	"1: hlt; jmp 1b\n"
	"trampoline_end: .code64");

static void print_apic_ids(void)
{
	volatile uint8_t *page = (volatile uint8_t *)TRAMPOLINE;
	uint32_t eax = 0xb, cores, ecx = 1, edx;

	__asm__ volatile("cpuid" : "+a"(eax), "=b"(cores), "+c"(ecx), "=d"(edx));
	for (int i = 0; i < trampoline_end - trampoline; i++)
		page[i] = trampoline[i];

	write_msr(0x1b, 0xfee00d00); // x2APIC mode
	write_msr(0x80f, 0x1ff); // APIC on
	for (uint64_t id = 1; id < cores; id++) {
		write_msr(0x830, id << 32 | 0x4500); // INIT
		write_msr(0x830, id << 32 | 0x4600 | TRAMPOLINE >> 12); // start-up
	}
	while (page[0x100] != cores - 1)
		__asm__ volatile("pause");
	for (uint32_t id = 0; id < cores; id++)
		print_line(page[0x200 + id]);
}

static void print_initrd(const struct setup_header *header)
{
	const char *initrd = (const char *)(uintptr_t)header->ramdisk_image;

	for (uint32_t i = 0; i < header->ramdisk_size; i++)
		out(UART, initrd[i]);
}

// Prints the size of memory in MiB, having touched the last byte of each range.
static void print_ram(const struct boot_params *params)
{
	uint64_t total = 0;

	for (int i = 0; i < params->e820_entries; i++) {
		struct boot_e820_entry range = params->e820_table[i];
		volatile uint8_t *last = (volatile uint8_t *)(range.addr + range.size - 1);

		*last = 0x5a;
		total += *last == 0x5a ? range.size : 0;
	}
	print_line(total >> 20);
}

static void cause_exits(void)
{
	for (int i = 0; i < 300; i++)
		in(0x80);
	for (int i = 0; i < 200; i++)
		(void)*(volatile uint32_t *)0xf0000000;
	for (int i = 0; i < 100; i++)
		__asm__ volatile("xor %%eax, %%eax; cpuid" : : : "eax", "ebx", "ecx", "edx");
}

static void echo_line(void)
{
	out(UART + UART_MCR, UART_MCR_RTS);
	for (char letter = 0; letter != '\n';) {
		while (!(in(UART + UART_LSR) & UART_LSR_DR))
			;
		letter = in(UART);
		out(UART, letter);
	}
}

__attribute__((used)) static void run(const struct boot_params *params)
{
	const char *line = (const char *)(uintptr_t)params->hdr.cmd_line_ptr;

	if (ends_with(line, "panic"))
		__asm__ volatile("movw $0x1234, 0x472");
	if (ends_with(line, "greet"))
		print("hello\n");
	if (ends_with(line, "panic") || ends_with(line, "reboot"))
		out(0x64, 0xfe);
	else if (ends_with(line, "halt"))
		__asm__ volatile("cli; hlt");
	else if (ends_with(line, "idle") || ends_with(line, "greet"))
		__asm__ volatile("sti; 1: hlt; jmp 1b");
	else if (ends_with(line, "spin"))
		__asm__ volatile("cli; 1: jmp 1b");
	else if (ends_with(line, "triple-fault"))
		__asm__ volatile("mov $0xdeadbeef, %ebx; ud2");
	else if (ends_with(line, "run-outside-ram"))
		((void (*)(void))0xf0000000)();
	else if (ends_with(line, "flood"))
		for (;;)
			print("flood\n");
	else if (ends_with(line, "apic-ids"))
		print_apic_ids();
	else if (ends_with(line, "initrd"))
		print_initrd(&params->hdr);
	else if (ends_with(line, "memory-size"))
		print_ram(params);
	else if (ends_with(line, "exits"))
		cause_exits();
	else if (ends_with(line, "echo"))
		echo_line();
	else
		print(line);
	out(0x600, 0x34); // ACPI power-off
}

__asm__(".globl _start\n"
	"_start: mov %rsi, %rdi; call run; cli; hlt");
