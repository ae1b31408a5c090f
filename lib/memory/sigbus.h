/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Sharing SIGBUS with the rest of the process, while always being the first to see it.
 *
 * A process has one handler for the signal, and others want it: EAL takes it for every huge page
 * that it allocates and for hot-unplug, and applications for crash reports. A fault in guest memory
 * that reached any of them would end the process, as would one on a thread that blocks the signal.
 *
 * From the moment that Sluice is loaded, the process's calls to sigaction(), signal(),
 * pthread_sigmask() and sigprocmask() therefore come here first. Once SIGBUS is claimed, they set
 * and report the "application's action", which gets every SIGBUS that is not ours, and the kernel's
 * handler stays as it is. SIGBUS cannot be blocked. Other signals are not affected.
 */

#ifndef SLUICE_MEMORY_SIGBUS_H
#define SLUICE_MEMORY_SIGBUS_H

#include <signal.h>

/*
 * Make `handler` the kernel's handler, which must be the same in every call. Any thread may call
 * it. Repeating it catches up with libraries that were loaded since, and with a handler that was
 * installed behind our back, which becomes the application's action.
 */
void sigbus_claim(void (*handler)(int number, siginfo_t *info, void *context));

/* For that handler: treat a signal as the kernel would under the application's action. */
void sigbus_pass_on(siginfo_t *info, void *context);

#endif /* SLUICE_MEMORY_SIGBUS_H */
