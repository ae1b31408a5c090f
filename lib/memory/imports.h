/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Redirecting the calls that the program and its libraries make to a function of another object.
 *
 * Defining a function of the same name would do that only where Sluice comes before that object
 * in the search order, which a plugin never does. So we write to each loaded object's global offset
 * table, through which all its calls to other objects go. No code is changed.
 */

#ifndef SLUICE_MEMORY_IMPORTS_H
#define SLUICE_MEMORY_IMPORTS_H

#include <stddef.h>

struct import_redirection {
	const char *name;
	void (*replacement)(void);
};

/*
 * Redirect every object that is loaded now, Sluice itself included: take the originals' addresses
 * first. An object that defines a name keeps its own definition. There is no way back, so Sluice
 * can no longer be unloaded.
 *
 * Any thread may call it, always with the same list. It may wait for a dlopen() under way, and does
 * nothing if no object has been loaded since the last call.
 */
void imports_redirect(const struct import_redirection *redirections, size_t count);

#endif /* SLUICE_MEMORY_IMPORTS_H */
