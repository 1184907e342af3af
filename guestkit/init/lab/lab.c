// SPDX-License-Identifier: MIT
#include "lab.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/kvm.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "boot/switch_root.h"
#include "boot/waking.h"
#include "power.h"
#include "system.h"

#define APIC_BASE_ENABLE (1 << 11)
#define WORK_GROUP "/sys/fs/cgroup/lab"

#define OVER_VIRTIO "trans=virtio,version=9p2000.L,msize=512000,"

/* Reads and writes go straight to the host, so both sides always see the same bytes. */
#define COHERENT OVER_VIRTIO "cache=mmap,directio"
#define CACHED OVER_VIRTIO "cache=loose"

static int checked(int result)
{
	if (result < 0)
		fail("KVM does not work in the lab: %m");
	return result;
}

/*
 * KVM patches its own code when the first vCPU of a kind appears and when the last one goes, and
 * another emulated CPU can run a stale copy of that code. So one of each kind stays open for good.
 */
static void pin_static_keys(void)
{
	int kvm = checked(open("/dev/kvm", O_RDWR | O_CLOEXEC));
	int without_apic = checked(ioctl(kvm, KVM_CREATE_VM, 0));
	int with_apic = checked(ioctl(kvm, KVM_CREATE_VM, 0));
	struct kvm_sregs registers;

	checked(ioctl(without_apic, KVM_CREATE_VCPU, 0));
	checked(ioctl(with_apic, KVM_CREATE_IRQCHIP, 0));

	int vcpu = checked(ioctl(with_apic, KVM_CREATE_VCPU, 0));

	checked(ioctl(vcpu, KVM_GET_SREGS, &registers));
	registers.apic_base &= ~APIC_BASE_ENABLE;
	checked(ioctl(vcpu, KVM_SET_SREGS, &registers));
}

static bool start_cpu(const char *cpu)
{
	char online[PATH_MAX];

	snprintf(online, sizeof(online), "%s/online", cpu);
	if (!write_file(online, "1"))
		fail("cannot start %s: %m", basename(cpu));
	return false;
}

/*
 * Whenever any CPU restores its FPU, QEMU changes the word that holds CPU 0's SVM state without a
 * lock. So no guest may run there, and only a cpuset binds a VMM that pins its own threads.
 *
 * The lab boots on CPU 0 alone, so that all the code that booting patches, up to the making of
 * this cpuset, is patched while no other CPU can run it.
 */
static void move_to_other_cpus(void)
{
	char cpus[32];

	if (!write_file("/sys/fs/cgroup/cgroup.subtree_control", "+cpuset") ||
	    mkdir(WORK_GROUP, 0755) < 0)
		fail("cannot make a cpuset for the lab's work: %m");
	find_entry("/sys/devices/system/cpu", "cpu[1-9]*", start_cpu);
	snprintf(cpus, sizeof(cpus), "1-%d", get_nprocs() - 1);
	if (!write_file(WORK_GROUP "/cpuset.cpus", cpus) ||
	    !write_file(WORK_GROUP "/cgroup.procs", "1"))
		fail("cannot keep the lab's work off CPU 0: %m");
}

static void load_own_module(void)
{
	struct utsname kernel;

	uname(&kernel);
	if (!run_tool("insmod", path_of("/lib/modules/%s/minivmm_lab.ko", kernel.release),
		      path_of("timer_gap_at=%s", boot_option("minivmm.timer_gap_at"))))
		fail("the lab's kernel refused MiniVmm's module for it.");
}

void enter_lab(void)
{
	if (!run_tool("modprobe", "-a", "kvm-amd", "9pnet_virtio", "9p", "virtio_blk"))
		fail("the lab's kernel cannot load KVM, 9p and its disks' driver.");
	/*
	 * Linux may correct its TSC's rate by up to 1% after KVM has noted it. KVM would then want to
	 * scale each guest's TSC, which the emulator cannot do, and their timers would never fire.
	 */
	if (!write_file("/sys/module/kvm/parameters/tsc_tolerance_ppm", "20000"))
		fail("cannot set up the lab's KVM: %m");
	pin_static_keys();
	load_own_module();

	/* A monitor that has given up its privileges may still put a poller ahead of its vCPU. */
	setrlimit(RLIMIT_RTPRIO, &(struct rlimit){ 1, 1 });
	/* A guest may be larger than the lab, as long as it does not use it all. */
	write_file("/proc/sys/vm/overcommit_memory", "1");
	/* KVM waits for a grace period at many steps of making and ending a machine. */
	write_file("/sys/kernel/rcu_expedited", "1");
	move_to_other_cpus();
}

static void find_new_devices(void)
{
	if (!write_file("/sys/bus/pci/rescan", "1"))
		fail("cannot look for the lab's disks: %m");
}

static void limit_unwritten(uint32_t bytes)
{
	write_file("/proc/sys/vm/dirty_bytes", path_of("%u", bytes));
	write_file("/proc/sys/vm/dirty_background_bytes", path_of("%u", bytes / 4));
}

/*
 * Uncached, 9p moves one page a message, and loading a kernel takes longer than booting it. Installed
 * programs rarely change, and a part of the kit never does. If a mount fails, the lab is only slower.
 */
static void cache_programs(const char *kit)
{
	if (mkdir("/dev/.usr", 0755) == 0 && mount("usr", "/dev/.usr", "9p", 0, CACHED) == 0) {
		mount("/dev/.usr/bin", "/usr/bin", NULL, MS_BIND, NULL);
		mount("/dev/.usr/lib", "/usr/lib", NULL, MS_BIND, NULL);
	}
	mount("kit", kit, "9p", 0, CACHED);
}

void open_lab(const struct lab_opening *opening)
{
	take_renewal(&opening->renewal);
	if (opening->has_new_devices)
		find_new_devices();
	if (opening->most_unwritten)
		limit_unwritten(opening->most_unwritten);
	if (!opening->kit[0])
		return;
	if (mount("host", NEW_ROOT, "9p", 0, COHERENT) < 0 || !bind_at("/dev/.host", NEW_ROOT))
		fail("cannot mount the host's files in the lab: %m");
	switch_root();
	cache_programs(opening->kit);
}
