/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The control thread: one event loop for every socket in the process.
 *
 * One lock covers the loop and all control state above it. The thread holds it while it runs a
 * handler, and other threads take it to act on a port. Polling cores never do.
 */

#ifndef SLUICE_VHOST_CONTROL_LOOP_H
#define SLUICE_VHOST_CONTROL_LOOP_H

#include <pthread.h>
#include <sched.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/epoll.h>
#include <sys/queue.h>

/* For all three, set the handler and zero the rest. */

struct loop_watch {
	void (*ready)(struct loop_watch *watch);
	int fd;
	uint32_t events; /* 0 while not watched. */
};

struct loop_timer {
	void (*expired)(struct loop_timer *timer);
	uint64_t due_ms;
	bool armed;
	LIST_ENTRY(loop_timer) link;
};

/* Runs after the current handler and before the next. It may drop the lock for a while. */
struct loop_task {
	void (*run)(struct loop_task *task);
	bool posted;
	TAILQ_ENTRY(loop_task) link;
};

/* The lock is fair, and not recursive. */
void loop_lock(void);
void loop_unlock(void);

/* Take the lock, unless that needs longer than this. Return whether it is held. */
bool loop_lock_within(uint64_t patience_ms);

/* Start a thread on `cpus` that takes none of the application's signals. 0 or a negative errno. */
int loop_create_thread(pthread_t *thread, const char *name, const cpu_set_t *cpus,
		       void *(*body)(void *), void *arg);

/* A monotonic clock. It needs no lock; everything below does. */
uint64_t loop_now_ms(void);

/* The first user makes the loop, and the last joins its thread. 0 or a negative errno. */
int loop_acquire(void);
void loop_release(void);

/*
 * Start the thread on `cpus`, unless it runs. No handler is called before. A thread does not
 * survive fork(), so users leave this until they open a socket. 0 or a negative errno.
 */
int loop_start(const cpu_set_t *cpus);

/* Watch `fd` for these epoll events, or change them. 0 or a negative errno. */
int loop_watch(struct loop_watch *watch, int fd, uint32_t events);

/* Call this before closing the fd. The handler will not run again. */
void loop_unwatch(struct loop_watch *watch);

/* Starting an armed timer leaves it as it is. */
void loop_timer_start(struct loop_timer *timer, uint64_t delay_ms);
void loop_timer_stop(struct loop_timer *timer);

/* Have a task run once. Posting it again before then does nothing. */
void loop_post(struct loop_task *task);

/* Withdraw a task. If it is running on another thread, drop the lock until it has returned. */
void loop_cancel(struct loop_task *task);

#endif /* SLUICE_VHOST_CONTROL_LOOP_H */
