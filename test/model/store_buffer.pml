/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Memory behind store buffers: a CPU's stores reach `memory` in order, but at any later time, so
 * its later loads may overtake them. That is all the reordering that x86 does, and all that is left
 * elsewhere once loads acquire and stores release. Each word has one writer, which never loads it.
 *
 * Define CPUS and WORDS before including this.
 */

#define BUFFER_DEPTH 4

byte memory[WORDS];
chan pending[CPUS] = [BUFFER_DEPTH] of { byte, byte };

#define store(cpu, word, value) pending[cpu] ! word, value
#define load(word) memory[word]
#define fence(cpu) empty(pending[cpu])

active [CPUS] proctype drain()
{
	byte word, value;

end:	do
	:: d_step { pending[_pid] ? word, value; memory[word] = value; word = 0; value = 0 }
	od
}
