# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""TCP frames as a guest with offloads sends them, and what they amount to for one that receives."""

import struct

from .scripted import Feature, NetHeader
from .switch import internet_sum, tagged, tcp_frame

MSS = 1400
NEEDS_CSUM, GSO_TCPV4 = 1, 1
TAKES_OFFLOADS = Feature.GUEST_CSUM | Feature.GUEST_TSO4 | Feature.GUEST_TSO6


def with_tags(frame, count):
    for kind, vlan in [(0x8100, 5), (0x88a8, 6)][:count]:
        frame = tagged(frame, vlan, kind)
    return frame


def send_tcp(guest, payload, tags=0):
    """Send from station 1 to 2. Leave the checksum, and any cutting, to the back end."""
    start = 34 + 4 * tags
    header = NetHeader(flags=NEEDS_CSUM, csum_start=start, csum_offset=16)
    if len(payload) > MSS:
        header = header._replace(gso_type=GSO_TCPV4, hdr_len=start + 20, gso_size=MSS)
    guest.send(with_tags(tcp_frame(1, 2, payload, finished=False), tags), header=header)


def finished(frame):
    """Return a received frame's bytes, after doing what NEEDS_CSUM asks (virtio 5.1.6.4.1)."""
    header = frame.header
    if not header.flags & NEEDS_CSUM:
        return bytes(frame)
    field = header.csum_start + header.csum_offset
    checksum = 0xffff - internet_sum(frame[header.csum_start:])
    return frame[:field] + struct.pack("!H", checksum) + frame[field + 2:]
