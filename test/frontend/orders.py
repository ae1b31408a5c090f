# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The order in which real front ends send their messages. Each function drives a FrontEnd."""

import os

from .protocol import (NEED_REPLY, REGION, STATE, U64, VERSION, Feature, Protocol, Request,
                       memory_table)
from .ring import eventfd

FEATURES_OK = 0x8
DRIVER_OK = 0x7  # With ACKNOWLEDGE and DRIVER.

QEMU_PROTOCOL = (Protocol.MQ | Protocol.LOG_SHMFD | Protocol.RARP | Protocol.REPLY_ACK
                 | Protocol.NET_MTU | Protocol.BACKEND_REQ | Protocol.CROSS_ENDIAN
                 | Protocol.INFLIGHT_SHMFD | Protocol.RESET_DEVICE | Protocol.STATUS
                 | Protocol.CONFIGURE_MEM_SLOTS)


def _pair(guest, pair):
    return guest.rings[2 * pair:2 * pair + 2]


def _negotiate_protocol(guest, known):
    guest.protocol = Protocol(guest.connection.get(Request.GET_PROTOCOL_FEATURES) & known)
    guest.connection.set(Request.SET_PROTOCOL_FEATURES, guest.protocol)


def _add_status(connection, bits):
    connection.set(Request.SET_STATUS, connection.get(Request.GET_STATUS) | bits)
    assert connection.get(Request.GET_STATUS) & bits == bits


def qemu_connect(guest, known=QEMU_PROTOCOL):
    """Everything is repeated for each pair, and the call fds lead nowhere yet."""
    connection = guest.connect()
    for pair in range(guest.pairs):
        connection.get(Request.GET_FEATURES)
        _negotiate_protocol(guest, known)
        if pair == 0:
            assert connection.get(Request.GET_QUEUE_NUM) >= guest.pairs
        if guest.protocol & Protocol.CONFIGURE_MEM_SLOTS:
            connection.get(Request.GET_MAX_MEM_SLOTS)
        if pair == 0:
            guest.open_channel()
            connection.set(Request.SET_OWNER)
        connection.get(Request.GET_FEATURES)
        for ring in _pair(guest, pair):
            with eventfd() as placeholder:
                connection.set_fd(Request.SET_VRING_CALL, ring.index, placeholder)
            guest.send_err(ring)


def qemu_start_pair(guest, pair, active=True, memory=True):
    if active:
        for ring in _pair(guest, pair):
            guest.enable(ring)
    guest.send_features()
    _add_status(guest.connection, FEATURES_OK)
    # Version 7.2 adds every slot again for each pair.
    if memory and (pair == 0 or guest.protocol & Protocol.CONFIGURE_MEM_SLOTS):
        guest.send_memory()
    for ring in _pair(guest, pair):
        guest.send_size(ring)
        guest.send_base(ring)
        guest.send_addresses(ring)
        ring.kick()
        guest.send_kick(ring)
        guest.send_call(ring)


def qemu_start(guest, active=None, memory=True):
    active = active or guest.pairs
    for ring in guest.rings:
        guest.enable(ring, ring.index < 2 * active)
    for pair in range(guest.pairs):
        qemu_start_pair(guest, pair, pair < active, memory)
    _add_status(guest.connection, DRIVER_OK)


def qemu_stop(guest):
    """Return the rings' positions. Version 7.2 clears the status before it has them all."""
    bases = [guest.connection.get_base(ring.index) for ring in guest.rings[:-2]]
    guest.connection.set(Request.SET_STATUS, 0)
    return bases + [guest.connection.get_base(ring.index) for ring in guest.rings[-2:]]


def qemu(guest):
    qemu_connect(guest)
    qemu_start(guest)


def qemu_without_slots_or_acks(guest):
    qemu_connect(guest, QEMU_PROTOCOL & ~(Protocol.CONFIGURE_MEM_SLOTS | Protocol.REPLY_ACK))
    qemu_start(guest)


def virtio_user(guest, reconnecting=False):
    """Receive rings come first, and the base is always that of a fresh ring."""
    connection = guest.connect()
    if reconnecting:
        for ring in guest.rings:
            guest.enable(ring, False)
        guest.stop()
    else:
        connection.set(Request.SET_OWNER)
    connection.get(Request.GET_FEATURES)
    _negotiate_protocol(guest, Protocol.MQ | Protocol.REPLY_ACK | Protocol.STATUS)
    for ring in guest.rings:
        guest.send_call(ring)
    if guest.features & Feature.VERSION_1:
        guest.send_features()
        _add_status(connection, FEATURES_OK)
    assert connection.attempt(Request.SET_MEM_TABLE, memory_table(guest.memory.regions),
                              [region.file for region in guest.memory.regions])
    for ring in guest.rings[0::2] + guest.rings[1::2]:
        guest.send_size(ring)
        guest.send_base(ring, ring.FRESH_BASE & 0xffff)
        guest.send_addresses(ring)
        guest.send_kick(ring)
    for ring in guest.rings:
        guest.enable(ring)
    connection.barrier()


def cloud_hypervisor(guest):
    """Every request wants a reply, ADDR precedes BASE, and the base is the available index."""
    connection = guest.connect()
    connection.set(Request.SET_OWNER)
    guest.protocol = Protocol.MQ | Protocol.REPLY_ACK | Protocol.CONFIGURE_MEM_SLOTS
    connection.set(Request.SET_PROTOCOL_FEATURES, guest.protocol)
    connection.acks = True
    rings = connection.ask(Request.GET_QUEUE_NUM, flags=VERSION | NEED_REPLY)
    assert U64.unpack(rings)[0] >= len(guest.rings)
    guest.features |= Feature.CTRL_VQ
    guest.send_features()
    guest.send_table(guest.memory.regions)
    for ring in guest.rings:
        guest.send_size(ring)
    for ring in guest.rings:
        guest.send_addresses(ring)
        guest.send_base(ring, ring.posted & 0xffff)
        guest.send_call(ring)
        guest.send_kick(ring)
    for ring in guest.rings:
        guest.enable(ring)
    connection.barrier()


def user_mode_linux(guest):
    """Calls go to a pipe, kick fds block, the table has a spare slot, and the base is 0."""
    connection = guest.connect()
    connection.set(Request.SET_OWNER)
    connection.get(Request.GET_FEATURES)
    connection.acks = True
    _negotiate_protocol(guest, Protocol.MQ | Protocol.REPLY_ACK | Protocol.BACKEND_REQ)
    guest.open_channel()
    guest.send_features()
    [region] = guest.memory.regions
    connection.set(Request.SET_MEM_TABLE,
                   STATE.pack(1, 0) + region.describe() + bytes(REGION.size), [region.file])
    for ring in guest.rings:
        ours, theirs = os.pipe()
        os.set_blocking(ours, False)
        ring.call_fd.close()
        ring.call_fd = open(ours, "rb", buffering=0)
        connection.set_fd(Request.SET_VRING_CALL, ring.index, theirs)
        os.close(theirs)
        guest.send_size(ring)
        guest.send_base(ring, 0)
        guest.send_addresses(ring, log_address=2**64 - 1)
    for ring in guest.rings:
        os.set_blocking(ring.kick_fd.fileno(), True)
        guest.send_kick(ring)
        guest.enable(ring)
    connection.barrier()


def without_protocol_features(guest):
    """A front end of 2015: no acknowledgements, and no ring is ever enabled."""
    connection = guest.connect()
    guest.features &= ~Feature.PROTOCOL_FEATURES
    connection.set(Request.SET_OWNER)
    connection.get(Request.GET_FEATURES)
    for ring in guest.rings:
        guest.send_call(ring)
    guest.send_features()
    guest.send_table(guest.memory.regions)
    for ring in guest.rings:
        guest.send_size(ring)
        guest.send_base(ring)
        guest.send_addresses(ring)
        guest.send_kick(ring)
    connection.barrier()
