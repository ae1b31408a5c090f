# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A look into a guest's RAM from outside."""

import os
import struct
from pathlib import Path

PAGE = 4096
_AVAIL, _USED = 1 << 7, 1 << 15


def _open_ram(qemu):
    (path,) = [fd for fd in Path(f"/proc/{qemu.pid}/fd").iterdir()
               if os.path.realpath(fd).startswith("/memfd:memory-backend-memfd")]
    return open(path, "rb", buffering=0)


def differing_pages(one, other):
    """Return the addresses of the pages in which two paused QEMUs' RAM differs."""
    found = []
    with _open_ram(one) as ours, _open_ram(other) as theirs:
        while left := ours.read(256 * PAGE):
            right = theirs.read(len(left))
            if left != right:
                found += [ours.tell() - len(left) + at for at in range(0, len(left), PAGE)
                          if left[at:at + PAGE] != right[at:at + PAGE]]
    return found


class PackedRing:
    """The descriptor flags of one of a NIC's rings. Create it while the back end is there."""

    def __init__(self, guest, nic_index, ring):
        status = guest.qmp("x-query-virtio-vhost-queue-status", queue=ring,
                           path=f"/machine/peripheral/nic{nic_index}/virtio-backend")
        self._qemu = guest.process
        self._address = status["desc-phys"]
        self.size = status["num"]

    def picture(self):
        """Return a letter per slot: A available, U used; in lower case on odd laps."""
        letters = {_AVAIL: "A", _AVAIL | _USED: "U", _USED: "a", 0: "u"}
        with _open_ram(self._qemu) as ram:
            table = os.pread(ram.fileno(), 16 * self.size, self._address)
        return "".join(letters[flags & (_AVAIL | _USED)]
                       for (flags,) in struct.iter_unpack("<14xH", table))
