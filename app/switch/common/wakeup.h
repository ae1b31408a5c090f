/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Getting the main thread's attention: for housekeeping, or to end the switch. */

#ifndef SWITCH_WAKEUP_H
#define SWITCH_WAKEUP_H

#include <stdbool.h>

/* Take over the signals that end the switch. */
int wakeup_init(void);

/* An eventfd that is readable after wake_main_thread(), and after such a signal. */
int wakeup_fd(void);

/* From any thread, without blocking: have the main thread do its housekeeping soon. */
void wake_main_thread(void);

void request_quit(void);
bool quit_requested(void);

#endif /* SWITCH_WAKEUP_H */
