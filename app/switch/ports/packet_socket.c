/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "packet_socket.h"

#include <errno.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <linux/if_ether.h>
#include <linux/if_packet.h>

#include <rte_string_fns.h>

#include <sluice_offload.h>

#include "common/clock.h"
#include "common/mac.h"
#include "common/report.h"
#include "counters.h"
#include "kernel_offload.h"

enum {
	/* Frames in one system call. */
	BATCH = 16,
	/* A frame's header and mbufs. The longest frame has 33, or a few more if it is lent. */
	MAX_PIECES = 64,
	/* Room in the kernel for some dozens of the longest frames, each way. */
	BUFFER_BYTES = 2 << 20,
	/* A poll is a system call, so after an empty one the next few are skipped. */
	POLL_GAP_US = 20,
};

/* One frame as the kernel wrote it. */
struct slot {
	struct kernel_frame frame;
	struct iovec pieces[2];
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct tpacket_auxdata))];
	uint8_t bytes[SLUICE_MAX_FRAME];
};

enum statistic {
	RX_PACKETS,
	RX_BYTES,
	RX_ERRORS,
	RX_NO_MBUF,
	RX_MISSED, /* By the kernel, for want of room in the socket. */
	TX_PACKETS,
	TX_BYTES,
	TX_ERRORS,
	STATISTICS,
};

struct packet_socket {
	int fd;
	unsigned int index; /* Of the interface that it is bound to. */
	char interface[IF_NAMESIZE];
	/* Each has one writer at a time, and only grows. */
	_Atomic uint64_t statistics[STATISTICS];
	uint64_t baselines[STATISTICS];

	/* The polling core's. The slots from `next` up to `filled` are still to be handed over. */
	uint64_t poll_at;
	unsigned int next, filled;
	struct mmsghdr messages[BATCH];
	struct slot slots[BATCH];
};

static void
count(struct packet_socket *socket, enum statistic statistic, uint64_t amount)
{
	statistic_add(&socket->statistics[statistic], amount);
}

/* Receiving */

static void
prepare_slot(struct packet_socket *socket, unsigned int i)
{
	struct slot *slot = &socket->slots[i];

	slot->frame = (struct kernel_frame){.bytes = slot->bytes};
	slot->pieces[0] = (struct iovec){&slot->frame.header, sizeof(slot->frame.header)};
	slot->pieces[1] = (struct iovec){slot->bytes, sizeof(slot->bytes)};
	socket->messages[i].msg_hdr = (struct msghdr){
		.msg_iov = slot->pieces,
		.msg_iovlen = RTE_DIM(slot->pieces),
		.msg_control = slot->control,
		.msg_controllen = sizeof(slot->control),
	};
}

/* Return whether any frame came. */
static bool
fill_slots(struct packet_socket *socket)
{
	int filled;

	/* A sleeping core must not miss what woke it. */
	if (!settings.sleep && rte_rdtsc() < socket->poll_at)
		return false;
	for (unsigned int i = 0; i < socket->filled; i++)
		prepare_slot(socket, i);
	filled = recvmmsg(socket->fd, socket->messages, BATCH, MSG_DONTWAIT, NULL);
	/* The kernel discards a large frame that a virtio-net header cannot describe. */
	if (filled < 0 && errno == EINVAL)
		count(socket, RX_ERRORS, 1);
	else if (filled <= 0)
		socket->poll_at = rte_rdtsc() + microseconds_to_cycles(POLL_GAP_US);
	socket->next = 0;
	socket->filled = RTE_MAX(filled, 0);
	return filled > 0;
}

/* The kernel takes a frame's tag out before a packet socket sees it. */
static void
restore_tag(struct rte_mbuf *m, const struct msghdr *message)
{
	const struct cmsghdr *control = CMSG_FIRSTHDR(message);
	struct tpacket_auxdata data;

	if (control == NULL || control->cmsg_type != PACKET_AUXDATA)
		return;
	memcpy(&data, CMSG_DATA(control), sizeof(data));
	if ((data.tp_status & TP_STATUS_VLAN_VALID) != 0)
		vlan_insert_tag(m,
				(data.tp_status & TP_STATUS_VLAN_TPID_VALID) != 0 ?
					data.tp_vlan_tpid :
					RTE_ETHER_TYPE_VLAN,
				data.tp_vlan_tci);
}

/* Return the next frame or segment of the first slot, or NULL if that has been dropped. */
static struct rte_mbuf *
take_from_slot(struct port *port, struct rte_mempool *pool)
{
	struct packet_socket *socket = port->packet_socket;
	const struct mmsghdr *message = &socket->messages[socket->next];
	struct kernel_frame *frame = &socket->slots[socket->next].frame;
	enum kernel_verdict verdict;
	struct rte_mbuf *m = NULL;

	if ((message->msg_hdr.msg_flags & MSG_TRUNC) != 0) {
		statistic_add(&counter_tables[rte_lcore_id()]->of_port[port->id][DROP_TRUNCATED],
			      1);
		socket->next++;
		return NULL;
	}
	frame->length = message->msg_len - sizeof(frame->header);
	verdict = kernel_frame_next(frame, pool, &m);
	socket->next += verdict != KERNEL_MORE;
	if (verdict == KERNEL_INVALID || verdict == KERNEL_NO_MBUF) {
		count(socket, verdict == KERNEL_INVALID ? RX_ERRORS : RX_NO_MBUF, 1);
		return NULL;
	}
	restore_tag(m, &message->msg_hdr);
	count(socket, RX_PACKETS, 1);
	count(socket, RX_BYTES, m->pkt_len);
	return m;
}

static uint16_t
receive(struct port *port, uint16_t queue __rte_unused, struct rte_mempool *pool,
	struct rte_mbuf **packets, uint16_t room)
{
	struct packet_socket *socket = port->packet_socket;
	uint16_t received = 0;

	if (socket->next == socket->filled && !fill_slots(socket))
		return 0;
	while (received < room && socket->next < socket->filled) {
		packets[received] = take_from_slot(port, pool);
		received += packets[received] != NULL;
	}
	return received;
}

/* Sending */

struct outgoing {
	struct virtio_net_hdr header;
	struct iovec pieces[MAX_PIECES];
};

/* A chain that is too long becomes an empty message, which the kernel refuses. */
static struct mmsghdr
describe(struct outgoing *outgoing, struct rte_mbuf *m)
{
	size_t pieces = 0;

	if (m->nb_segs < MAX_PIECES) {
		outgoing->header = kernel_header_for(m);
		outgoing->pieces[pieces++] =
			(struct iovec){&outgoing->header, sizeof(outgoing->header)};
		for (; m != NULL; m = m->next)
			outgoing->pieces[pieces++] =
				(struct iovec){rte_pktmbuf_mtod(m, void *), m->data_len};
	}
	return (struct mmsghdr){.msg_hdr = {.msg_iov = outgoing->pieces, .msg_iovlen = pieces}};
}

/* Whether the error is the interface's state, so that the next frame would fare no better. */
static bool
is_refusal(int error)
{
	return error == EAGAIN || error == ENOBUFS || error == ENETDOWN || error == ENXIO;
}

static uint16_t
transmit(struct port *port, uint16_t queue __rte_unused, struct rte_mbuf **packets,
	 uint16_t offered)
{
	struct packet_socket *socket = port->packet_socket;
	const unsigned int batch = RTE_MIN(offered, (uint16_t)BATCH);
	struct outgoing outgoing[BATCH];
	struct mmsghdr messages[BATCH];
	int sent;

	for (unsigned int i = 0; i < batch; i++)
		messages[i] = describe(&outgoing[i], packets[i]);
	sent = sendmmsg(socket->fd, messages, batch, MSG_DONTWAIT);
	if (sent < 0 && is_refusal(errno))
		return 0;
	if (sent < 0) {
		count(socket, TX_ERRORS, 1);
		rte_pktmbuf_free(packets[0]);
		return 1;
	}
	count(socket, TX_PACKETS, sent);
	for (int i = 0; i < sent; i++)
		count(socket, TX_BYTES, packets[i]->pkt_len);
	rte_pktmbuf_free_bulk(packets, sent);
	return sent;
}

/* The interface */

/* A membership, unlike the interface's flag, ends with the socket however the process ends. */
static int
set_promiscuous(struct port *port, bool on)
{
	const struct packet_socket *socket = port->packet_socket;
	const struct packet_mreq request = {.mr_ifindex = (int)socket->index,
					    .mr_type = PACKET_MR_PROMISC};

	if (setsockopt(socket->fd, SOL_PACKET, on ? PACKET_ADD_MEMBERSHIP : PACKET_DROP_MEMBERSHIP,
		       &request, sizeof(request)) != 0)
		return -errno;
	return 0;
}

static int
bind_interface(struct port *port, unsigned int index)
{
	const struct sockaddr_ll address = {
		.sll_family = AF_PACKET,
		.sll_protocol = RTE_BE16(ETH_P_ALL),
		.sll_ifindex = (int)index,
	};
	struct packet_socket *socket = port->packet_socket;

	/* The old interface may live on under another name. */
	if (socket->index != 0 && port->promiscuous)
		set_promiscuous(port, false);
	if (bind(socket->fd, (const struct sockaddr *)&address, sizeof(address)) != 0)
		return -errno;
	socket->index = index;
	return port->promiscuous ? set_promiscuous(port, true) : 0;
}

static bool
ask(const struct packet_socket *socket, unsigned long request, struct ifreq *answer)
{
	*answer = (struct ifreq){0};
	rte_strscpy(answer->ifr_name, socket->interface, sizeof(answer->ifr_name));
	return ioctl(socket->fd, request, answer) == 0;
}

/* Follow the interface's carrier, MTU and address, and find it again if it has been made anew. */
static void
update(struct port *port)
{
	struct packet_socket *socket = port->packet_socket;
	struct ifreq answer;
	const bool present = ask(socket, SIOCGIFINDEX, &answer) &&
			     ((unsigned int)answer.ifr_ifindex == socket->index ||
			      bind_interface(port, answer.ifr_ifindex) == 0);

	if (present && ask(socket, SIOCGIFMTU, &answer))
		port->max_frame = RTE_ETHER_HDR_LEN + answer.ifr_mtu;
	if (present && ask(socket, SIOCGIFHWADDR, &answer))
		port->mac =
			mac_from_ether((const struct rte_ether_addr *)answer.ifr_hwaddr.sa_data);
	if (port_set_link(port, present && ask(socket, SIOCGIFFLAGS, &answer) &&
					(answer.ifr_flags & IFF_RUNNING) != 0))
		port->fell = true;
}

static int
set_option(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value));
}

/* Without CAP_NET_ADMIN the kernel keeps the sizes within net.core.rmem_max and wmem_max. */
static void
enlarge_buffers(int fd)
{
	if (set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES) != 0)
		set_option(fd, SOL_SOCKET, SO_RCVBUF, BUFFER_BYTES);
	if (set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, BUFFER_BYTES) != 0)
		set_option(fd, SOL_SOCKET, SO_SNDBUF, BUFFER_BYTES);
}

static int
start(struct port *port)
{
	struct packet_socket *state = port->packet_socket;
	const unsigned int index = if_nametoindex(state->interface);
	int rc = 0;

	/* With no protocol it receives nothing until it is bound. Index 0 would mean all. */
	state->fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (state->fd < 0)
		return fail("cannot open a packet socket for '%s': %s; it takes CAP_NET_RAW",
			    state->interface, strerror(errno));
	enlarge_buffers(state->fd);
	if (set_option(state->fd, SOL_PACKET, PACKET_VNET_HDR, 1) != 0 ||
	    set_option(state->fd, SOL_PACKET, PACKET_AUXDATA, 1) != 0 ||
	    set_option(state->fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, 1) != 0)
		rc = -errno;
	else if (index != 0)
		rc = bind_interface(port, index);
	if (rc != 0)
		return fail("cannot use interface '%s': %s", state->interface, strerror(-rc));
	port->max_frame = RTE_ETHER_HDR_LEN + RTE_ETHER_MTU;
	for (unsigned int i = 0; i < BATCH; i++)
		prepare_slot(state, i);
	port->rx_queues = port->tx_queues = 1;
	port->takes_chains = true;
	port->tx_offloads = RTE_ETH_TX_OFFLOAD_TCP_CKSUM | RTE_ETH_TX_OFFLOAD_UDP_CKSUM |
			    RTE_ETH_TX_OFFLOAD_TCP_TSO;
	update(port);
	return 0;
}

static void
close_socket(struct port *port)
{
	if (port->packet_socket->fd >= 0)
		close(port->packet_socket->fd);
	free(port->packet_socket);
	port->packet_socket = NULL;
}

/* Counters */

/* The kernel's count starts again at each reading. */
static void
collect_kernel_drops(struct packet_socket *socket)
{
	struct tpacket_stats kernel;
	socklen_t size = sizeof(kernel);

	if (getsockopt(socket->fd, SOL_PACKET, PACKET_STATISTICS, &kernel, &size) == 0)
		count(socket, RX_MISSED, kernel.tp_drops);
}

static void
read_stats(struct port *port, struct rte_eth_stats *stats)
{
	struct packet_socket *socket = port->packet_socket;
	uint64_t values[STATISTICS];

	collect_kernel_drops(socket);
	for (int i = 0; i < STATISTICS; i++)
		values[i] = socket->statistics[i] - socket->baselines[i];
	*stats = (struct rte_eth_stats){
		.ipackets = values[RX_PACKETS],
		.opackets = values[TX_PACKETS],
		.ibytes = values[RX_BYTES],
		.obytes = values[TX_BYTES],
		.imissed = values[RX_MISSED] + values[RX_NO_MBUF],
		.ierrors = values[RX_ERRORS],
		.oerrors = values[TX_ERRORS],
		.rx_nombuf = values[RX_NO_MBUF],
	};
}

static void
list_stats(struct port *port, statistic_fn *report, void *arg)
{
	struct rte_eth_stats stats;

	read_stats(port, &stats);
	counters_list_basic(&stats, report, arg);
	/* As ethdev lists them for a port with one queue. */
	report(arg, "rx_q0_packets", stats.ipackets);
	report(arg, "rx_q0_bytes", stats.ibytes);
	report(arg, "rx_q0_errors", stats.ierrors);
	report(arg, "tx_q0_packets", stats.opackets);
	report(arg, "tx_q0_bytes", stats.obytes);
}

static void
clear_stats(struct port *port)
{
	struct packet_socket *socket = port->packet_socket;

	collect_kernel_drops(socket);
	for (int i = 0; i < STATISTICS; i++)
		socket->baselines[i] = socket->statistics[i];
}

static const struct port_ops packet_socket_ops = {
	.kind = "uplink",
	.start = start,
	.close = close_socket,
	.receive = receive,
	.transmit = transmit,
	.update = update,
	.set_promiscuous = set_promiscuous,
	.read_stats = read_stats,
	.list_stats = list_stats,
	.clear_stats = clear_stats,
};

int
packet_socket_create(struct port *port, const char *interface)
{
	const bool absent = if_nametoindex(interface) == 0;
	const struct port *other;

	/* After a boot it may come later than the switch, and the guests must not wait for it. */
	if (strlen(interface) >= IF_NAMESIZE || (absent && !settings.restoring))
		return fail("there is no interface '%s'; see 'ip link'", interface);
	if (absent)
		notice("there is no interface '%s'; port %u is down until there is", interface,
		       port->id);
	PORT_FOREACH(other, ports_open) {
		if (other->packet_socket != NULL &&
		    strcmp(other->packet_socket->interface, interface) == 0)
			return fail("interface '%s' is port %u already", interface, other->id);
	}
	port->packet_socket = calloc(1, sizeof(*port->packet_socket));
	if (port->packet_socket == NULL)
		return fail("cannot use interface '%s': out of memory", interface);
	port->packet_socket->fd = -1;
	rte_strscpy(port->packet_socket->interface, interface, IF_NAMESIZE);
	if (port->device_name[0] == '\0')
		rte_strscpy(port->device_name, interface, sizeof(port->device_name));
	port->driver_name = "packet socket";
	port->ops = &packet_socket_ops;
	return 0;
}

int
packet_socket_fd(const struct port *port)
{
	return port->packet_socket->fd;
}
