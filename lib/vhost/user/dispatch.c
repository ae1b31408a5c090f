/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The table that describes each request, and the steps that all requests share. */

#include <rte_debug.h>

#include "device/lifecycle.h"
#include "dispatch.h"
#include "front_end.h"
#include "reply.h"
#include "requests.h"

enum request_flag {
	PAUSES = 1 << 0,       /* Run the handler with the data path paused. */
	REPLIES = 1 << 1,      /* The handler forms a reply, so no ack can stand in for one. */
	ALWAYS_ACKED = 1 << 2, /* Whether or not the front end asks. */
	UNANSWERED = 1 << 3,   /* Never acked. */
	/* Lent buffers are reclaimed first: of its ring, of that if it says 0, or of all rings. */
	TAKES_RING = 1 << 4,
	TAKES_RING_IF_OFF = 1 << 5,
	TAKES_ALL = 1 << 6,
	TAKES_ALL_IF_REPLACING = 1 << 7, /* It gives a region that we have other contents. */
};

struct bounds {
	uint32_t least;
	uint32_t most;
};

struct request {
	const char *name;
	request_handler *handler; /* NULL if the request belongs to another kind of device. */
	struct bounds payload;
	struct bounds fds;
	uint64_t needs; /* Protocol features. */
	unsigned int flags;
};

/* clang-format off */
#define NONE {0, 0}
#define ONE {1, 1}
#define UP_TO(most) {0, most}
#define SIZE_OF(member) sizeof(((union vhost_user_payload *)NULL)->member)
#define EXACTLY(member) {SIZE_OF(member), SIZE_OF(member)}
#define FROM(member, field) {offsetof(struct vhost_user_##member, field), SIZE_OF(member)}
/* Some front ends leave out the padding at the end. */
#define INFLIGHT {offsetof(struct vhost_user_inflight, ring_size) + sizeof(uint16_t), SIZE_OF(inflight)}
#define NEEDS(feature) PROTOCOL_BIT(feature)
#define REQUEST(name, ...) [VHOST_USER_##name] = {#name, __VA_ARGS__}
#define FOREIGN(request) [VHOST_USER_##request] = {.name = #request}

/*
 * Real front ends send SET_VRING_ENABLE, GET_QUEUE_NUM and the status requests before they have
 * negotiated what goes with them, so those need nothing.
 */
static const struct request requests[VHOST_USER_REQUESTS] = {
	REQUEST(GET_FEATURES, handle_get_features, NONE, NONE, 0, REPLIES),
	REQUEST(SET_FEATURES, handle_set_features, EXACTLY(u64), NONE, 0, PAUSES),
	REQUEST(GET_PROTOCOL_FEATURES, handle_get_protocol_features, NONE, NONE, 0, REPLIES),
	REQUEST(SET_PROTOCOL_FEATURES, handle_set_protocol_features, EXACTLY(u64), NONE, 0, PAUSES),
	REQUEST(SET_OWNER, handle_set_owner, NONE, NONE, 0, 0),
	REQUEST(RESET_OWNER, handle_reset_owner, NONE, NONE, 0, PAUSES | TAKES_ALL),
	REQUEST(RESET_DEVICE, handle_reset_device, NONE, NONE, NEEDS(RESET_DEVICE), PAUSES | TAKES_ALL),
	REQUEST(GET_QUEUE_NUM, handle_get_queue_num, NONE, NONE, 0, REPLIES),
	REQUEST(GET_STATUS, handle_get_status, NONE, NONE, 0, REPLIES),
	REQUEST(SET_STATUS, handle_set_status, EXACTLY(u64), NONE, 0, 0),
	REQUEST(SET_BACKEND_REQ_FD, handle_set_backend_req_fd, NONE, ONE, NEEDS(BACKEND_REQ), PAUSES),
	REQUEST(NET_SET_MTU, handle_net_set_mtu, EXACTLY(u64), NONE, NEEDS(NET_MTU), PAUSES),
	REQUEST(GET_CONFIG, handle_get_config, FROM(config, bytes), NONE, NEEDS(CONFIG), REPLIES),
	REQUEST(SET_CONFIG, handle_set_config, FROM(config, bytes), NONE, NEEDS(CONFIG), 0),

	REQUEST(SET_VRING_NUM, handle_set_vring_num, EXACTLY(state), NONE, 0, PAUSES | TAKES_RING),
	REQUEST(SET_VRING_ADDR, handle_set_vring_addr, EXACTLY(addresses), NONE, 0, PAUSES),
	REQUEST(SET_VRING_BASE, handle_set_vring_base, EXACTLY(state), NONE, 0, PAUSES | TAKES_RING),
	REQUEST(GET_VRING_BASE, handle_get_vring_base, EXACTLY(state), NONE, 0, PAUSES | REPLIES | TAKES_RING),
	REQUEST(SET_VRING_KICK, handle_set_vring_kick, EXACTLY(u64), UP_TO(1), 0, PAUSES),
	REQUEST(SET_VRING_CALL, handle_set_vring_call, EXACTLY(u64), UP_TO(1), 0, PAUSES),
	REQUEST(SET_VRING_ERR, handle_set_vring_err, EXACTLY(u64), UP_TO(1), 0, PAUSES),
	REQUEST(SET_VRING_ENABLE, handle_set_vring_enable, EXACTLY(state), NONE, 0, PAUSES | TAKES_RING_IF_OFF),
	REQUEST(SET_VRING_ENDIAN, handle_set_vring_endian, EXACTLY(state), NONE, NEEDS(CROSS_ENDIAN), PAUSES),
	REQUEST(VRING_KICK, handle_vring_kick, EXACTLY(state), NONE, NEEDS(INBAND_NOTIFICATIONS), 0),

	/* Those that map memory pause for themselves, once the slow part is done. */
	REQUEST(SET_MEM_TABLE, handle_set_mem_table, FROM(table, regions), UP_TO(VHOST_USER_MAX_FDS), 0, TAKES_ALL),
	REQUEST(GET_MAX_MEM_SLOTS, handle_get_max_mem_slots, NONE, NONE, NEEDS(CONFIGURE_MEM_SLOTS), REPLIES),
	REQUEST(ADD_MEM_REG, handle_add_mem_reg, EXACTLY(slot), ONE, NEEDS(CONFIGURE_MEM_SLOTS), TAKES_ALL_IF_REPLACING),
	REQUEST(REM_MEM_REG, handle_rem_mem_reg, EXACTLY(slot), UP_TO(1), NEEDS(CONFIGURE_MEM_SLOTS), TAKES_ALL),
	REQUEST(IOTLB_MSG, handle_iotlb_msg, EXACTLY(iotlb), NONE, 0, PAUSES),

	REQUEST(SET_LOG_BASE, handle_set_log_base, EXACTLY(log), ONE, NEEDS(LOG_SHMFD), REPLIES),
	REQUEST(SET_LOG_FD, handle_set_log_fd, UP_TO(SIZE_OF(u64)), ONE, 0, PAUSES),
	REQUEST(SEND_RARP, handle_send_rarp, EXACTLY(u64), NONE, NEEDS(RARP), PAUSES),
	REQUEST(POSTCOPY_ADVISE, handle_postcopy_advise, NONE, NONE, NEEDS(PAGEFAULT), PAUSES | REPLIES),
	REQUEST(POSTCOPY_LISTEN, handle_postcopy_listen, NONE, NONE, NEEDS(PAGEFAULT), ALWAYS_ACKED),
	REQUEST(POSTCOPY_END, handle_postcopy_end, NONE, NONE, NEEDS(PAGEFAULT), PAUSES | ALWAYS_ACKED),
	REQUEST(GET_INFLIGHT_FD, handle_get_inflight_fd, INFLIGHT, NONE, NEEDS(INFLIGHT_SHMFD), REPLIES),
	REQUEST(SET_INFLIGHT_FD, handle_set_inflight_fd, INFLIGHT, ONE, NEEDS(INFLIGHT_SHMFD), 0),

	FOREIGN(CREATE_CRYPTO_SESSION),
	FOREIGN(CLOSE_CRYPTO_SESSION),
	FOREIGN(GPU_SET_SOCKET),
};

static const struct request go_ahead = {
	"post-copy go-ahead", handle_postcopy_go_ahead, EXACTLY(u64), NONE, 0, PAUSES | UNANSWERED
};
/* clang-format on */

static const struct request unknown = {.name = "an unknown request"};

/* In post-copy, a bare number under the id of the last memory request, if any, ends an update. */
static bool
is_go_ahead(const struct vhost_device *device, const struct vhost_user_header *header)
{
	return device->session.postcopy >= POSTCOPY_LISTENING && header->size == sizeof(uint64_t) &&
	       (header->request == VHOST_USER_NONE || header->request == VHOST_USER_SET_MEM_TABLE ||
		header->request == VHOST_USER_ADD_MEM_REG ||
		header->request == VHOST_USER_REM_MEM_REG);
}

static const struct request *
look_up(const struct vhost_device *device, const struct vhost_user_header *header)
{
	if (is_go_ahead(device, header))
		return &go_ahead;
	if (header->request >= VHOST_USER_REQUESTS || requests[header->request].name == NULL)
		return &unknown;
	return &requests[header->request];
}

static bool
within(struct bounds bounds, uint32_t value)
{
	return value >= bounds.least && value <= bounds.most;
}

/* Hold a message against its row of the table. Return NULL or a refusal. */
static const char *
check(const struct vhost_device *device, const struct request *request,
      const struct message *message)
{
	if (request->handler == NULL)
		return "a network back end does not serve it; attach a virtio-net device";
	if ((request->needs & ~front_end_of(device)->protocol_features) != 0)
		return "its protocol feature was not negotiated; set that first";
	if (!within(request->payload, message->header.size))
		return "its payload has the wrong size; check the front end";
	if (message->fds_lost && message->fd_count < VHOST_USER_MAX_FDS)
		return refusal_no_resources;
	if (message->fds_lost || !within(request->fds, message->fd_count))
		return "it has the wrong number of fds; check the front end";
	return NULL;
}

static const char *
run(struct vhost_device *device, const struct request *request, struct message *message)
{
	if ((request->flags & PAUSES) == 0)
		return request->handler(device, message);
	vhost_device_pause(device);

	const char *refusal = request->handler(device, message);

	vhost_device_resume(device);
	return refusal;
}

/* The rings whose buffers the request takes away, as reclaim_buffers() wants them. */
static int
rings_taken(const struct vhost_device *device, const struct request *request,
	    const struct message *message)
{
	const struct vhost_vring_state *state = &message->payload.state;

	if ((request->flags & TAKES_ALL) != 0 ||
	    ((request->flags & TAKES_ALL_IF_REPLACING) != 0 && replaces_region(device, message)))
		return VHOST_ALL_RINGS;
	if ((request->flags & TAKES_RING) != 0 ||
	    ((request->flags & TAKES_RING_IF_OFF) != 0 && state->num == 0))
		return state->index < VHOST_MAX_RINGS ? (int)state->index : VHOST_NO_RING;
	return VHOST_NO_RING;
}

static void
refuse(struct vhost_device *device, const char *name, const char *refusal)
{
	device->counters[VHOST_REFUSED_MESSAGES]++;
	if (refusal == refusal_no_resources)
		device->counters[VHOST_RESOURCE_FAILURES]++;
	report_error(&device->reporter, refusal, "refused %s: %s", name, refusal);
}

/*
 * Whether the request is to be acked (vhost-user, "VHOST_USER_PROTOCOL_F_REPLY_ACK"). This is
 * judged after the handler, since the request may be the one that negotiates acks.
 */
static bool
wants_ack(const struct vhost_device *device, const struct request *request,
	  const struct message *message)
{
	if ((request->flags & (REPLIES | UNANSWERED)) != 0)
		return false;
	return (request->flags & ALWAYS_ACKED) != 0 ||
	       ((message->header.flags & VHOST_USER_NEED_REPLY) != 0 &&
		vhost_has_protocol(device, VHOST_USER_PROTOCOL_F_REPLY_ACK));
}

enum dispatch_result
dispatch(struct vhost_device *device, struct message *message)
{
	const struct request *request = look_up(device, &message->header);
	const char *refusal = check(device, request, message);

	if (refusal == NULL) {
		if (!device->ops->reclaim_buffers(device, rings_taken(device, request, message)))
			return DISPATCH_LATER;
		refusal = run(device, request, message);
		device->ops->reclaim_buffers(device, VHOST_NO_RING);
		RTE_ASSERT(refusal != NULL || (request->flags & REPLIES) == 0 ||
			   (message->header.flags & VHOST_USER_REPLY) != 0);
	}
	if (refusal != NULL)
		refuse(device, request->name, refusal);
	if (refusal == refusal_inband_alone)
		return DISPATCH_HANG_UP;
	if ((message->header.flags & VHOST_USER_REPLY) != 0)
		return DISPATCH_REPLY;
	if (wants_ack(device, request, message)) {
		reply_with_u64(message, refusal != NULL);
		return DISPATCH_REPLY;
	}
	return refusal == NULL ? DISPATCH_DONE : DISPATCH_HANG_UP;
}

void
dispatch_refuse_malformed(struct vhost_device *device, const struct message *message)
{
	refuse(device, look_up(device, &message->header)->name,
	       "its header has a wrong version, flag or size; connect a vhost-user front end");
}
