// SPDX-License-Identifier: MIT
#include "agent.h"

#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "boot/expected_files.h"
#include "boot/modules.h"
#include "boot/waking.h"
#include "channel.h"
#include "command.h"
#include "kernel_log.h"
#include "lab/lab.h"
#include "own_init.h"
#include "ports/ports.h"

enum { WATCH_SIGNALS, WATCH_CHANNEL, WATCH_MODULES, WATCH_KERNEL_LOG, WATCH_PORTS, WATCH_COMMANDS };

static struct command *commands;
static bool paused;

/* Runs on each CPU in turn, so that an answer to a ping vouches for all of them. */
static void visit_cpus(void)
{
	cpu_set_t allowed, one;

	if (sched_getaffinity(0, sizeof(allowed), &allowed) < 0)
		return;
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (!CPU_ISSET(cpu, &allowed))
			continue;
		CPU_ZERO(&one);
		CPU_SET(cpu, &one);
		sched_setaffinity(0, sizeof(one), &one);
	}
	sched_setaffinity(0, sizeof(allowed), &allowed);
}

static enum ending handle_frame(void)
{
	struct frame_header header;
	void *payload = receive_frame(&header);
	struct command *command;

	if (!payload)
		return ENDING_POWER_OFF;
	if (header.type == FRAME_POWER_OFF)
		return ask_own_init_to_stop() ? ENDING_NONE : ENDING_POWER_OFF;
	if (header.type == FRAME_PING) {
		visit_cpus();
		send_frame(FRAME_PONG, 0, 0, "", 0);
	} else if (header.type == FRAME_OPEN_LAB) {
		open_lab(payload);
		send_frame(FRAME_PONG, 0, 0, "", 0);
	} else if (header.type == FRAME_PAUSE) {
		paused = true;
		send_frame(FRAME_PONG, 0, 0, "", 0);
	} else if (header.type == FRAME_RENEW) {
		paused = false;
		take_renewal(payload);
		renew_ports();
		send_frame(FRAME_PONG, 0, 0, "", 0);
	} else if (header.type == FRAME_HOST_NAME) {
		name_host(payload);
		send_frame(FRAME_PONG, 0, 0, "", 0);
	} else if (header.type == FRAME_OWN_INIT) {
		start_own_init(payload);
		send_frame(FRAME_PONG, 0, 0, "", 0);
	} else if (header.type == FRAME_MODULES) {
		relay_module_reply(payload, header.length);
	} else if (header.type == FRAME_LOG_MARK) {
		mark_kernel_log();
	} else if (header.type == FRAME_START) {
		command = command_start(header.command, payload);
		if (command) {
			command->next = commands;
			commands = command;
		}
	} else {
		/* No match is no fault: the frame may have crossed the command's exit. */
		for (command = commands; command; command = command->next)
			if (command->id == header.command)
				command_handle_frame(command, &header, payload);
	}
	return ENDING_NONE;
}

static void reap_children(void)
{
	int status;

	for (pid_t child; (child = waitpid(-1, &status, WNOHANG | WUNTRACED)) > 0;) {
		note_power_off_tool(child, status);
		for (struct command *command = commands; command; command = command->next)
			if (command->process == child)
				command_note_change(command, status);
	}
}

static enum ending handle_signal(int signals)
{
	struct signalfd_siginfo signal;

	if (read(signals, &signal, sizeof(signal)) != sizeof(signal))
		return ENDING_NONE;
	if (has_own_init() && signal.ssi_signo != SIGCHLD)
		return follow_own_init(&signal);
	/* Busybox's halt, poweroff and reboot ask init with these. */
	switch (signal.ssi_signo) {
	case SIGUSR1:
	case SIGUSR2:
		return ENDING_POWER_OFF;
	case SIGTERM:
		return ENDING_REBOOT;
	default:
		reap_children();
		return ENDING_NONE;
	}
}

static void relay_commands(void)
{
	for (struct command **link = &commands; *link;) {
		struct command *command = *link;

		if (command_relay(command)) {
			link = &command->next;
		} else {
			*link = command->next;
			free(command);
		}
	}
}

static int least_patience(void)
{
	int least = -1;

	for (struct command *command = commands; command; command = command->next) {
		int patience = command_patience(command);

		if (patience >= 0 && (least < 0 || patience < least))
			least = patience;
	}
	return least;
}

enum ending serve_host(void)
{
	static struct pollfd watches[WATCH_COMMANDS + CHANNEL_STREAMS * CHANNEL_MAX_COMMANDS];
	enum ending ending = ENDING_NONE;
	sigset_t all;

	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, NULL);
	watches[WATCH_SIGNALS] = (struct pollfd){ signalfd(-1, &all, SFD_CLOEXEC), POLLIN, 0 };
	watches[WATCH_CHANNEL] = (struct pollfd){ channel, POLLIN, 0 };
	start_ports();
	watches[WATCH_PORTS] = ports_watch();
	before_frame = settle_ports;
	send_number(FRAME_READY, 0, 0, CHANNEL_VERSION);

	while (ending == ENDING_NONE) {
		nfds_t count = WATCH_COMMANDS;

		watches[WATCH_MODULES] = modules_watch();
		watches[WATCH_KERNEL_LOG] = kernel_log_watch();
		for (struct command *command = commands; command; command = command->next) {
			command_watch(command, &watches[count]);
			count += CHANNEL_STREAMS;
		}
		if (poll(watches, paused ? WATCH_MODULES : count, least_patience()) < 0)
			continue;
		if (watches[WATCH_SIGNALS].revents)
			ending = handle_signal(watches[WATCH_SIGNALS].fd);
		else if (watches[WATCH_CHANNEL].revents)
			ending = handle_frame();
		if (paused)
			continue;
		if (watches[WATCH_PORTS].revents)
			serve_ports();
		if (watches[WATCH_MODULES].revents)
			relay_module_request();
		if (watches[WATCH_KERNEL_LOG].revents)
			relay_kernel_log();
		relay_commands();
	}
	abandon_module_requests();
	return ending;
}
