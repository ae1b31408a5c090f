/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "pcapng.h"

#include <string.h>

enum {
	BLOCK_SECTION = 0x0a0d0d0a,
	BLOCK_INTERFACE = 1,
	BLOCK_ENHANCED_PACKET = 6,
	BYTE_ORDER_MAGIC = 0x1a2b3c4d,
	LINKTYPE_ETHERNET = 1,
	OPTION_END = 0,
	OPTION_IF_NAME = 2,
	OPTION_IF_TSRESOL = 9,
	OPTION_EPB_FLAGS = 2,
	FLAG_INBOUND = 1,
	FLAG_OUTBOUND = 2,
	/* A block's type and its length, which is given twice. */
	BLOCK_FRAMING = 12,
	OPTION_FRAMING = 4,
};

/* Numbers are in the writer's byte order, and everything is padded to 32 bits. */

static uint32_t
padded(uint32_t size)
{
	return RTE_ALIGN_CEIL(size, sizeof(uint32_t));
}

static void
put32(FILE *file, uint32_t value)
{
	fwrite(&value, sizeof(value), 1, file);
}

static void
put16_twice(FILE *file, uint16_t first, uint16_t second)
{
	const uint16_t values[] = {first, second};

	fwrite(values, sizeof(values), 1, file);
}

static void
put_padding(FILE *file, uint32_t size)
{
	fwrite("\0\0\0", 1, padded(size) - size, file);
}

static void
put_option(FILE *file, uint16_t code, const void *value, uint16_t size)
{
	put16_twice(file, code, size);
	fwrite(value, 1, size, file);
	put_padding(file, size);
}

/* Return the block's length, for end_block(). `body` counts all options but the last. */
static uint32_t
begin_block(FILE *file, uint32_t type, uint32_t body)
{
	const uint32_t length = BLOCK_FRAMING + body + OPTION_FRAMING;

	put32(file, type);
	put32(file, length);
	return length;
}

static void
end_block(FILE *file, uint32_t length)
{
	put16_twice(file, OPTION_END, 0);
	put32(file, length);
}

void
pcapng_write_section(FILE *file)
{
	const uint32_t length = begin_block(file, BLOCK_SECTION, 4 * sizeof(uint32_t));

	put32(file, BYTE_ORDER_MAGIC);
	/* Version 1.0, and a section of unknown length. */
	put16_twice(file, 1, 0);
	put32(file, UINT32_MAX);
	put32(file, UINT32_MAX);
	end_block(file, length);
}

void
pcapng_write_interface(FILE *file, const char *name)
{
	const uint8_t decimals = 9;
	const uint32_t options =
		2 * OPTION_FRAMING + padded(strlen(name)) + padded(sizeof(decimals));
	const uint32_t length = begin_block(file, BLOCK_INTERFACE, 2 * sizeof(uint32_t) + options);

	put16_twice(file, LINKTYPE_ETHERNET, 0);
	/* No frame is cut short. */
	put32(file, 0);
	put_option(file, OPTION_IF_NAME, name, strlen(name));
	put_option(file, OPTION_IF_TSRESOL, &decimals, sizeof(decimals));
	end_block(file, length);
}

void
pcapng_write_packet(FILE *file, uint32_t interface, bool inbound, uint64_t nanoseconds,
		    const struct rte_mbuf *m)
{
	const uint32_t flags = inbound ? FLAG_INBOUND : FLAG_OUTBOUND;
	const uint32_t fields[] = {interface, nanoseconds >> 32, nanoseconds, m->pkt_len,
				   m->pkt_len};
	const uint32_t length =
		begin_block(file, BLOCK_ENHANCED_PACKET,
			    sizeof(fields) + padded(m->pkt_len) + OPTION_FRAMING + sizeof(flags));

	fwrite(fields, sizeof(fields), 1, file);
	for (const struct rte_mbuf *piece = m; piece != NULL; piece = piece->next)
		fwrite(rte_pktmbuf_mtod(piece, const void *), 1, piece->data_len, file);
	put_padding(file, m->pkt_len);
	put_option(file, OPTION_EPB_FLAGS, &flags, sizeof(flags));
	end_block(file, length);
}
