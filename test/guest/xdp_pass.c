/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Attaches an XDP program that passes every frame, in the driver's own mode, until it is killed.
 *
 *     xdp-pass INTERFACE
 */

#include <err.h>
#include <net/if.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <linux/bpf.h>
#include <linux/if_link.h>

/* The kernel wants every unused byte of an attribute to be 0, as it is in a static one. */
static union bpf_attr load, attach;

static int
bpf(enum bpf_cmd command, union bpf_attr *attributes, const char *what)
{
	const long fd = syscall(SYS_bpf, command, attributes, sizeof(*attributes));

	if (fd < 0)
		err(EXIT_FAILURE, "%s", what);
	return (int)fd;
}

int
main(int argc, char **argv)
{
	static const struct bpf_insn program[] = {
		{.code = BPF_ALU64 | BPF_MOV, .dst_reg = BPF_REG_0, .imm = XDP_PASS},
		{.code = BPF_JMP | BPF_EXIT},
	};

	if (argc != 2)
		errx(EXIT_FAILURE, "usage: xdp-pass INTERFACE");
	load.prog_type = BPF_PROG_TYPE_XDP;
	load.insns = (uintptr_t)program;
	load.insn_cnt = sizeof(program) / sizeof(program[0]);
	load.license = (uintptr_t) "BSD";

	attach.link_create.prog_fd = bpf(BPF_PROG_LOAD, &load, "load");
	attach.link_create.target_ifindex = if_nametoindex(argv[1]);
	attach.link_create.attach_type = BPF_XDP;
	attach.link_create.flags = XDP_FLAGS_DRV_MODE;
	bpf(BPF_LINK_CREATE, &attach, "attach");
	fputs("attached\n", stderr);
	pause();
	return EXIT_SUCCESS;
}
