# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Frames, and the virtio-net header in front of them."""

import random
import struct
import typing

ETHER_TYPE = 0x88b6  # Set aside for local experiments.


class NetHeader(typing.NamedTuple):
    flags: int = 0
    gso_type: int = 0
    hdr_len: int = 0
    gso_size: int = 0
    csum_start: int = 0
    csum_offset: int = 0
    num_buffers: int = 0

    def pack(self, size=12, prefix="<"):
        return struct.pack(prefix + "BBHHHHH", *self)[:size]

    @classmethod
    def unpack(cls, data, prefix="<"):
        return cls(*struct.unpack(prefix + "BBHHHHH", data.ljust(12, b"\0")))


class Received(bytes):
    """A frame that reached the guest. It compares as its bytes do."""

    header: NetHeader
    pair: int


def make_frame(size=64, number=0, dst="02:00:00:00:00:02", src="02:00:00:00:00:01"):
    """Return a frame that holds `number`, followed by bytes that depend on it."""
    start = bytes.fromhex((dst + src).replace(":", "")) + struct.pack("!HI", ETHER_TYPE, number)
    return (start + random.Random(number).randbytes(size))[:size]


def make_frames(sizes, first=0):
    return [make_frame(size, number) for number, size in enumerate(sizes, first)]
