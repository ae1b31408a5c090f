/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_cycles.h>

#include "consumer.h"

/* How long something may stay out without any coming back. */
#define PATIENCE_MS 10
/* A NIC's queue may be full, or its link paused. */
#define DECLARED_PATIENCE_MS 500
/* The rest after being late, counted from when everything is back. */
#define PENALTY_MS 100
/* After a lull the application may be doing something else, so it gets one more probe. */
#define LULL_MS 1000

static uint64_t
cycles_in(uint64_t milliseconds)
{
	return rte_get_tsc_hz() / MS_PER_S * milliseconds;
}

void
consumer_send_probe(struct consumer *consumer, const struct rte_mbuf *payload)
{
	RTE_ASSERT(consumer->probe == NULL && RTE_MBUF_HAS_EXTBUF(payload));
	consumer->probe = payload->shinfo;
	rte_mbuf_ext_refcnt_update(consumer->probe, 1);
}

void
consumer_forget_probe(struct consumer *consumer)
{
	struct rte_mbuf_ext_shared_info *probe = consumer->probe;

	if (probe != NULL && rte_mbuf_ext_refcnt_update(probe, -1) == 0)
		probe->free_cb(NULL, probe->fcb_opaque);
	consumer->probe = NULL;
}

static void
note_all_back(struct consumer *consumer, bool was_probe)
{
	if (consumer->late)
		consumer->copy_until = rte_rdtsc() + cycles_in(PENALTY_MS);
	else if (was_probe)
		consumer->prompt_probes++;
	consumer->late = false;
	consumer->waiting_since = 0;
}

static bool
has_waited_too_long(struct consumer *consumer, uint32_t oldest_loan)
{
	const uint64_t now = rte_rdtsc();

	if (consumer->waiting_since == 0 || oldest_loan != consumer->oldest_loan)
		consumer->waiting_since = now;
	consumer->oldest_loan = oldest_loan;
	return now - consumer->waiting_since >
	       cycles_in(consumer->declared_prompt ? DECLARED_PATIENCE_MS : PATIENCE_MS);
}

void
consumer_review(struct consumer *consumer, bool has_loans, uint32_t oldest_loan, bool frames_wait)
{
	const bool had_probe = consumer->probe != NULL;

	if (consumer_probe_is_back(consumer))
		consumer_forget_probe(consumer);
	if (!has_loans && consumer->probe == NULL) {
		note_all_back(consumer, had_probe);
	} else if (!consumer->late && ((frames_wait && !consumer->declared_prompt) ||
				       has_waited_too_long(consumer, oldest_loan))) {
		consumer->late = true;
		consumer->prompt_probes = 0;
		consumer->complaint = has_loans ? COPY_REASON_KEEPS_LOANS : COPY_REASON_KEEPS_MBUFS;
	}
}

static bool
has_earned_loans(struct consumer *consumer)
{
	if (consumer->prompt_probes < SLUICE_ZERO_COPY_PROBES)
		return false;

	const uint64_t now = rte_rdtsc();
	const bool lull =
		consumer->last_lent_at != 0 && now - consumer->last_lent_at > cycles_in(LULL_MS);

	consumer->last_lent_at = lull ? 0 : now;
	consumer->prompt_probes -= lull;
	return !lull;
}

enum treatment
consumer_treatment(struct consumer *consumer)
{
	if (consumer->late || consumer->probe != NULL ||
	    (consumer->copy_until != 0 && rte_rdtsc() < consumer->copy_until))
		return TREATMENT_COPY;
	consumer->copy_until = 0;
	if (!consumer->declared_prompt && !has_earned_loans(consumer))
		return TREATMENT_PROBE;
	consumer->complaint = COPY_REASON_NONE;
	return TREATMENT_LEND;
}
