/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The control thread and its event loop. Each turn runs at most one timer and one ready fd, with
 * the posted tasks after each, and then offers the lock to other threads.
 */

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <time.h>
#include <unistd.h>

#include <rte_debug.h>

#include "loop.h"

static struct {
	/* Whoever wants the lock waits here, so that a busy thread cannot take it twice running. */
	pthread_mutex_t turnstile;
	pthread_mutex_t lock;
	pthread_cond_t progress; /* A task has returned, or the thread has come or gone. */
	unsigned int users;
	bool running;
	bool joinable;
	pthread_t thread;
	int epoll_fd;
	struct loop_watch wake;
	LIST_HEAD(, loop_timer) timers;
	TAILQ_HEAD(, loop_task) tasks;
	struct loop_task *current_task;
} loop = {
	.turnstile = PTHREAD_MUTEX_INITIALIZER,
	.lock = PTHREAD_MUTEX_INITIALIZER,
	.progress = PTHREAD_COND_INITIALIZER,
	.tasks = TAILQ_HEAD_INITIALIZER(loop.tasks),
};

void
loop_lock(void)
{
	pthread_mutex_lock(&loop.turnstile);
	pthread_mutex_lock(&loop.lock);
	pthread_mutex_unlock(&loop.turnstile);
}

bool
loop_lock_within(uint64_t patience_ms)
{
	const uint64_t due_ms = loop_now_ms() + patience_ms;
	const struct timespec due = {due_ms / 1000, due_ms % 1000 * 1000000};

	if (pthread_mutex_clocklock(&loop.turnstile, CLOCK_MONOTONIC, &due) != 0)
		return false;

	const bool held = pthread_mutex_clocklock(&loop.lock, CLOCK_MONOTONIC, &due) == 0;

	pthread_mutex_unlock(&loop.turnstile);
	return held;
}

void
loop_unlock(void)
{
	pthread_mutex_unlock(&loop.lock);
}

uint64_t
loop_now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * UINT64_C(1000) + now.tv_nsec / 1000000;
}

static bool
on_loop_thread(void)
{
	return loop.running && pthread_equal(pthread_self(), loop.thread);
}

/* Have the thread look at its timers and tasks again, unless the caller is that thread. */
static void
wake_thread(void)
{
	if (!on_loop_thread())
		eventfd_write(loop.wake.fd, 1);
}

static void
woken(struct loop_watch *watch)
{
	eventfd_t count;

	eventfd_read(watch->fd, &count);
}

int
loop_watch(struct loop_watch *watch, int fd, uint32_t events)
{
	struct epoll_event event = {.events = events, .data.ptr = watch};

	RTE_ASSERT(watch->ready != NULL && events != 0);
	if (watch->events == events)
		return 0;
	if (epoll_ctl(loop.epoll_fd, watch->events != 0 ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, fd,
		      &event) != 0)
		return -errno;
	watch->fd = fd;
	watch->events = events;
	return 0;
}

void
loop_unwatch(struct loop_watch *watch)
{
	if (watch->events != 0)
		epoll_ctl(loop.epoll_fd, EPOLL_CTL_DEL, watch->fd, NULL);
	watch->events = 0;
}

void
loop_timer_start(struct loop_timer *timer, uint64_t delay_ms)
{
	RTE_ASSERT(timer->expired != NULL);
	if (timer->armed)
		return;
	timer->armed = true;
	timer->due_ms = loop_now_ms() + delay_ms;
	LIST_INSERT_HEAD(&loop.timers, timer, link);
	wake_thread();
}

void
loop_timer_stop(struct loop_timer *timer)
{
	if (timer->armed)
		LIST_REMOVE(timer, link);
	timer->armed = false;
}

void
loop_post(struct loop_task *task)
{
	if (task->posted)
		return;
	task->posted = true;
	TAILQ_INSERT_TAIL(&loop.tasks, task, link);
	wake_thread();
}

static void
unpost(struct loop_task *task)
{
	if (task->posted)
		TAILQ_REMOVE(&loop.tasks, task, link);
	task->posted = false;
}

void
loop_cancel(struct loop_task *task)
{
	unpost(task);
	while (loop.current_task == task && !on_loop_thread()) {
		pthread_cond_wait(&loop.progress, &loop.lock);
		unpost(task);
	}
}

/* Run tasks until none is posted. Any of them may drop the lock, and may free itself. */
static void
run_tasks(void)
{
	while (!TAILQ_EMPTY(&loop.tasks)) {
		loop.current_task = TAILQ_FIRST(&loop.tasks);
		unpost(loop.current_task);
		loop.current_task->run(loop.current_task);
		loop.current_task = NULL;
		pthread_cond_broadcast(&loop.progress);
	}
}

/* Run the earliest timer if it is due. Return how long the thread may sleep, as poll() takes it. */
static int
run_timer(void)
{
	struct loop_timer *earliest = LIST_FIRST(&loop.timers);
	struct loop_timer *timer;

	if (earliest == NULL)
		return -1;
	LIST_FOREACH(timer, &loop.timers, link)
		if (timer->due_ms < earliest->due_ms)
			earliest = timer;

	uint64_t now = loop_now_ms();

	if (earliest->due_ms > now)
		return (int)(earliest->due_ms - now);
	loop_timer_stop(earliest);
	earliest->expired(earliest);
	return 0;
}

/*
 * Events are taken one at a time and under the lock, so none can outlive its watch. epoll hands
 * out ready fds in turn, so no peer can keep another waiting.
 */
static bool
run_watch(void)
{
	struct epoll_event event;

	if (epoll_wait(loop.epoll_fd, &event, 1, 0) != 1)
		return false;

	struct loop_watch *watch = event.data.ptr;

	watch->ready(watch);
	return true;
}

static void
close_fds(void)
{
	close(loop.wake.fd);
	close(loop.epoll_fd);
}

/* The thread. It holds the lock except between turns, and ends when the loop has no users. */
static void *
run(void *unused)
{
	loop_lock();

	struct pollfd anything = {.fd = loop.epoll_fd, .events = POLLIN};

	while (loop.users > 0) {
		int timeout_ms = run_timer();

		run_tasks();
		if (run_watch())
			timeout_ms = 0;
		run_tasks();
		if (loop.users == 0)
			break;
		loop_unlock();
		if (timeout_ms != 0)
			poll(&anything, 1, timeout_ms);
		loop_lock();
	}
	close_fds();
	loop.running = false;
	pthread_cond_broadcast(&loop.progress);
	loop_unlock();
	return unused;
}

static int
open_fds(void)
{
	loop.epoll_fd = epoll_create1(EPOLL_CLOEXEC);
	if (loop.epoll_fd < 0)
		return -errno;
	loop.wake =
		(struct loop_watch){.ready = woken, .fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)};

	int error = loop.wake.fd < 0 ? -errno : loop_watch(&loop.wake, loop.wake.fd, EPOLLIN);

	if (error != 0)
		close_fds();
	return error;
}

/* The application's signals are not for our threads, but faults must still reach their handlers. */
int
loop_create_thread(pthread_t *thread, const char *name, const cpu_set_t *cpus,
		   void *(*body)(void *), void *arg)
{
	static const int faults[] = {SIGBUS, SIGSEGV, SIGILL, SIGFPE, SIGTRAP};
	sigset_t blocked;
	sigset_t saved;

	sigfillset(&blocked);
	for (size_t i = 0; i < sizeof(faults) / sizeof(faults[0]); i++)
		sigdelset(&blocked, faults[i]);
	pthread_sigmask(SIG_SETMASK, &blocked, &saved);

	int error = pthread_create(thread, NULL, body, arg);

	pthread_sigmask(SIG_SETMASK, &saved, NULL);
	if (error != 0)
		return -error;
	pthread_setname_np(*thread, name);
	pthread_setaffinity_np(*thread, sizeof(*cpus), cpus);
	return 0;
}

/* Collect a thread that has left run(), which no longer needs the lock to exit. */
static void
join_ended_thread(void)
{
	if (loop.running || !loop.joinable)
		return;
	pthread_join(loop.thread, NULL);
	loop.joinable = false;
}

int
loop_acquire(void)
{
	join_ended_thread();

	/* A thread that lost its last user, and has not yet noticed, still has the fds. */
	int error = loop.users > 0 || loop.running ? 0 : open_fds();

	if (error == 0)
		loop.users++;
	pthread_cond_broadcast(&loop.progress);
	return error;
}

int
loop_start(const cpu_set_t *cpus)
{
	RTE_ASSERT(loop.users > 0);
	if (loop.running)
		return 0;

	int error = loop_create_thread(&loop.thread, "sluice-control", cpus, run, NULL);

	if (error != 0)
		return error;
	loop.running = true;
	loop.joinable = true;
	return 0;
}

void
loop_release(void)
{
	RTE_ASSERT(loop.users > 0);
	/* A task that releases the loop cannot join itself. The next user does that. */
	if (--loop.users > 0 || on_loop_thread())
		return;
	if (!loop.running) {
		close_fds();
		return;
	}
	wake_thread();
	while (loop.running && loop.users == 0)
		pthread_cond_wait(&loop.progress, &loop.lock);
	join_ended_thread();
}
