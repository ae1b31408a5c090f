# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The driver's side of split and packed rings.

Python has no memory barriers, so this counts on stores being seen in program order, and on the
system call in a kick.
"""

import collections
import contextlib
import enum
import os
import struct
import sys

from .memory import PAGE

Buffer = collections.namedtuple("Buffer", "address length writable", defaults=[False])
Chain = collections.namedtuple("Chain", "id buffers slots table")
Used = collections.namedtuple("Used", "buffers length")


class Desc(enum.IntEnum):
    NEXT = 1 << 0
    WRITE = 1 << 1
    INDIRECT = 1 << 2
    AVAIL = 1 << 7
    USED = 1 << 15


class Area:
    """A part of a ring, in pages of its own. Its 16-bit words are read and written whole."""

    def __init__(self, memory, size, byte_order):
        self.address = memory.alloc(size, PAGE)
        memory.alloc(0, PAGE)
        self.size = size
        self.bytes = memory.view(self.address, size)
        self._words = self.bytes.cast("H")
        self._swap = byte_order != sys.byteorder

    def _order(self, word):
        return (word >> 8 | word << 8) & 0xffff if self._swap else word

    def __getitem__(self, index):
        return self._order(self._words[index])

    def __setitem__(self, index, word):
        self._words[index] = self._order(word & 0xffff)

    def clear(self):
        self.bytes[:] = bytes(self.size)


def eventfd(flags=os.EFD_NONBLOCK):
    return open(os.eventfd(0, os.EFD_CLOEXEC | flags), "r+b", buffering=0)


def take_signals(file):
    """Read and clear the count of a non-blocking eventfd."""
    return int.from_bytes(file.read(8) or b"", sys.byteorder)


class Ring:
    """What the layouts share. post() and reap() keep the books; write_descriptor() does not."""

    def __init__(self, memory, index, size, in_order=False, byte_order="little", dma_offset=0):
        self.memory = memory
        self.index = index
        self.size = size
        self.in_order = in_order
        self.any_order = False  # Whether chains may be used out of turn.
        self.reuse_ids = False  # Whether the id that came back last goes out first, as in Linux.
        self.dma_offset = dma_offset  # From a guest address to the one that the device uses.
        self.prefix = "<" if byte_order == "little" else ">"
        self.areas = [Area(memory, length, byte_order) for length in self.area_sizes()]
        self.descriptors, self.driver, self.device = self.areas
        self.kick_fd, self.call_fd, self.err_fd = eventfd(), eventfd(), eventfd()
        self._held = None
        self.reset()

    def reset(self):
        """Become a fresh ring at the same addresses."""
        for area in self.areas:
            area.clear()
        self.outstanding = collections.deque()
        self.free_ids = collections.deque(range(self.size))
        self.room = self.size
        # Entries (split) or slots (packed) since the start; they never wrap.
        self.posted = self.reaped = 0

    def close(self):
        for file in (self.kick_fd, self.call_fd, self.err_fd):
            if file:
                file.close()

    def kick(self):
        if self.kick_fd:
            os.eventfd_write(self.kick_fd.fileno(), 1)

    def calls(self):
        return take_signals(self.call_fd)

    def errors(self):
        return take_signals(self.err_fd)

    def pack(self, address, length, flags, link):
        """Return a descriptor's bytes. `link` is the next index (split) or the id (packed)."""
        words = (link, flags) if self.packed else (flags, link)
        return struct.pack(self.prefix + "QIHH", address, length, *words)

    @contextlib.contextmanager
    def batch(self):
        """Show the device all that is posted meanwhile at once, so that it sees a full burst."""
        self._held = []
        yield
        held, self._held = self._held, None
        for area, index, word in reversed(held if self.packed else held[-1:]):
            area[index] = word
        self.kick()

    def _show(self, area, index, word):
        if self._held is None:
            area[index] = word
        else:
            self._held.append((area, index, word))

    def _entries(self, buffers):
        last = len(buffers) - 1
        return [(buffer.address + self.dma_offset, buffer.length,
                 Desc.WRITE * buffer.writable | Desc.NEXT * (place < last))
                for place, buffer in enumerate(buffers)]

    def post(self, buffers, indirect=False):
        """Offer a chain of Buffers, without a kick."""
        entries, table = self._entries(buffers), None
        if indirect:
            keep = ~Desc.NEXT if self.packed else ~0
            table = self.memory.store(b"".join(
                self.pack(address, length, flags & keep, place + 1)
                for place, (address, length, flags) in enumerate(entries)))
            entries = [(table + self.dma_offset, 16 * len(entries), Desc.INDIRECT)]
        self.post_raw(entries, buffers, table)

    def post_raw(self, entries, buffers=(), table=None):
        """Offer (address, length, flags) entries as they are. reap() gives `buffers` back."""
        assert len(entries) <= self.room, f"ring {self.index} is full"
        self.room -= len(entries)
        ids = [self.free_ids.popleft() for _ in range(1 if self.packed else len(entries))]
        self.outstanding.append(Chain(ids, list(buffers), len(entries), table))
        self._offer(ids, entries)

    def reap(self):
        """Return the chains that the device has used since the last call."""
        done = []
        while entry := self._next_used():
            used_id, length = entry
            if self.any_order:
                self._bring_forward(used_id)
            while True:
                assert self.outstanding, f"ring {self.index}: id {used_id} was not outstanding"
                chain = self._retire()
                done.append(Used(chain.buffers, length))
                if chain.id[0] == used_id:
                    break
                assert self.in_order and self.index % 2, \
                    f"ring {self.index}: id {used_id} was used before id {chain.id[0]}"
        return done

    def _bring_forward(self, used_id):
        for chain in self.outstanding:
            if chain.id[0] == used_id:
                self.outstanding.remove(chain)
                self.outstanding.appendleft(chain)
                return

    def _retire(self):
        chain = self.outstanding.popleft()
        (self.free_ids.extendleft if self.reuse_ids else self.free_ids.extend)(chain.id)
        self.room += chain.slots
        self.reaped += chain.slots if self.packed else 1
        if chain.table is not None:
            self.memory.free(chain.table, 16 * len(chain.buffers))
        return chain


class SplitRing(Ring):
    packed = False
    FRESH_BASE = 0

    def area_sizes(self):
        return 16 * self.size, 6 + 2 * self.size, 6 + 8 * self.size

    def write_descriptor(self, slot, address, length, flags=0, link=0):
        self.descriptors.bytes[16 * slot:16 * slot + 16] = self.pack(address, length, flags, link)

    def publish(self, head):
        self.driver[2 + self.posted % self.size] = head
        self.posted += 1
        self._show(self.driver, 1, self.posted)

    def _offer(self, ids, entries):
        for slot, link, entry in zip(ids, ids[1:] + [0], entries):
            self.write_descriptor(slot, *entry, link)
        self.publish(ids[0])

    def _next_used(self):
        ahead = (self.device[1] - self.reaped) & 0xffff
        assert ahead <= len(self.outstanding), f"ring {self.index}: the used index leapt"
        if not ahead:
            return None
        return struct.unpack_from(self.prefix + "II", self.device.bytes,
                                  4 + 8 * (self.reaped % self.size))

    def base(self):
        """Return the position of the next entry to reap, as the ring messages put it."""
        return self.reaped & 0xffff

    def skip_to(self, position):
        """Make an idle ring look as if `position` buffers had been through it."""
        self.posted = self.reaped = self.driver[1] = self.device[1] = position
        self.free_ids.rotate(-position)

    def want_calls(self, wanted):
        self.driver[0] = not wanted

    def call_after(self, count):
        """With EVENT_IDX, ask for a call once `count` more buffers are used."""
        self.driver[2 + self.size] = self.reaped + count - 1

    def wants_kick(self, event_idx=False):
        """Tell whether the device asks to be kicked for the next buffer."""
        if event_idx:
            return self.device[2 + 4 * self.size] == self.posted & 0xffff
        return not self.device[0] & 1


class PackedRing(Ring):
    packed = True
    FRESH_BASE = 0x8000_8000

    def area_sizes(self):
        return 16 * self.size, 4, 4

    def _locate(self, position):
        laps, slot = divmod(position, self.size)
        return slot, laps % 2 == 0

    def _off_wrap(self, position):
        slot, wrap = self._locate(position)
        return slot | wrap << 15

    def write_descriptor(self, position, address, length, flags=0, link=0):
        """Make a slot available. `position` counts from the ring's first use."""
        slot, wrap = self._locate(position)
        self.descriptors.bytes[16 * slot:16 * slot + 14] = self.pack(address, length, 0, link)[:14]
        self._show(self.descriptors, 8 * slot + 7, flags | (Desc.AVAIL if wrap else Desc.USED))

    def _offer(self, ids, entries):
        # The head is shown last. Only the tail need carry the id, so the others have a false one.
        places = range(len(entries))
        for place in reversed(places) if self._held is None else places:
            link = ids[0] if place == places[-1] else 0xffff
            self.write_descriptor(self.posted + place, *entries[place], link)
        self.posted += len(entries)

    def _next_used(self):
        slot, wrap = self._locate(self.reaped)
        both = Desc.AVAIL | Desc.USED
        if not self.outstanding or self.descriptors[8 * slot + 7] & both != both * wrap:
            return None
        length, used_id = struct.unpack_from("<IH", self.descriptors.bytes, 16 * slot + 8)
        # A driver may ignore the length unless the device says that it wrote.
        return used_id, length if self.descriptors[8 * slot + 7] & Desc.WRITE else 0

    def base(self):
        return self._off_wrap(self.reaped) * 0x1_0001

    def skip_to(self, position):
        for passed in range(max(position - self.size, 0), position):
            slot, wrap = self._locate(passed)
            self.descriptors[8 * slot + 7] = (Desc.AVAIL | Desc.USED) * wrap
        self.posted = self.reaped = position
        self.free_ids.rotate(-position)

    def want_calls(self, wanted):
        self.driver[1] = not wanted

    def call_after(self, count):
        self.driver[0] = self._off_wrap(self.reaped + count - 1)
        self.driver[1] = 2

    def wants_kick(self, event_idx=False):
        if event_idx and self.device[1] == 2:
            return self.device[0] == self._off_wrap(self.posted)
        return self.device[1] == 0
