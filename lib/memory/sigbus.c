/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The application's action for SIGBUS, and our versions of the functions that would change it. */

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>

#include <rte_common.h>

#include "imports.h"
#include "sigbus.h"

/* Left in si_errno, which Linux does not use for SIGBUS, while the application's handler runs. */
#define PASSED_ON EFAULT

/*
 * The functions that the process would have called. Volatile, or the compiler might read their
 * addresses from our own global offset table after that has been redirected.
 */
static volatile struct {
	__typeof__(sigaction) *sigaction;
	__typeof__(signal) *signal;
	__typeof__(sysv_signal) *sysv_signal;
	__typeof__(pthread_sigmask) *pthread_sigmask;
	__typeof__(sigprocmask) *sigprocmask;
} original;

/* It covers the two below. Signal handlers take it too, so it cannot be a mutex. */
static atomic_flag actions_lock = ATOMIC_FLAG_INIT;
static struct sigaction our_action; /* Its handler is NULL until SIGBUS is claimed. */
static struct sigaction application_action;

/* Signals are blocked meanwhile, so that no handler can wait for the thread that it is on. */
static void
lock_actions(sigset_t *saved)
{
	sigset_t all;

	sigfillset(&all);
	original.pthread_sigmask(SIG_SETMASK, &all, saved);
	while (atomic_flag_test_and_set(&actions_lock))
		sched_yield();
}

static void
unlock_actions(const sigset_t *saved)
{
	atomic_flag_clear(&actions_lock);
	original.pthread_sigmask(SIG_SETMASK, saved, NULL);
}

/* A thread that held the lock at fork() does not exist in the child. */
static void
unlock_in_child(void)
{
	atomic_flag_clear(&actions_lock);
}

/* With the lock held: install our action, and keep any other as the application's. */
static void
put_ours_first(void)
{
	struct sigaction found;

	original.sigaction(SIGBUS, &our_action, &found);
	if (found.sa_sigaction != our_action.sa_sigaction)
		application_action = found;
}

static int
replace_sigaction(int number, const struct sigaction *action, struct sigaction *old_action)
{
	if (number != SIGBUS)
		return original.sigaction(number, action, old_action);

	/* The caller's structures may fault, so they are not touched under the lock. */
	const struct sigaction wanted = action != NULL ? *action : (struct sigaction){0};
	struct sigaction old;
	sigset_t saved;

	lock_actions(&saved);
	if (our_action.sa_sigaction == NULL) {
		original.sigaction(SIGBUS, action != NULL ? &wanted : NULL, &old);
	} else {
		put_ours_first();
		old = application_action;
		/* Whoever displaced our handler behind our back may be putting it back. */
		if (action != NULL && wanted.sa_sigaction != our_action.sa_sigaction)
			application_action = wanted;
	}
	unlock_actions(&saved);
	if (old_action != NULL)
		*old_action = old;
	return 0;
}

static sighandler_t
set_handler(sighandler_t handler, int flags)
{
	struct sigaction action = {.sa_handler = handler, .sa_flags = flags};

	replace_sigaction(SIGBUS, &action, &action);
	return action.sa_handler;
}

static sighandler_t
replace_signal(int number, sighandler_t handler)
{
	if (number != SIGBUS || handler == SIG_ERR)
		return original.signal(number, handler);
	return set_handler(handler, SA_RESTART);
}

/* This is what signal() means in a program compiled as strict ISO C. */
static sighandler_t
replace_sysv_signal(int number, sighandler_t handler)
{
	if (number != SIGBUS || handler == SIG_ERR)
		return original.sysv_signal(number, handler);
	return set_handler(handler, SA_RESETHAND | SA_NODEFER);
}

/* Return a set to use in place of `set`, which may be NULL, that does not block SIGBUS. */
static const sigset_t *
without_sigbus(int how, const sigset_t *set, sigset_t *copy)
{
	if (set == NULL || how == SIG_UNBLOCK)
		return set;
	*copy = *set;
	sigdelset(copy, SIGBUS);
	return copy;
}

static int
replace_pthread_sigmask(int how, const sigset_t *set, sigset_t *old_set)
{
	sigset_t copy;

	return original.pthread_sigmask(how, without_sigbus(how, set, &copy), old_set);
}

static int
replace_sigprocmask(int how, const sigset_t *set, sigset_t *old_set)
{
	sigset_t copy;

	return original.sigprocmask(how, without_sigbus(how, set, &copy), old_set);
}

static const struct import_redirection redirections[] = {
	{"sigaction", (void (*)(void))replace_sigaction},
	{"signal", (void (*)(void))replace_signal},
	{"sysv_signal", (void (*)(void))replace_sysv_signal},
	{"__sysv_signal", (void (*)(void))replace_sysv_signal},
	{"pthread_sigmask", (void (*)(void))replace_pthread_sigmask},
	{"sigprocmask", (void (*)(void))replace_sigprocmask},
};

static void
change_mask(int how)
{
	sigset_t sigbus;

	sigemptyset(&sigbus);
	sigaddset(&sigbus, SIGBUS);
	original.pthread_sigmask(how, &sigbus, NULL);
}

/*
 * This runs before main(), or for a plugin early in rte_eal_init(). Either way EAL has yet to
 * allocate a page, and has yet to start the lcores, which inherit this thread's mask.
 */
RTE_INIT(redirect_signal_functions)
{
	original.sigaction = sigaction;
	original.signal = signal;
	original.sysv_signal = sysv_signal;
	original.pthread_sigmask = pthread_sigmask;
	original.sigprocmask = sigprocmask;
	pthread_atfork(NULL, NULL, unlock_in_child);
	imports_redirect(redirections, RTE_DIM(redirections));
	change_mask(SIG_UNBLOCK);
}

void
sigbus_claim(void (*handler)(int number, siginfo_t *info, void *context))
{
	sigset_t saved;

	imports_redirect(redirections, RTE_DIM(redirections));
	lock_actions(&saved);
	/* SA_NODEFER leaves it to the application's action whether its handler blocks SIGBUS. */
	our_action = (struct sigaction){
		.sa_sigaction = handler,
		.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER | SA_RESTART,
	};
	put_ours_first();
	unlock_actions(&saved);
}

/* Return the application's action for one signal, which may use it up. */
static struct sigaction
take_application_action(void)
{
	sigset_t saved;

	lock_actions(&saved);

	const struct sigaction action = application_action;

	if ((action.sa_flags & SA_RESETHAND) != 0 && action.sa_handler != SIG_IGN)
		application_action = (struct sigaction){.sa_handler = SIG_DFL};
	unlock_actions(&saved);
	return action;
}

/* End the process, with a core dump if it makes them. */
static void
take_default_action(void)
{
	sigset_t saved;

	/* The lock keeps other threads from putting our handler back meanwhile. */
	lock_actions(&saved);
	original.signal(SIGBUS, SIG_DFL);
	raise(SIGBUS);
	change_mask(SIG_UNBLOCK);
	unlock_actions(&saved);
}

/* Returning from our own handler restores the mask. */
static void
run_handler(const struct sigaction *action, siginfo_t *info, void *context)
{
	original.pthread_sigmask(SIG_BLOCK, &action->sa_mask, NULL);
	if ((action->sa_flags & SA_NODEFER) == 0)
		change_mask(SIG_BLOCK);
	if ((action->sa_flags & SA_SIGINFO) != 0) {
		info->si_errno = PASSED_ON;
		action->sa_sigaction(SIGBUS, info, context);
	} else {
		action->sa_handler(SIGBUS);
	}
}

void
sigbus_pass_on(siginfo_t *info, void *context)
{
	const struct sigaction action = take_application_action();
	/* A handler that displaced ours may in turn chain to it, which must not start a loop. */
	const bool came_back = info->si_errno == PASSED_ON;
	/* A signal that was sent can be ignored, but a fault cannot. */
	const bool is_fault = info->si_code > 0 && info->si_code != BUS_MCEERR_AO;

	if (action.sa_handler == SIG_IGN && !is_fault)
		return;
	if (action.sa_handler == SIG_IGN || action.sa_handler == SIG_DFL || came_back)
		take_default_action();
	else
		run_handler(&action, info, context);
}
