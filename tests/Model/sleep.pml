/*
 * The flag page's sleep protocol for one queue, in both directions, on x86.
 * The host is devices/Polling/{Doorbells,Poller}.cs; the guest is guestkit/poller,
 * under the disk driver or the transport.
 *
 * x86 may let a load overtake an earlier store, so each thread's stores wait in a buffer until a fence or chance
 * drains it. No thread here loads what it stores, so loads can always go to memory.
 * A lost wake-up leaves the guest waiting for ever, which spin reports as an invalid end state.
 * -DWITHOUT=name removes one of the four fences below.
 */

#define REQUESTS 3
#define BUFFERED 3

#define guest_publish 1 /* mvp_needs_kick */
#define host_park     2 /* SplitQueue.ArmKick */
#define host_publish  3 /* SplitQueue.DriverWantsInterrupt */
#define guest_sleep   4 /* mvp_fall_asleep */
#ifndef WITHOUT
#define WITHOUT 0
#endif

/* Shared memory: the two ring indices, and the flag page. */
#define AVAILABLE   0
#define USED        1
#define COMPLETED   2
#define HOST_STATE  3
#define GUEST_STATE 4
byte memory[5];

#define RESTING 0 /* parked or asleep */
#define POLLING 1

#define GUEST  0
#define POLLER 1
#define WAITER 2
chan buffer[3] = [BUFFERED] of { byte, byte };

bool kick, interrupt;
byte in_storage;

inline store(thread, place, value) { buffer[thread] ! place, value }

inline fence(thread, name) { name == WITHOUT || len(buffer[thread]) == 0 }

/* A VM exit or a system call drains the buffer, so ringing never overtakes the work that it announces. */
inline ring(thread, doorbell) { atomic { empty(buffer[thread]) -> doorbell = true } }

active proctype store_buffers()
{
	byte place, value;
end:	do
	:: atomic {
		if
		:: buffer[GUEST] ? place, value
		:: buffer[POLLER] ? place, value
		:: buffer[WAITER] ? place, value
		fi;
		memory[place] = value; place = 0; value = 0
	}
	od
}

/* Poller.Run and Poller.Park. It may decide to park at any moment. */
active proctype poller()
{
	byte taken;
look:	store(POLLER, HOST_STATE, POLLING);
	do
	:: atomic { memory[AVAILABLE] != taken -> taken++; in_storage++ }
	:: break
	od;
	store(POLLER, HOST_STATE, RESTING);
	fence(POLLER, host_park);
	if
	:: memory[AVAILABLE] != taken -> atomic { taken++; in_storage++ }
	:: else ->
end:		kick -> kick = false
	fi;
	goto look
}

/* Doorbells.Publish, which runs under the queue's lock on whichever thread took the completion. */
active proctype waiter()
{
	byte finished;
end:	do
	:: atomic { in_storage > 0 -> in_storage--; finished++ };
		store(WAITER, USED, finished);
		store(WAITER, COMPLETED, finished);
		fence(WAITER, host_publish);
		if
		:: memory[GUEST_STATE] != POLLING -> ring(WAITER, interrupt)
		:: else
		fi
	od
}

/* mvp_look: the ring is only read once the flag page shows more than was reaped. */
inline peek()
{
	if
	:: memory[COMPLETED] > reaped -> reaped = memory[USED]
	:: else
	fi
}

active proctype guest()
{
	byte submitted, reaped;
	bool polling;
	do
	:: submitted < REQUESTS -> /* mvb_queue_rq */
		if
		:: !polling -> polling = true; store(GUEST, GUEST_STATE, POLLING)
		:: else
		fi;
		submitted++;
		store(GUEST, AVAILABLE, submitted);
		fence(GUEST, guest_publish);
		if
		:: memory[HOST_STATE] != POLLING -> ring(GUEST, kick)
		:: else
		fi
	:: polling -> peek()
	:: polling -> /* mvp_fall_asleep */
		polling = false;
		store(GUEST, GUEST_STATE, RESTING);
		fence(GUEST, guest_sleep);
		peek()
	:: interrupt -> interrupt = false; reaped = memory[USED] /* mvb_interrupt */
	:: reaped == REQUESTS -> break
	od
}
