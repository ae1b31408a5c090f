/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Reading a fuzzer's input as a stream of choices. Past its end every choice is 0. */

#ifndef FUZZ_INPUT_H
#define FUZZ_INPUT_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

struct input {
	const uint8_t *data;
	size_t left;
};

static inline void
take_bytes(struct input *in, void *bytes, size_t count)
{
	size_t have = count < in->left ? count : in->left;

	memcpy(bytes, in->data, have);
	memset((uint8_t *)bytes + have, 0, count - have);
	in->data += have;
	in->left -= have;
}

/* A little-endian number of `count` bytes. */
static inline uint64_t
take(struct input *in, size_t count)
{
	uint64_t value = 0;

	for (size_t i = 0; i < count && in->left > 0; i++, in->left--)
		value |= (uint64_t)*in->data++ << 8 * i;
	return value;
}

#define TAKE_ONE_OF(in, array) (array)[take(in, 1) % (sizeof(array) / sizeof((array)[0]))]

#endif /* FUZZ_INPUT_H */
