/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The interactive prompt, with completion. */

#ifndef SWITCH_PROMPT_H
#define SWITCH_PROMPT_H

void prompt_open(void);

/* Standard input is readable: edit, and run the lines that are finished. Its end means quit. */
void prompt_read(void);

/* Give the terminal back as it was. */
void prompt_close(void);

#endif /* SWITCH_PROMPT_H */
