/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "modes.h"

#include <strings.h>

#include "common/report.h"

const struct mode *
mode_find(const char *name)
{
	static const struct mode *const modes[] = {&io_mode, &mac_mode, &l2_mode, &vmdq_mode};

	for (size_t i = 0; i < RTE_DIM(modes); i++) {
		if (strcasecmp(name, modes[i]->name) == 0)
			return modes[i];
	}
	fail("there is no forwarding mode '%s'; choose io, mac, l2 or vmdq", name);
	return NULL;
}
