/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What the short cuts for short frames must not overlook. */

#include <linux/virtio_net.h>

#include "rig.h"
#include "unit.h"

#define RAM (1u << 20)
#define HEADER 12
#define BUFFER 256
#define VLAN_TAGS (2 * RTE_VLAN_HLEN)

static struct rte_mempool *pool;
static struct rig *rig;

static void
boot(uint64_t features, struct sluice_queue_config config)
{
	rig = rig_create(0, RAM);
	REQUIRE(rig_boot(rig, features, 8));
	sluice_queue_start(rig->queue[SLUICE_DEQUEUE], &config);
}

/* Return what the application gets of a frame from the guest, or NULL. */
static struct rte_mbuf *
dequeue_with(struct virtio_net_hdr header, const uint8_t *frame, uint32_t length)
{
	const struct extent extent = {guest_alloc(&rig->guest, BUFFER, 1), HEADER + length};
	struct rte_mbuf *m;

	memcpy(guest_at(&rig->guest, extent.address), &header, sizeof(header));
	memcpy(guest_at(&rig->guest, extent.address + HEADER), frame, length);
	driver_offer(&rig->driver[SLUICE_DEQUEUE], &extent, 1, 0);
	return sluice_dequeue(rig->queue[SLUICE_DEQUEUE], pool, &m, 1) == 1 ? m : NULL;
}

static struct rte_mbuf *
dequeue(const uint8_t *frame, uint32_t length)
{
	return dequeue_with((struct virtio_net_hdr){0}, frame, length);
}

static void
a_checksum_in_the_address_is_stored_before_the_frame_is_counted(void **state __rte_unused)
{
	static const uint8_t unicast[60] = {2};
	const struct virtio_net_hdr header = {.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM};

	boot(SPLIT | FEATURE(NET_F_CSUM), (struct sluice_queue_config){0});

	struct rte_mbuf *m = dequeue_with(header, unicast, sizeof(unicast));

	REQUIRE(m != NULL);
	assert_int_equal(*rte_pktmbuf_mtod(m, uint8_t *), 0xfd);
	assert_int_equal(rig_counter(rig, SLUICE_DEQUEUE, SLUICE_MULTICAST), 1);
	rte_pktmbuf_free(m);
	rig_destroy(rig);
}

static void
a_tag_is_stripped_before_the_frame_is_counted(void **state __rte_unused)
{
	static const uint8_t tagged[68] = {2, [12] = 0x81, 0x00, 0x00, 42, 0x88, 0xb5};

	boot(PACKED, (struct sluice_queue_config){.flags = SLUICE_QUEUE_VLAN_STRIP});

	struct rte_mbuf *m = dequeue(tagged, sizeof(tagged));

	REQUIRE(m != NULL);
	assert_int_equal(m->vlan_tci, 42);
	assert_int_equal(m->pkt_len, 64);
	assert_int_equal(rig_counter(rig, SLUICE_DEQUEUE, SLUICE_SIZE_64), 1);
	assert_int_equal(rig_counter(rig, SLUICE_DEQUEUE, SLUICE_BYTES), 64);
	rte_pktmbuf_free(m);
	rig_destroy(rig);
}

static void
the_queues_limit_holds_however_low(void **state __rte_unused)
{
	static const uint8_t frame[101] = {2};

	boot(SPLIT, (struct sluice_queue_config){.max_frame = 100});
	assert_null(dequeue(frame, 101));
	assert_int_equal(rig_counter(rig, SLUICE_DEQUEUE, SLUICE_DROP_OVERSIZE), 1);

	struct rte_mbuf *m = dequeue(frame, 100);

	assert_non_null(m);
	rte_pktmbuf_free(m);
	rig_destroy(rig);
}

static void
the_guests_mtu_holds_however_low(void **state __rte_unused)
{
	static const uint8_t frame[BUFFER] = {2};
	const uint32_t longest = RTE_ETHER_MIN_MTU + RTE_ETHER_HDR_LEN + VLAN_TAGS;
	struct completion completion;

	boot(SPLIT | FEATURE(NET_F_MTU), (struct sluice_queue_config){0});
	assert_int_equal(rig_request_u64(rig, VHOST_USER_NET_SET_MTU, RTE_ETHER_MIN_MTU, -1), 0);
	driver_offer(&rig->driver[SLUICE_ENQUEUE],
		     &(struct extent){guest_alloc(&rig->guest, BUFFER, 1), BUFFER}, 1, 0);

	struct rte_mbuf *frames[] = {pool_chain(pool, frame, longest + 1),
				     pool_chain(pool, frame, longest)};

	assert_int_equal(sluice_enqueue(rig->queue[SLUICE_ENQUEUE], frames, 2), 2);
	assert_int_equal(rig_counter(rig, SLUICE_ENQUEUE, SLUICE_DROP_OVERSIZE), 1);
	assert_true(driver_take(&rig->driver[SLUICE_ENQUEUE], &completion));
	assert_int_equal(completion.written, HEADER + longest);
	rte_pktmbuf_free_bulk(frames, 2);
	rig_destroy(rig);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_checksum_in_the_address_is_stored_before_the_frame_is_counted),
		cmocka_unit_test(a_tag_is_stripped_before_the_frame_is_counted),
		cmocka_unit_test(the_queues_limit_holds_however_low),
		cmocka_unit_test(the_guests_mtu_holds_however_low),
	};

	env_init();
	pool = env_pool(16, 2048);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
