# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Guest memory."""

import bisect
import collections
import mmap
import os

from .protocol import REGION

PAGE = 4096
# User addresses are only names. Keeping them apart from guest addresses exposes any mix-up.
USER_BASE = 0x7000_0000_0000


def memfd(size, name="guest", flags=0):
    """Return an anonymous file."""
    file = open(os.memfd_create(name, os.MFD_CLOEXEC | flags), "r+b", buffering=0)
    file.truncate(size)
    return file


class Region:
    """`size` bytes of a file from `offset` on; by default a memfd of its own."""

    def __init__(self, guest_address, size, file=None, offset=0, user_address=None):
        self.guest_address = guest_address
        self.size = size
        self.offset = offset
        self.user_address = USER_BASE + guest_address if user_address is None else user_address
        self.file = file or memfd(offset + size)
        self._view = None

    @property
    def end(self):
        return self.guest_address + self.size

    @property
    def view(self):
        """The region's bytes, mapped on first use."""
        if self._view is None:
            whole = memoryview(mmap.mmap(self.file.fileno(), 0))
            self._view = whole[self.offset:self.offset + self.size]
        return self._view

    def describe(self):
        return REGION.pack(self.guest_address, self.size, self.user_address, self.offset)

    def close(self):
        self._view = None
        self.file.close()


class Memory:
    """Regions, addressed as the guest does, with an allocator that hands them out in order."""

    def __init__(self, regions=None, size=64 << 20):
        self.regions = []
        for region in regions or [Region(0x10_0000, size)]:
            self.add(region)
        self._next = self.regions[0].guest_address
        self._free = collections.defaultdict(collections.deque)

    def add(self, region):
        bisect.insort(self.regions, region, key=lambda each: each.guest_address)
        return region

    def close(self):
        for region in self.regions:
            region.close()

    def find(self, address):
        after = bisect.bisect(self.regions, address, key=lambda each: each.guest_address)
        region = self.regions[after - 1]
        assert region.guest_address <= address < region.end, f"{address:#x} is not in memory"
        return region

    def user_address(self, address):
        region = self.find(address)
        return region.user_address + address - region.guest_address

    def view(self, address, length):
        """Return the bytes at an address, up to the end of its region."""
        region = self.find(address)
        start = address - region.guest_address
        return region.view[start:start + length]

    def read(self, address, length):
        data = b""
        while len(data) < length:
            data += self.view(address + len(data), length - len(data))
        return data

    def write(self, address, data):
        while data:
            view = self.view(address, len(data))
            view[:] = data[:len(view)]
            address, data = address + len(view), data[len(view):]

    def alloc(self, size, align=64):
        """Return the address of a block within one region."""
        if align == 64 and self._free[-size // 64]:
            return self._free[-size // 64].popleft()
        for region in self.regions:
            address = -(-max(self._next, region.guest_address) // align) * align
            end = address + max(-(-size // 64), 1) * 64
            if end <= region.end:
                self._next = end
                return address
        raise MemoryError(f"no {size} bytes left in the guest")

    def free(self, address, size):
        self._free[-size // 64].append(address)

    def store(self, data):
        """Copy bytes to a new block and return its address."""
        address = self.alloc(len(data))
        self.write(address, data)
        return address
