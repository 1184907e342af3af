/* polled_read DISK BLOCKS: copies 4 KiB blocks to standard output through the disk's poll queue. */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <linux/io_uring.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static char block[4096] __attribute__((aligned(4096)));

static void *map(int ring, off_t part)
{
	void *start = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, ring, part);

	if (start == MAP_FAILED)
		err(1, "mmap");
	return start;
}

int main(int argc, char **argv)
{
	struct io_uring_params setup = { .flags = IORING_SETUP_IOPOLL };
	int disk = argc == 3 ? open(argv[1], O_RDONLY | O_DIRECT) : -1;
	int ring = syscall(SYS_io_uring_setup, 1, &setup);

	if (disk < 0 || ring < 0)
		err(1, "open");
	char *rings = map(ring, IORING_OFF_SQ_RING);
	struct io_uring_sqe *entry = map(ring, IORING_OFF_SQES);
	struct io_uring_cqe *results = (void *)(rings + setup.cq_off.cqes);

	/* The system call orders our accesses, since this thread also does the polling. */
	for (unsigned int count = 0; count < strtoul(argv[2], NULL, 10); count++) {
		*entry = (struct io_uring_sqe){
			.opcode = IORING_OP_READ, .fd = disk, .off = count * sizeof(block),
			.addr = (unsigned long)block, .len = sizeof(block),
		};
		*(unsigned int *)(rings + setup.sq_off.tail) = count + 1;
		syscall(SYS_io_uring_enter, ring, 1, 0, 0, NULL, 0);
		while (*(volatile unsigned int *)(rings + setup.cq_off.tail) == count)
			syscall(SYS_io_uring_enter, ring, 0, 1, IORING_ENTER_GETEVENTS, NULL, 0);
		if (results[count % setup.cq_entries].res != sizeof(block))
			errx(1, "block %u failed", count);
		*(unsigned int *)(rings + setup.cq_off.head) = count + 1;
		if (write(STDOUT_FILENO, block, sizeof(block)) != sizeof(block))
			err(1, "write");
	}
	return 0;
}
