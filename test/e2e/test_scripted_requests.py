# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The requests that few front ends use."""

import os
import re
import struct

import pytest

from harness import wait_until
from harness.scripted import both_layouts, check_echo, fresh_frames, send_burst
from harness.switch import tagged
from frontend import DEFAULT_PROTOCOL, BackEndRequest, Feature, NetHeader, Protocol, Request, memfd
from frontend.protocol import CONFIG, INFLIGHT, STATE, U64

pytest_plugins = ["harness.scripted"]

IN_BAND = DEFAULT_PROTOCOL | Protocol.BACKEND_REQ | Protocol.INBAND_NOTIFICATIONS
WITH_CONFIG = DEFAULT_PROTOCOL | Protocol.BACKEND_REQ | Protocol.CONFIG
NET_CONFIG = struct.Struct("<6sHHH")  # MAC, status, pairs, MTU


@pytest.mark.parametrize("mtu, legal", [
    (67, False), (68, True), (9000, True), (65535, True), (65536, False), (1 << 32 | 1500, False)])
def test_the_mtu_is_checked_at_full_width(port, mtu, legal):
    guest = port.guest(extra=Feature.MTU, protocol=DEFAULT_PROTOCOL | Protocol.NET_MTU)
    assert guest.connection.attempt(Request.NET_SET_MTU, U64.pack(mtu)) == legal


def guest_with_mtu(port, mtu):
    guest = port.guest(extra=Feature.MTU, protocol=DEFAULT_PROTOCOL | Protocol.NET_MTU, start=False)
    guest.connect()
    guest.negotiate()
    guest.connection.set(Request.NET_SET_MTU, mtu)
    guest.start()
    return guest


@pytest.mark.parametrize("mtu", [1500, 9000])
def test_the_mtu_limits_frames_to_the_guest(port, mtu):
    guest = guest_with_mtu(port, mtu)
    # The guest has room for an Ethernet header and two VLAN tags as well.
    frames = [tagged(tagged(frame, 5), 6, 0x88a8)
              for frame in fresh_frames([mtu + 14, mtu + 15, 64])]
    send_burst(guest, frames)
    assert guest.receive(2) == frames[::2]
    assert port.drops() == {"tx_oversize_dropped": 1}


@pytest.mark.parametrize("byte_order", ["little", "big"])
@pytest.mark.parametrize("cuts", [(), (3, 7, 11, 47)], ids=str)
def test_a_checksum_is_finished_for_a_guest_that_cannot(port, byte_order, cuts):
    guest = port.guest(features=Feature.PROTOCOL_FEATURES | Feature.CSUM, byte_order=byte_order,
                       protocol=DEFAULT_PROTOCOL | Protocol.CROSS_ENDIAN)
    [frame] = fresh_frames([301])
    total = sum(struct.unpack("!134H", frame[34:] + b"\0")) % 0xffff
    guest.send(frame, header=NetHeader(flags=1, csum_start=34, csum_offset=16), cuts=cuts)
    [received] = guest.receive()
    assert received == frame[:50] + struct.pack("!H", 0xffff - total) + frame[52:]
    assert received.header == NetHeader()


def get_inflight(guest):
    guest.connection.send(Request.GET_INFLIGHT_FD, INFLIGHT.pack(0, 0, 2, guest.tx.size))
    reply = guest.connection.reply(Request.GET_INFLIGHT_FD)
    [fd] = reply.fds
    return reply.payload, open(fd, "r+b", buffering=0)


@both_layouts
def test_the_inflight_area_survives_a_reconnection(port, packed):
    guest = port.guest(packed=packed, protocol=DEFAULT_PROTOCOL | Protocol.INFLIGHT_SHMFD,
                       start=False)
    guest.connect()
    guest.negotiate()
    guest.send_features()
    description, file = get_inflight(guest)
    with file:
        size, offset, rings, ring_size = INFLIGHT.unpack(description)
        assert (rings, ring_size) == (2, guest.tx.size)
        assert offset + size <= os.fstat(file.fileno()).st_size
        assert size >= rings * ring_size * (32 if packed else 16)
        for start in (offset, offset + size // 2):
            features, version, entries = struct.unpack("=QHH", os.pread(file.fileno(), 12, start))
            assert (features, version, entries) == (0, 1, ring_size)
        with pytest.raises(PermissionError):
            file.truncate(0)
        for _ in range(2):
            guest.connection.set(Request.SET_INFLIGHT_FD, description, [file])
            guest.start(base=guest.tx.FRESH_BASE)
            check_echo(guest)
            guest.disconnect()
            guest.connect()
            guest.negotiate()
            guest.send_features()


def test_a_truncated_inflight_file_does_no_harm(port):
    guest = port.guest(protocol=DEFAULT_PROTOCOL | Protocol.INFLIGHT_SHMFD)
    description, ours = get_inflight(guest)
    with ours, memfd(0) as file:
        file.write(ours.read())
        guest.connection.set(Request.SET_INFLIGHT_FD, description, [file])
        file.truncate(0)
        check_echo(guest)
        assert not guest.connection.attempt(Request.SET_INFLIGHT_FD, description, [file])
    check_echo(guest)


def get_config(guest, offset=0, size=NET_CONFIG.size):
    """Return the bytes, or None for the empty reply that stands for an error."""
    request = CONFIG.pack(offset, size, 0)
    reply = guest.connection.ask(Request.GET_CONFIG, request + bytes(size))
    assert not reply or reply.startswith(request) and len(reply) == CONFIG.size + size
    return reply[CONFIG.size:] if reply else None


def test_the_config_space_describes_the_port(full_port):
    guest = full_port.guest(extra=Feature.MAC | Feature.STATUS, protocol=WITH_CONFIG)
    info = full_port.echo.cmd(f"show port info {full_port.index}")
    mac, status, pairs, _ = NET_CONFIG.unpack(get_config(guest))
    assert mac.hex(":") == re.search(r"MAC address: (\S+)", info)[1].lower()
    assert (status, pairs) == (1, 1)
    assert get_config(guest, 2, 3) == mac[2:5]
    assert get_config(guest, 2**32 - 2, 4) is None
    assert get_config(guest, 4000, 4) is None
    check_echo(guest)


def test_a_config_change_is_announced(full_port):
    guest = full_port.guest(extra=Feature.MAC | Feature.STATUS, protocol=WITH_CONFIG)
    full_port.echo.cmd(f"mac_addr set {full_port.index} 02:11:22:33:44:55")
    guest.wait(lambda: (BackEndRequest.CONFIG_CHANGE_MSG, None) in guest.notices, "the change")
    assert get_config(guest, 0, 6).hex() == "021122334455"


def test_the_config_space_is_written_only_by_migration(full_port):
    guest = full_port.guest(extra=Feature.MAC | Feature.STATUS, protocol=WITH_CONFIG)
    before = get_config(guest)
    assert not guest.connection.attempt(Request.SET_CONFIG, CONFIG.pack(8, 2, 0) + b"\x07\x00")
    assert not guest.connection.attempt(Request.SET_CONFIG, CONFIG.pack(4000, 2, 1) + bytes(2))
    assert get_config(guest) == before
    guest.connection.set(Request.SET_CONFIG, CONFIG.pack(0, 6, 1) + b"\x02moved")
    assert get_config(guest) == b"\x02moved" + before[6:]
    guest.close()
    full_port.wait_released()
    successor = full_port.guest(extra=Feature.MAC | Feature.STATUS, protocol=WITH_CONFIG)
    assert get_config(successor) == before


def start_in_band(port, **options):
    guest = port.guest(protocol=IN_BAND, start=False, **options)
    guest.connect()
    guest.negotiate()
    guest.send_features()
    guest.send_memory()
    for ring in guest.rings:
        guest.send_size(ring)
        guest.send_base(ring)
        guest.send_addresses(ring)
        guest.enable(ring)
        guest.connection.set_state(Request.VRING_KICK, ring.index, 0)
    return guest


@both_layouts
def test_kicks_and_calls_travel_in_band(port, packed):
    guest = start_in_band(port, packed=packed)
    for _ in range(3):
        port.echo.settle()
        guest.poll()
        guest.notices.clear()
        check_echo(guest)
        guest.connection.set_state(Request.VRING_KICK, 1, 0)
        guest.wait(lambda: set(guest.notices) == {(BackEndRequest.VRING_CALL, 0),
                                                  (BackEndRequest.VRING_CALL, 1)}, "two calls")


@pytest.mark.parametrize("enable_first", [False, True], ids=["never_kicked", "one_ring_kicked"])
def test_an_in_band_guest_is_reached_before_it_has_sent_anything(port, enable_first):
    """Applications wait for the link, and a guest with nothing to say never kicks ring 1."""
    guest = port.guest(protocol=IN_BAND | Protocol.RARP, start=False)
    guest.connect()
    guest.negotiate()
    guest.send_features()
    guest.send_memory()
    steps = [guest.send_size, guest.send_base, guest.send_addresses]
    for ring in guest.rings:
        for step in [guest.enable, *steps] if enable_first else [*steps, guest.enable]:
            step(ring)
    if enable_first:
        guest.connection.set_state(Request.VRING_KICK, 0, 0)
    port.echo.wait_link(port.index)
    # The echo turns this into a frame that the guest did not send.
    mac = bytes.fromhex("020000000042")
    guest.connection.set(Request.SEND_RARP, mac + bytes(2))
    assert guest.receive()[0][:12] == b"\xff" * 6 + mac


def test_enabling_does_not_restart_a_stopped_ring_at_its_old_addresses(port):
    """QEMU negotiates in-band kicks too, and enables rings before it says where they now are."""
    guest = port.guest(protocol=IN_BAND)
    check_echo(guest)
    guest.stop()
    before = [bytes(ring.device.bytes) for ring in guest.rings]
    for ring in guest.rings:
        guest.enable(ring)
    port.echo.settle()
    assert [bytes(ring.device.bytes) for ring in guest.rings] == before
    assert not port.echo.link_up(port.index)


def test_errors_travel_in_band(port):
    guest = start_in_band(port)
    guest.tx.publish(guest.tx.size)
    guest.wait(lambda: (BackEndRequest.VRING_ERR, 1) in guest.notices, "the error")


def test_fds_are_preferred_to_in_band_messages(port):
    guest = port.guest(protocol=IN_BAND)
    check_echo(guest)
    guest.tx.publish(guest.tx.size)
    wait_until(guest.tx.errors, "the error fd")
    guest.poll()
    assert guest.rx.calls() and guest.notices == []


def test_unread_in_band_calls_block_nobody(port):
    guest = start_in_band(port)
    channel, guest.channel = guest.channel, None
    for frame in fresh_frames([64] * 600):
        send_burst(guest, [frame])
        assert guest.receive() == [frame]
    guest.channel = channel


@pytest.mark.parametrize("missing", [Protocol.REPLY_ACK, Protocol.BACKEND_REQ])
def test_in_band_notifications_need_their_companions(port, missing):
    connection = port.connect()
    connection.set(Request.SET_PROTOCOL_FEATURES, IN_BAND & ~missing)
    connection.wait_closed()


@pytest.mark.parametrize("request_, payload, fds", [
    (Request.CLOSE_CRYPTO_SESSION, U64.pack(1), 0), (Request.GPU_SET_SOCKET, b"", 1),
    (41, bytes(16), 0), (42, STATE.pack(0, 0), 1), (2**32 - 1, b"", 0)])
def test_requests_of_other_devices_are_refused(port, request_, payload, fds):
    guest = port.guest()
    assert not guest.connection.attempt(request_, payload, [guest.tx.kick_fd] * fds)
    assert port.counters()["refused_message_errors"] == 1
    check_echo(guest)


def test_a_crypto_session_is_not_left_waiting(port):
    connection = port.connect()
    connection.send(Request.CREATE_CRYPTO_SESSION, bytes(128))
    connection.wait_closed()
    port.check_next_guest()


@pytest.mark.parametrize("feature", [
    Protocol.CRYPTO_SESSION, Protocol.PAGEFAULT, Protocol.CONFIG, 1 << 63])
def test_protocol_features_not_on_offer_are_refused(port, feature):
    guest = port.guest()
    wanted = U64.pack(DEFAULT_PROTOCOL | feature)
    assert not guest.connection.attempt(Request.SET_PROTOCOL_FEATURES, wanted)
    check_echo(guest)
