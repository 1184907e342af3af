using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Lab;

[Trait("Duration", "Long")]
public sealed class LabEnduranceTests
{
    // What the emulator is known to get wrong: VMs that come and go, and FPU restores, each beside a vCPU that exits in a loop.
    private const string Stress = """
        #include <assert.h>
        #include <fcntl.h>
        #include <linux/kvm.h>
        #include <stdio.h>
        #include <string.h>
        #include <sys/ioctl.h>
        #include <sys/mman.h>
        #include <time.h>
        #include <unistd.h>

        static int kvm;

        static void exit_in_a_loop(time_t end)
        {
            int vm = ioctl(kvm, KVM_CREATE_VM, 0);
            char *code = mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
            struct kvm_userspace_memory_region reset_page = { .guest_phys_addr = 0xfffff000, .memory_size = 4096, .userspace_addr = (long)code };

            memcpy(code + 0xff0, "\xee\xeb\xfd", 3); /* out dx, al; jmp back */
            assert(ioctl(vm, KVM_SET_USER_MEMORY_REGION, &reset_page) == 0 && ioctl(vm, KVM_CREATE_IRQCHIP, 0) == 0);
            int vcpu = ioctl(vm, KVM_CREATE_VCPU, 0);
            struct kvm_run *run = mmap(0, 4096, PROT_READ, MAP_SHARED, vcpu, 0);

            while (time(0) < end)
                assert(ioctl(vcpu, KVM_RUN, 0) == 0 && run->exit_reason == KVM_EXIT_IO);
        }

        static void disturb(time_t end)
        {
            static _Alignas(16) char fpu[512];

            __builtin_ia32_fxsave(fpu);
            for (int round = 0; time(0) < end; round++) {
                int vm = ioctl(kvm, KVM_CREATE_VM, 0);

                assert(round % 2 || ioctl(vm, KVM_CREATE_IRQCHIP, 0) == 0);
                assert(close(ioctl(vm, KVM_CREATE_VCPU, 0)) == 0 && close(vm) == 0);
                for (int i = 0; i < 20000; i++)
                    __builtin_ia32_fxrstor(fpu);
            }
        }

        int main(void)
        {
            kvm = open("/dev/kvm", O_RDWR);
            (fork() ? exit_in_a_loop : disturb)(time(0) + 10);
            puts("survived");
        }
        """;

    [Fact]
    public void Ten_labs_in_a_row_start_and_survive_what_breaks_an_uncured_one()
    {
        using var scratch = new Scratch();
        scratch.Write("stress.c", Stress);
        ThisHost.Shell("gcc -O -o stress stress.c", scratch).Expect();

        for (int round = 0; round < 10; round++)
        {
            Assert.Equal("survived\nsurvived\n", ThisHost.Shell("minivmm lab -- sh -c './stress | cat'", scratch).Expect().Output);
        }
    }
}
