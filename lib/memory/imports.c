/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Finding the entries of a loaded ELF object's global offset table, and rewriting them. */

#include <dlfcn.h>
#include <link.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include <rte_common.h>

#include "imports.h"

/* The relocations that fill an entry: for a call through the PLT, and for one without. */
#if defined(__x86_64__)
#define JUMP_SLOT R_X86_64_JUMP_SLOT
#define GLOB_DAT R_X86_64_GLOB_DAT
#elif defined(__aarch64__)
#define JUMP_SLOT R_AARCH64_JUMP_SLOT
#define GLOB_DAT R_AARCH64_GLOB_DAT
#elif defined(__powerpc64__)
#define JUMP_SLOT R_PPC64_JMP_SLOT
#define GLOB_DAT R_PPC64_GLOB_DAT
#elif defined(__riscv)
#define JUMP_SLOT R_RISCV_JUMP_SLOT
#define GLOB_DAT R_RISCV_JUMP_SLOT
#else
#error "Name this architecture's relocations for the global offset table"
#endif

/* One walk over the loaded objects. */
struct walk {
	const struct import_redirection *redirections;
	size_t count;
	unsigned long long loads; /* How many objects the process had ever loaded when it began. */
};

/* What the walk needs to know of one object. */
struct object {
	uintptr_t base;
	Elf64_Xword dynamic[DT_NUM]; /* The dynamic section's values by tag; 0 if absent. */
	uintptr_t read_only_start;   /* The pages that the loader protected after relocation. */
	uintptr_t read_only_end;
};

/* The `loads` of the last walk that reached every object. */
static _Atomic unsigned long long loads_redirected;

static uintptr_t
page_of(uintptr_t address)
{
	return RTE_ALIGN_FLOOR(address, (uintptr_t)getpagesize());
}

static struct object
describe_object(const struct dl_phdr_info *info)
{
	struct object object = {.base = info->dlpi_addr};

	for (int i = 0; i < info->dlpi_phnum; i++) {
		const Elf64_Phdr *segment = &info->dlpi_phdr[i];
		const uintptr_t start = object.base + segment->p_vaddr;

		if (segment->p_type == PT_GNU_RELRO) {
			object.read_only_start = page_of(start);
			object.read_only_end = page_of(start + segment->p_memsz);
		}
		if (segment->p_type != PT_DYNAMIC)
			continue;
		for (const Elf64_Dyn *entry = (void *)start; entry->d_tag != DT_NULL; entry++)
			if (entry->d_tag > 0 && entry->d_tag < DT_NUM)
				object.dynamic[entry->d_tag] = entry->d_un.d_val;
	}
	return object;
}

/* The table that a tag names. The loader adds the base to the tag's value only if it can write. */
static const void *
table_of(const struct object *object, int tag)
{
	const uintptr_t address = object->dynamic[tag];

	return (const void *)(address < object->base ? object->base + address : address);
}

/* Other threads may be calling through the entry, and find either function there. */
static void
write_entry(const struct object *object, uintptr_t address, void (*function)(void))
{
	void (**entry)(void) = (void *)address;
	void *page = (void *)page_of(address);
	const bool read_only =
		address >= object->read_only_start && address < object->read_only_end;

	if (*entry == function)
		return;
	if (read_only && mprotect(page, getpagesize(), PROT_READ | PROT_WRITE) != 0)
		return;
	__atomic_store_n(entry, function, __ATOMIC_RELAXED);
	if (read_only)
		mprotect(page, getpagesize(), PROT_READ);
}

/* Go through the table of relocations that two tags describe. */
static void
redirect_table(const struct walk *walk, const struct object *object, int table_tag, int size_tag)
{
	const Elf64_Rela *relocations = table_of(object, table_tag);
	const Elf64_Sym *symbols = table_of(object, DT_SYMTAB);
	const char *names = table_of(object, DT_STRTAB);

	for (size_t i = 0; i < object->dynamic[size_tag] / sizeof(*relocations); i++) {
		const uint32_t type = ELF64_R_TYPE(relocations[i].r_info);
		const Elf64_Sym *symbol = &symbols[ELF64_R_SYM(relocations[i].r_info)];

		/*
		 * A symbol with a value is one that the object defines, or one whose PLT entry
		 * serves as its address everywhere. A replacement would then call itself.
		 */
		if ((type != JUMP_SLOT && type != GLOB_DAT) || symbol->st_value != 0)
			continue;
		for (size_t j = 0; j < walk->count; j++)
			if (strcmp(names + symbol->st_name, walk->redirections[j].name) == 0)
				write_entry(object, object->base + relocations[i].r_offset,
					    walk->redirections[j].replacement);
	}
}

/* For dl_iterate_phdr(), whose lock keeps the object loaded and other walks out. */
static int
redirect_object(struct dl_phdr_info *info, size_t size __rte_unused, void *arg)
{
	const struct walk *walk = arg;

	if (info->dlpi_adds != walk->loads)
		return -1;

	const struct object object = describe_object(info);

	redirect_table(walk, &object, DT_JMPREL, DT_PLTRELSZ);
	redirect_table(walk, &object, DT_RELA, DT_RELASZ);
	return 0;
}

static int
count_loads(struct dl_phdr_info *info, size_t size __rte_unused, void *loads)
{
	*(unsigned long long *)loads = info->dlpi_adds;
	return 1;
}

/* Keep our own object loaded for good. This also waits for the loader's lock. */
static void
stay_loaded(void)
{
	Dl_info self;

	/* It fails if that object is the program, which stays anyway. */
	if (dladdr(&loads_redirected, &self) != 0 &&
	    dlopen(self.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE) == NULL)
		dlerror();
}

void
imports_redirect(const struct import_redirection *redirections, size_t count)
{
	struct walk walk = {.redirections = redirections, .count = count};

	/*
	 * The loader lists an object before it has relocated it. So count the objects, wait for
	 * any dlopen() to end, and start again if another has begun by the time of the walk.
	 */
	do {
		dl_iterate_phdr(count_loads, &walk.loads);
		if (walk.loads == loads_redirected)
			return;
		stay_loaded();
	} while (dl_iterate_phdr(redirect_object, &walk) != 0);
	loads_redirected = walk.loads;
}
