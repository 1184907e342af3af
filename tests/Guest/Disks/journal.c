/*
 * journal DISK ROUND: fills 4 KiB blocks with the round's and their own number,
 * and prints how many are durable after each flush.
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv)
{
	uint64_t block[512];
	int disk = argc == 3 ? open(argv[1], O_WRONLY) : -1;

	if (disk < 0)
		err(1, "open");
	for (uint64_t number = 0;;) {
		for (int batch = 1 + rand() % 16; batch > 0; batch--, number++) {
			for (size_t word = 0; word < 512; word++)
				block[word] = strtoull(argv[2], NULL, 10) << 32 | number;
			if (write(disk, block, sizeof(block)) != sizeof(block))
				err(1, "write");
		}
		if (fdatasync(disk))
			err(1, "fdatasync");
		dprintf(STDOUT_FILENO, "%lu\n", number);
	}
}
