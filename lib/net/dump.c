/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A port's state in words. */

#include <inttypes.h>

#include "port.h"
#include "virtio_offloads.h"

static const struct {
	const char *name;
	const char *advice; /* Telemetry cuts a string off after 127 bytes. */
} states[] = {
	[SLUICE_STATE_NO_SOCKET] = {"no socket",
				    "Configure the port, and see the log if that fails."},
	[SLUICE_STATE_NO_CONNECTION] =
		{"no connection", "Start the front end on the same path, with exactly one side "
				  "as the server, and check the socket's permissions."},
	[SLUICE_STATE_NO_DRIVER] =
		{"no driver in the guest",
		 "The front end has started no rings. Load the guest's virtio-net "
		 "driver, and check that the guest is not paused."},
	[SLUICE_STATE_MEMORY_NOT_SHARED] =
		{"memory not shared", "The rings are outside shared memory, or look blank. Give "
				      "QEMU a memory backend with share=on. A slow start can "
				      "also cause this."},
	[SLUICE_STATE_WAITING] =
		{"waiting for the front end",
		 "It still owes an IOTLB entry, the dirty log or post-copy's go-ahead."},
	[SLUICE_STATE_RING_BROKEN] = {"ring broken",
				      "The guest corrupted a ring. Reload its virtio-net driver."},
	[SLUICE_STATE_QUEUE_DISABLED] =
		{"queue disabled",
		 "The front end has enabled no queue pair. Start the device in the "
		 "guest, and check its queue count."},
	[SLUICE_STATE_PORT_STOPPED] = {"port stopped", "The guest is ready. Start the port."},
	[SLUICE_STATE_RUNNING] = {"running", "Nothing is missing."},
	[SLUICE_STATE_NO_DEVICE] = {"no VDUSE device",
				    "Configure the port, and see the log if that fails."},
	[SLUICE_STATE_DEVICE_BROKEN] =
		{"VDUSE device broken",
		 "The kernel has given up on it. Run 'vdpa dev del NAME', and add it again."},
	[SLUICE_STATE_NOT_ATTACHED] = {"not on the vDPA bus",
				       "Run 'vdpa dev add name NAME mgmtdev vduse'."},
	[SLUICE_STATE_NO_BUS_DRIVER] =
		{"no vDPA bus driver",
		 "Run 'modprobe virtio_vdpa' for an interface, or 'modprobe vhost_vdpa' for QEMU or virtio-user."},
	[SLUICE_STATE_NOT_STARTED] =
		{"no virtio driver",
		 "Run 'modprobe virtio_net', or start the program that uses /dev/vhost-vdpa-N. After an error, reload either."},
	[SLUICE_STATE_INTERFACE_DOWN] =
		{"interface down",
		 "The driver has offered no buffers. Run 'ip link set INTERFACE up'."},
};

#define NAMED(prefix, name) [prefix##name] = #name

static const char *const feature_names[64] = {
	NAMED(VIRTIO_NET_F_, CSUM),	  NAMED(VIRTIO_NET_F_, GUEST_CSUM),
	NAMED(VIRTIO_NET_F_, MTU),	  NAMED(VIRTIO_NET_F_, MAC),
	NAMED(VIRTIO_NET_F_, GUEST_TSO4), NAMED(VIRTIO_NET_F_, GUEST_TSO6),
	NAMED(VIRTIO_NET_F_, GUEST_ECN),  NAMED(VIRTIO_NET_F_, GUEST_UFO),
	NAMED(VIRTIO_NET_F_, HOST_TSO4),  NAMED(VIRTIO_NET_F_, HOST_TSO6),
	NAMED(VIRTIO_NET_F_, HOST_ECN),	  NAMED(VIRTIO_NET_F_, HOST_UFO),
	NAMED(VIRTIO_NET_F_, MRG_RXBUF),  NAMED(VIRTIO_NET_F_, STATUS),
	NAMED(VIRTIO_NET_F_, CTRL_VQ),	  NAMED(VIRTIO_NET_F_, GUEST_ANNOUNCE),
	NAMED(VIRTIO_NET_F_, MQ),	  NAMED(VHOST_F_, LOG_ALL),
	NAMED(VIRTIO_F_, ANY_LAYOUT),	  NAMED(VIRTIO_RING_F_, INDIRECT_DESC),
	NAMED(VIRTIO_RING_F_, EVENT_IDX), NAMED(VHOST_USER_F_, PROTOCOL_FEATURES),
	NAMED(VIRTIO_F_, VERSION_1),	  NAMED(VIRTIO_F_, ACCESS_PLATFORM),
	NAMED(VIRTIO_NET_F_, GSO),	  NAMED(VIRTIO_NET_F_, CTRL_RX),
	NAMED(VIRTIO_NET_F_, GUEST_USO4), NAMED(VIRTIO_NET_F_, GUEST_USO6),
	NAMED(VIRTIO_NET_F_, HOST_USO),	  NAMED(VIRTIO_F_, RING_PACKED),
	NAMED(VIRTIO_F_, IN_ORDER),
};

static const char *const protocol_feature_names[64] = {
	NAMED(VHOST_USER_PROTOCOL_F_, MQ),
	NAMED(VHOST_USER_PROTOCOL_F_, LOG_SHMFD),
	NAMED(VHOST_USER_PROTOCOL_F_, RARP),
	NAMED(VHOST_USER_PROTOCOL_F_, REPLY_ACK),
	NAMED(VHOST_USER_PROTOCOL_F_, NET_MTU),
	NAMED(VHOST_USER_PROTOCOL_F_, BACKEND_REQ),
	NAMED(VHOST_USER_PROTOCOL_F_, CROSS_ENDIAN),
	NAMED(VHOST_USER_PROTOCOL_F_, CRYPTO_SESSION),
	NAMED(VHOST_USER_PROTOCOL_F_, PAGEFAULT),
	NAMED(VHOST_USER_PROTOCOL_F_, CONFIG),
	NAMED(VHOST_USER_PROTOCOL_F_, BACKEND_SEND_FD),
	NAMED(VHOST_USER_PROTOCOL_F_, HOST_NOTIFIER),
	NAMED(VHOST_USER_PROTOCOL_F_, INFLIGHT_SHMFD),
	NAMED(VHOST_USER_PROTOCOL_F_, RESET_DEVICE),
	NAMED(VHOST_USER_PROTOCOL_F_, INBAND_NOTIFICATIONS),
	NAMED(VHOST_USER_PROTOCOL_F_, CONFIGURE_MEM_SLOTS),
	NAMED(VHOST_USER_PROTOCOL_F_, STATUS),
};

const char *
sluice_state_name(enum sluice_state state)
{
	return (unsigned int)state < RTE_DIM(states) ? states[state].name : NULL;
}

const char *
sluice_state_advice(enum sluice_state state)
{
	return (unsigned int)state < RTE_DIM(states) ? states[state].advice : NULL;
}

const char *
sluice_feature_name(unsigned int bit)
{
	return bit < RTE_DIM(feature_names) ? feature_names[bit] : NULL;
}

const char *
sluice_protocol_feature_name(unsigned int bit)
{
	return bit < RTE_DIM(protocol_feature_names) ? protocol_feature_names[bit] : NULL;
}

/* Only bits that we offer can be set, and those all have names. */
static void
dump_bits(FILE *out, const char *label, uint64_t bits, const char *const names[64])
{
	const int indent = 19;
	const int width = 80;
	int column = fprintf(out, "%-*s", indent, label);

	for (unsigned int bit = 0; bit < 64; bit++) {
		if ((bits & RTE_BIT64(bit)) == 0 || names[bit] == NULL)
			continue;
		if (column + 1 + (int)strlen(names[bit]) > width)
			column = fprintf(out, "\n%*s", indent, "") - 1;
		column += fprintf(out, " %s", names[bit]);
	}
	fputs(bits == 0 ? " none\n" : "\n", out);
}

static void
dump_regions(struct sluice_port *port, FILE *out)
{
	struct sluice_region_status region;

	for (uint16_t i = 0; sluice_port_region(port, i, &region) == 0; i++)
		fprintf(out,
			"Region %-3u          guest address 0x%" PRIx64 ", %" PRIu64
			" KiB in pages of %" PRIu64 " KiB\n",
			i, region.guest_address, region.size >> 10, region.page_size >> 10);
}

static void
dump_ring(FILE *out, uint16_t index, const struct sluice_ring_status *ring, bool expects_fds)
{
	fprintf(out, "Ring %-3u %-10s ", index, index % 2 == 0 ? "(enqueue)" : "(dequeue)");
	if (!ring->started) {
		fputs("not started\n", out);
		return;
	}
	fprintf(out, "%s, %s, size %u, position %u",
		ring->broken  ? "broken" :
		ring->enabled ? "enabled" :
				"disabled",
		ring->packed ? "packed" : "split", ring->size, ring->position);
	if (ring->packed)
		fprintf(out, " (wrap %d)", ring->wrap);
	fprintf(out, ", %u pending", ring->pending);
	if (ring->lent != 0)
		fprintf(out, ", %u lent", ring->lent);
	if (expects_fds)
		fprintf(out, "%s%s", ring->has_kick_fd ? "" : ", no kick fd",
			ring->has_call_fd ? "" : ", no call fd");
	fputc('\n', out);
}

static void
dump_session(struct sluice_port *port, const struct sluice_port_status *status, FILE *out)
{
	struct sluice_ring_status ring;

	dump_bits(out, "Features:", status->features, feature_names);
	if (!port_is_vduse(port))
		dump_bits(out, "Protocol features:", status->protocol_features,
			  protocol_feature_names);
	fprintf(out, "Device status:      0x%02x\n", status->device_status);
	if (status->mtu != 0)
		fprintf(out, "Guest MTU:          %u\n", status->mtu);
	if (status->numa_node >= 0)
		fprintf(out, "NUMA node:          %d\n", status->numa_node);
	if ((status->features & RTE_BIT64(VIRTIO_F_ACCESS_PLATFORM)) != 0)
		fprintf(out, "IOTLB entries:      %u\n", status->iotlb_entries);
	dump_regions(port, out);
	for (uint16_t i = 0; sluice_port_ring(port, i, &ring) == 0; i++)
		dump_ring(out, i, &ring, !port_is_vduse(port));
}

/* Built from the snapshots, so that no lock is held while writing to a stream that may block. */
void
sluice_port_dump(struct sluice_port *port, FILE *out)
{
	struct sluice_port_status status;

	sluice_port_status(port, &status);
	if (port_is_vduse(port))
		fprintf(out, "VDUSE device:       %s\n", status.path);
	else if (status.path[0] == '\0')
		fputs("Socket:             given as an fd\n", out);
	else
		fprintf(out, "Socket:             %s (%s)\n", status.path,
			status.client ? "client" : "server");
	fprintf(out, "State:              %s\n", sluice_state_name(status.state));
	if (status.state != SLUICE_STATE_RUNNING)
		fprintf(out, "Advice:             %s\n", sluice_state_advice(status.state));
	if (status.zero_copy)
		fprintf(out, "Zero copy:          %s\n",
			status.copy_reason != NULL ? status.copy_reason : "on");
	if (status.last_error[0] != '\0')
		fprintf(out, "Last error:         %s\n", status.last_error);
	if (status.connected)
		dump_session(port, &status, out);
}
