/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Made-up traffic, for `start tx_first` and the txonly mode. */

#ifndef SWITCH_GENERATOR_H
#define SWITCH_GENERATOR_H

#include "core.h"

/* Send a burst of UDP frames to the stream's peer, or in a mode without pairs to its own port. */
void generate_burst(struct core *core, const struct stream *stream);

#endif /* SWITCH_GENERATOR_H */
