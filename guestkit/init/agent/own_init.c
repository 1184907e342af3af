// SPDX-License-Identifier: MIT
#include "own_init.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "builtins/systemd.h"
#include "ports/ports.h"
#include "report.h"
#include "system.h"

#define SYSTEMD_POWER_OFF (SIGRTMIN + 4)

/* The host gives up after a minute. Another init may not have understood at all. */
#define SYSTEMD_SECONDS 45
#define OTHER_INIT_SECONDS 20

#define EXIT_POLLS 60
#define EXIT_POLL_MICROSECONDS 50000

#define OOM_SCORE "/proc/self/oom_score_adj"

static enum { INIT_NONE, INIT_SYSTEMD, INIT_OTHER } own_init;
static bool was_asked;
static pid_t power_off_tool;

static void unblock_signals(void)
{
	sigset_t none;

	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
}

/* The agent waits for this exec, so after a failure the channel is still ours alone. */
static _Noreturn void become_init(const char *program, pid_t agent)
{
	sched_setscheduler(0, SCHED_OTHER, &(struct sched_param){ 0 });
	if (own_init == INIT_SYSTEMD)
		set_systemd_variables();
	unblock_signals();
	execl(program, program, NULL);

	int error = errno;

	kill(agent, SIGKILL);
	errno = error;
	fail("cannot run %s as its init: %m. Give --init a program that the guest can run.", program);
}

static void become_agent(int exec_news)
{
	struct sched_param highest = { sched_get_priority_max(SCHED_FIFO) };

	(void)!read(exec_news, &(char){ 0 }, 1);
	close(exec_news);
	setsid();
	prctl(PR_SET_NAME, "minivmm-agent");
	sched_setscheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK, &highest);
	write_file(OOM_SCORE, "-1000");
	adopt_ports();
	let_kernel_load_modules(true);
}

void start_own_init(const char *name)
{
	const char *program = find_init(name);
	int exec_news[2];

	if (!program)
		fail("its root has no systemd. Install that there, give a root that has it, as in --root /, or leave out --init.");
	own_init = is_systemd(program) ? INIT_SYSTEMD : INIT_OTHER;
	/* Nobody serves modules until the exec is over, and a strange program would ask for one. */
	let_kernel_load_modules(false);

	pid_t agent = pipe2(exec_news, O_CLOEXEC) == 0 ? fork() : -1;

	if (agent < 0)
		fail("cannot make room for %s: %m", program);
	if (agent > 0)
		become_init(program, agent);
	close(exec_news[1]);
	become_agent(exec_news[0]);
}

bool has_own_init(void)
{
	return own_init != INIT_NONE;
}

bool ask_own_init_to_stop(void)
{
	if (!has_own_init() || was_asked)
		return was_asked;
	was_asked = true;
	alarm(own_init == INIT_SYSTEMD ? SYSTEMD_SECONDS : OTHER_INIT_SECONDS);
	if (own_init == INIT_SYSTEMD)
		return kill(1, SYSTEMD_POWER_OFF) == 0;
	/* Each init has its own way to be asked, which its own tool knows. */
	power_off_tool = fork();
	if (power_off_tool == 0) {
		unblock_signals();
		execlp("poweroff", "poweroff", NULL);
		_exit(EXIT_FAILURE);
	}
	return power_off_tool > 0;
}

void note_power_off_tool(pid_t child, int wait_status)
{
	if (child == power_off_tool && WIFEXITED(wait_status) && WEXITSTATUS(wait_status))
		raise(SIGTERM);
}

/* The kernel's threads and dead processes have no program. */
static bool is_other_process(const char *folder)
{
	pid_t process = atoi(basename(folder));

	return process != 1 && process != getpid() && readlink(path_of("%s/exe", folder), &(char){ 0 }, 1) > 0;
}

static bool init_wants_reboot(void)
{
	char words[128];
	int file = open("/proc/1/cmdline", O_RDONLY | O_CLOEXEC);
	ssize_t length = read(file, words, sizeof(words));

	close(file);
	return length > 0 && memmem(words, length, "reboot", strlen("reboot"));
}

/*
 * An init's last step is to signal all that is left. Its services have stopped by then, and the
 * agent finishes as it does with no other init: systemd would sync nothing if it took the root for a container's.
 */
enum ending follow_own_init(const struct signalfd_siginfo *signal)
{
	if (signal->ssi_signo == SIGALRM && was_asked) {
		notice("the init did not shut down in time, so what still ran was killed.");
		return ENDING_POWER_OFF;
	}
	if (signal->ssi_signo != SIGTERM || !(was_asked || signal->ssi_pid == 1))
		return ENDING_NONE;

	bool has_failed_to_ask = signal->ssi_pid == (uint32_t)getpid();

	for (int polls = 0; !has_failed_to_ask && polls < EXIT_POLLS && find_entry("/proc", "[1-9]*", is_other_process); polls++)
		usleep(EXIT_POLL_MICROSECONDS);
	return init_wants_reboot() ? ENDING_REBOOT : ENDING_POWER_OFF;
}

void leave_agents_shelter(void)
{
	if (has_own_init())
		write_file(OOM_SCORE, "0");
}
