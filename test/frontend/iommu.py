# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A virtual IOMMU."""

from .memory import PAGE
from .protocol import IOTLB, Access, IotlbType, Request


class Iommu:
    """Shows guest memory at a fixed distance from its guest addresses, a page at a time."""

    OFFSET = 0x40_0000_0000

    def __init__(self, front_end):
        self._front_end = front_end
        self.misses = []  # (IOVA, access) of every miss so far.
        self._answering = True

    def update(self, iova, size, guest_address=None, access=Access.READ | Access.WRITE):
        if guest_address is None:
            guest_address = iova - self.OFFSET
        user_address = self._front_end.memory.user_address(guest_address)
        self._send(iova, size, user_address, access, IotlbType.UPDATE)

    def map_everything(self):
        """Send whole regions, and from now on leave misses to the caller."""
        self._answering = False
        for region in self._front_end.memory.regions:
            self.update(region.guest_address + self.OFFSET, region.size)

    def invalidate(self, iova, size):
        self._send(iova, size, 0, 0, IotlbType.INVALIDATE)

    def _send(self, *fields):
        self._front_end.connection.set(Request.IOTLB_MSG, IOTLB.pack(*fields))

    def on_message(self, payload):
        iova, _, _, access, kind = IOTLB.unpack(payload)
        assert kind == IotlbType.MISS
        self.misses.append((iova, access))
        page = iova - iova % PAGE
        mapped = any(region.guest_address <= page - self.OFFSET < region.end
                     for region in self._front_end.memory.regions)
        if mapped and self._answering:
            self.update(page, PAGE)
