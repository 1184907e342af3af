// SPDX-License-Identifier: MIT
#include "listen_events.h"

#include <linux/perf_event.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define TRACEPOINT_ID "/sys/kernel/tracing/events/sock/inet_sock_set_state/id"
#define PAGE 4096
#define MOST_CPUS 256
#define MOST_HELD 16
#define STOP_POLL_MICROSECONDS 500
#define STOP_POLLS 200

/* The kernel takes a filter of less than a page. */
#define MOST_NAMED_PORTS 128

struct sample {
	struct perf_event_header header;
	uint32_t process, thread;
};

struct hold {
	pid_t threads[MOST_HELD];
	int count;
	bool is_whole;
	pid_t tracer;
	void (*act)(void);
};

static struct perf_event_mmap_page *rings[MOST_CPUS];
static int ring_events[MOST_CPUS];
static int ring_count;

static int read_tracepoint_id(void)
{
	FILE *file = fopen(TRACEPOINT_ID, "re");
	int id = -1;

	if (!file)
		return -1;
	if (fscanf(file, "%d", &id) != 1)
		id = -1;
	fclose(file);
	return id;
}

/* Each connection also leaves the state of listening, which it inherits, but not for that of being closed. */
static void write_filter(char *filter, const struct server *servers, int count)
{
	filter += sprintf(filter, "(newstate==%d||(oldstate==%d&&newstate==%d))", TCP_LISTEN, TCP_LISTEN,
			  TCP_CLOSE);
	if (count > MOST_NAMED_PORTS)
		return;
	for (int index = 0; index < count; index++)
		filter += sprintf(filter, "%ssport==%d", index ? "||" : "&&(", servers[index].port);
	sprintf(filter, ")");
}

static bool watch_cpu(int epoll, int cpu, int tracepoint, const char *filter)
{
	struct perf_event_attr wish = { .type = PERF_TYPE_TRACEPOINT,
					.size = sizeof(wish),
					.config = tracepoint,
					.sample_period = 1,
					.sample_type = PERF_SAMPLE_TID,
					.wakeup_events = 1 };
	int event = syscall(SYS_perf_event_open, &wish, -1, cpu, -1, PERF_FLAG_FD_CLOEXEC);

	if (event < 0)
		return false;

	void *ring = mmap(NULL, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, event, 0);

	if (ring == MAP_FAILED || ioctl(event, PERF_EVENT_IOC_SET_FILTER, filter) < 0) {
		munmap(ring, 2 * PAGE);
		close(event);
		return false;
	}
	ring_events[ring_count] = event;
	rings[ring_count++] = ring;
	return epoll_ctl(epoll, EPOLL_CTL_ADD, event, &(struct epoll_event){ .events = EPOLLIN }) == 0;
}

bool watch_listening(int epoll, const struct server *servers, int count)
{
	int tracepoint = read_tracepoint_id();
	int cpus = sysconf(_SC_NPROCESSORS_CONF);
	char filter[PAGE];

	if (tracepoint < 0 || cpus > MOST_CPUS)
		return false;
	write_filter(filter, servers, count);
	for (int cpu = 0; cpu < cpus; cpu++)
		if (!watch_cpu(epoll, cpu, tracepoint, filter))
			return false;
	return true;
}

void map_listen_events_again(void)
{
	for (int cpu = 0; cpu < ring_count; cpu++) {
		rings[cpu] = mmap(NULL, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring_events[cpu], 0);
		if (rings[cpu] == MAP_FAILED)
			ring_count = cpu;
	}
}

static uint64_t head_of(const struct perf_event_mmap_page *ring)
{
	return __atomic_load_n(&ring->data_head, __ATOMIC_ACQUIRE);
}

bool has_listen_events(void)
{
	for (int cpu = 0; cpu < ring_count; cpu++)
		if (head_of(rings[cpu]) != rings[cpu]->data_tail)
			return true;
	return false;
}

static void add_thread(struct hold *hold, pid_t thread)
{
	for (int index = 0; index < hold->count; index++)
		if (hold->threads[index] == thread)
			return;
	if (hold->count < MOST_HELD)
		hold->threads[hold->count++] = thread;
	else
		hold->is_whole = false;
}

/* A record may wrap round, but only between its words of eight bytes. */
static void collect_threads(struct perf_event_mmap_page *ring, struct hold *hold)
{
	const char *data = (const char *)ring + PAGE;
	uint64_t head = head_of(ring);

	for (uint64_t at = ring->data_tail; at < head;) {
		const struct perf_event_header *header = (const void *)(data + at % PAGE);

		if (header->type == PERF_RECORD_SAMPLE)
			add_thread(hold, *(const pid_t *)(data + (at + offsetof(struct sample, thread)) % PAGE));
		at += header->size;
	}
	__atomic_store_n(&ring->data_tail, head, __ATOMIC_RELEASE);
}

/* The kernel tells of a listener before it lists it. A thread that has stopped is past that. */
static bool await_stop(pid_t thread)
{
	for (int polls = 0; polls < STOP_POLLS; polls++) {
		siginfo_t news = { .si_pid = 0 };

		if (waitid(P_PID, thread, &news, WSTOPPED | WEXITED | WNOHANG | WNOWAIT | __WALL) < 0)
			return false;
		if (news.si_pid)
			return true;
		usleep(STOP_POLL_MICROSECONDS);
	}
	return false;
}

/* Unlike a signal, this shows to neither the thread nor its parent. Linux lets go when the tracer ends. */
static void *hold_and_act(void *argument)
{
	struct hold *hold = argument;

	hold->tracer = gettid();
	for (int index = 0; index < hold->count; index++)
		if (ptrace(PTRACE_SEIZE, hold->threads[index], NULL, NULL) == 0)
			ptrace(PTRACE_INTERRUPT, hold->threads[index], NULL, NULL);
		else
			hold->threads[index] = 0;
	for (int index = 0; index < hold->count; index++)
		hold->is_whole &= hold->threads[index] && await_stop(hold->threads[index]);
	hold->act();
	return NULL;
}

/* With init's own priority, it runs before the thread that init has just preempted. */
static bool start_tracer(pthread_t *tracer, struct hold *hold)
{
	pthread_attr_t settings;

	pthread_attr_init(&settings);
	pthread_attr_setinheritsched(&settings, PTHREAD_EXPLICIT_SCHED);
	pthread_attr_setschedpolicy(&settings, SCHED_FIFO);
	pthread_attr_setschedparam(&settings, &(struct sched_param){ sched_get_priority_max(SCHED_FIFO) });

	bool started = pthread_create(tracer, &settings, hold_and_act, hold) == 0;

	pthread_attr_destroy(&settings);
	return started;
}

bool take_listen_events(void (*act)(void))
{
	struct hold hold = { .is_whole = true, .act = act };
	pthread_t tracer;

	for (int cpu = 0; cpu < ring_count; cpu++)
		collect_threads(rings[cpu], &hold);
	if (!start_tracer(&tracer, &hold)) {
		act();
		return false;
	}
	pthread_join(tracer, NULL);
	/* A thread is joined before it has let go, and until then init would take a stop for an exit. */
	while (tgkill(getpid(), hold.tracer, 0) == 0)
		usleep(STOP_POLL_MICROSECONDS);
	return hold.is_whole;
}
