/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Judging whether the application frees a ring's frames promptly enough to be lent them.
 *
 * Buffers complete in order, so one lent frame that is kept holds up the guest. An application
 * therefore earns its loans, unless it has declared that it is prompt. It first gets probes: frames
 * that look lent, but whose payload is a copy. Each is the last frame of its burst, so that no
 * later frame can push it out of a consumer that keeps the last few. Probes and loans alike must be
 * back by the time that the ring has more frames, or soon if it has none.
 *
 * Only the ring's owner may call these.
 */

#ifndef SLUICE_NET_CONSUMER_H
#define SLUICE_NET_CONSUMER_H

#include <rte_mbuf.h>

#include "copy_reason.h"
#include "sluice_zero_copy.h"

/* All zeros is an application that nothing is known of. */
struct consumer {
	bool declared_prompt;
	uint32_t prompt_probes;			/* In a row. */
	struct rte_mbuf_ext_shared_info *probe; /* One that is out. We hold a reference too. */
	enum copy_reason complaint;		/* Stays until it has earned its loans again. */
	bool late;				/* What it was late with is still out. */
	uint32_t oldest_loan;			/* As last seen. */
	/* TSC values, or 0. */
	uint64_t waiting_since, copy_until, last_lent_at;
};

enum treatment {
	TREATMENT_COPY,
	TREATMENT_PROBE,
	TREATMENT_LEND,
};

/* Whether there is nothing to review. */
static inline bool
consumer_is_settled(const struct consumer *consumer)
{
	return consumer->probe == NULL && consumer->waiting_since == 0 && !consumer->late;
}

/* Whether a probe has been sent, and nobody else holds it any more. */
static inline bool
consumer_probe_is_back(const struct consumer *consumer)
{
	return consumer->probe != NULL && rte_mbuf_ext_refcnt_read(consumer->probe) == 1;
}

/*
 * At the start of a burst, look at what is still out from earlier ones. If `has_loans`, then
 * `oldest_loan` tells the first of them from any other.
 */
void consumer_review(struct consumer *consumer, bool has_loans, uint32_t oldest_loan,
		     bool frames_wait);

/* What to do now with frames that are long enough to lend. */
enum treatment consumer_treatment(struct consumer *consumer);

/* Watch the external buffer of `payload`, which is part of a frame about to be handed over. */
void consumer_send_probe(struct consumer *consumer, const struct rte_mbuf *payload);

/* Stop watching the probe, if one is out. */
void consumer_forget_probe(struct consumer *consumer);

#endif /* SLUICE_NET_CONSUMER_H */
