/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "modes.h"

#include <strings.h>

#include "common/report.h"

const struct mode *
mode_find(const char *name)
{
	static const struct mode *const modes[] = {&l2_mode,	 &vmdq_mode,	&io_mode,
						   &mac_mode,	 &macswap_mode, &rxonly_mode,
						   &txonly_mode, &icmpecho_mode};

	for (size_t i = 0; i < RTE_DIM(modes); i++) {
		if (strcasecmp(name, modes[i]->name) == 0)
			return modes[i];
	}
	fail("forwarding mode '%s' is not supported; choose io, mac, l2 or vmdq, or testpmd's "
	     "macswap, rxonly, txonly or icmpecho",
	     name);
	return NULL;
}
