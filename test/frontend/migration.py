# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The front end's share of live migration: the dirty log, and page faults during post-copy."""

import fcntl
import os
import select
import struct

from .memory import PAGE, memfd
from .protocol import LOG, Request


def pages_of(address, length):
    return set(range(address // PAGE, (address + length - 1) // PAGE + 1))


class DirtyLog:
    """A bit for each page of the first `covers` bytes of guest memory."""

    def __init__(self, covers=256 << 20, offset=0):
        self.size = covers // PAGE // 8
        self.offset = offset
        # The spare page shows writes past the end.
        self.file = memfd(offset + self.size + PAGE, "guest-log")

    def send(self, connection):
        description = LOG.pack(self.size, self.offset)
        assert connection.ask(Request.SET_LOG_BASE, description, [self.file]) == description

    def take(self):
        """Return the numbers of the dirty pages and clear them. The back end must be idle."""
        whole = os.pread(self.file.fileno(), self.offset + self.size + PAGE, 0)
        end = self.offset + self.size
        assert not any(whole[:self.offset] + whole[end:]), "a write outside the log"
        os.pwrite(self.file.fileno(), bytes(self.size), self.offset)
        return {8 * index + bit for index, byte in enumerate(whole[self.offset:end]) if byte
                for bit in range(8) if byte >> bit & 1}


class PageFaults:
    """The back end's userfaultfd."""

    _WAKE = 0x8010_aa02
    _MESSAGE = struct.Struct("=B7xQQ8x")  # event, flags, address

    def __init__(self, connection):
        connection.send(Request.POSTCOPY_ADVISE)
        reply = connection.reply(Request.POSTCOPY_ADVISE)
        assert reply.payload == b"" and len(reply.fds) == 1
        self.file = open(reply.fds[0], "rb", buffering=0)
        self.bases = {}  # Where the back end has each region.
        self.served = set()  # Guest pages.

    def serve(self):
        """Supply each page that the back end is waiting for."""
        poller = select.poll()
        poller.register(self.file, select.POLLIN)
        while poller.poll(0) and (message := self.file.read(self._MESSAGE.size)):
            address = self._MESSAGE.unpack(message)[2] // PAGE * PAGE
            [(region, start)] = [(region, address - base) for region, base in self.bases.items()
                                 if 0 <= address - base < region.size]
            region.view[start] |= 0
            self.served.add((region.guest_address + start) // PAGE)
            fcntl.ioctl(self.file, self._WAKE, struct.pack("=QQ", address, PAGE))
