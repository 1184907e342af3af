// SPDX-License-Identifier: MIT
/* Locks the file on standard input, and says whether it could. The lock lasts while the shell has the file open. */
#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

int main(void)
{
	if (flock(STDIN_FILENO, LOCK_EX | LOCK_NB) == 0)
		puts("taken");
	else if (errno == EWOULDBLOCK)
		puts("busy");
	else
		err(1, "flock");
	return 0;
}
