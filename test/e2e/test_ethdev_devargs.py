# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Device arguments, and what they and the port's offloads mean for a guest's frames."""

import grp
import os
import re
import socket
import stat
import struct

import pytest

from harness import Testpmd, vhost
from harness.scripted import Feature, FrontEnd, NetHeader, Protocol, make_frame

# harness.scripted has made these importable.
from frontend import Buffer, Connection, Memory, Region
from frontend.protocol import CONFIG, U64, BackEndRequest, Request, memory_table, single_region

TSO = Feature.HOST_TSO4 | Feature.HOST_TSO6


@pytest.fixture(scope="module")
def inherited(module_lab):
    return module_lab.enter_context(socket.socket(socket.AF_UNIX)).fileno()


@pytest.fixture(scope="module")
def testpmd(module_lab, inherited):
    return Testpmd(module_lab, [], pass_fds=[inherited])


@pytest.fixture
def attach(testpmd):
    """Attach port 0 to the shared testpmd, for the length of a test."""
    def attach(devargs):
        assert "Port 0 is attached" in testpmd.cmd(f"port attach {devargs}")
        testpmd.cmd("port start 0")

    yield attach
    testpmd.cmd("port stop 0", "port detach 0")


@pytest.mark.parametrize("devargs, complaint", [
    ("", "'iface' is missing"),
    ("iface=", "'iface' must be a socket path of 1 to 107 bytes"),
    ("iface={long}", "'iface' must be a socket path of 1 to 107 bytes"),
    ("iface=/dev/vduse/a,mac=01:00:00:00:00:01", "'mac' must be a unicast address"),
    ("iface=/dev/vduse/a,mac=02:00", "'mac' must be a unicast address"),
    ("iface=/dev/vduse/a,mtu=67", "'mtu' must be a number from 68"),
    ("iface=/dev/vduse/a,socket-mode=0600", "a VDUSE device has no socket"),
    ("iface=/dev/vduse/a,stock-offer=1", "'stock-offer' is for a socket"),
    ("iface=/dev/vduse/a,config-space=1", "'config-space' is for a socket"),
    ("iface=/tmp/a,mtu=9000", "'mac' and 'mtu' are for a VDUSE device"),
    ("iface={path},iface={path}", "'iface' is given more than once"),
    ("iface={path},queue=2", "unknown key 'queue'"),
    *((f"iface={{path}},queues={value}", f"'queues' must be a number from 1 to 1024, not '{value}'")
      for value in ("0", "1025", "65537", "-1", "two", "2x", "", "99999999999999999999999")),
    *((f"iface={{path}},{key}{value}", f"'{key}' must be 0 or 1")
      for key in ("client", "linear-buffer", "ext-buffer", "tso", "legacy-ol-flags",
                  "iommu-support", "postcopy-support", "config-space", "partial-csum",
                  "guest-offloads", "stock-offer", "lro", "backoff")
      for value in ("=2", "=yes", "")),
    *((f"iface={{path}},{key}={value}", f"'{key}' must be the bits to allow")
      for key in ("feature-mask", "protocol-feature-mask")
      for value in ("", "12", "0x", "~", "-0x1", "0x1g", "0x10000000000000000")),
    *((f"iface={{path}},mem-slots={value}", "'mem-slots' must be a number from 1 to 509")
      for value in (0, 510)),
    ("iface={path},non-temporal=2", "'non-temporal' must be 0, 1 or auto"),
    ("iface={path},lro=1,legacy-ol-flags=1", "'lro' and 'legacy-ol-flags' mark"),
    ("iface={path},stock-offer=1,config-space=1", "'config-space' adds to the offer"),
    ("iface={path},socket-mode=0680", "'socket-mode' must be octal"),
    ("iface={path},socket-mode=4755", "'socket-mode' must be octal"),
    ("iface={path},socket-group=no-such-group", "'socket-group' must be the name or number"),
    ("iface={path},socket-group=4294967295", "'socket-group' must be the name or number"),
    ("iface={path},client=1,socket-mode=0600", "'socket-mode' is for a socket that the port"),
    ("fd={fd},socket-group=0", "'socket-group' is for a socket that the port"),
    ("iface={path},fd={fd}", "'iface' and 'fd' both name the socket"),
    ("fd={fd},client=1", "'client' needs a path"),
    *((f"fd={value}", "'fd' must be the number of an open Unix socket") for value in (-1, 0, 999)),
])
def test_bad_argument_fails_the_probe(testpmd, module_lab, inherited, devargs, complaint):
    path = module_lab.socket()
    devargs = devargs.format(path=path, fd=inherited, long=path.ljust(108, "x"))
    output = testpmd.cmd(f"port attach eth_vhost0,{devargs}", "show port summary all")
    assert f"eth_vhost0: {complaint}" in output
    assert "Number of available ports: 0" in output


def test_longest_path(attach, lab):
    path = lab.socket().ljust(107, "x")
    attach(vhost(path))
    FrontEnd(path).close()


@pytest.mark.parametrize("devargs, added, withdrawn", [
    ({}, Feature.HOST_UFO, TSO | Feature.ACCESS_PLATFORM | Feature.MAC),
    ({"tso": 0, "iommu_support": 0}, 0, TSO | Feature.ACCESS_PLATFORM),
    ({"tso": 1}, TSO | Feature.HOST_USO, 0),
    ({}, Feature.GUEST_USO4 | Feature.GUEST_USO6, Feature.HOST_USO),
    ({"tso": 1, "linear_buffer": 1}, Feature.CSUM, TSO | Feature.HOST_UFO),
    ({"tso": 1, "linear_buffer": 1, "ext_buffer": 1}, TSO | Feature.HOST_UFO, 0),
    ({"iommu_support": 1}, Feature.ACCESS_PLATFORM, 0),
    ({"config_space": 1}, Feature.MAC | Feature.STATUS, 0),
    ({"feature_mask": "~0x400000001"}, Feature.GUEST_CSUM, Feature.RING_PACKED | Feature.CSUM),
    ({"feature_mask": "0x100008800"}, Feature.VERSION_1 | Feature.MRG_RXBUF, 2**64 - 1),
    ({"guest_offloads": 0}, Feature.GUEST_CSUM | Feature.GUEST_TSO4, 0),
])
def test_offer(attach, lab, devargs, added, withdrawn):
    path = lab.socket()
    attach(vhost(path, **devargs))
    with Connection.connect(path) as connection:
        assert connection.get(Request.GET_FEATURES) & (added | withdrawn) == added


@pytest.mark.parametrize("mask, added, withdrawn", [
    ("0x209", Protocol.MQ | Protocol.REPLY_ACK, 2**64 - 1),
    ("~0x8000", Protocol.INBAND_NOTIFICATIONS, Protocol.CONFIGURE_MEM_SLOTS),
    ("~0x20", Protocol.REPLY_ACK, Protocol.BACKEND_REQ | Protocol.INBAND_NOTIFICATIONS),
])
def test_protocol_offer(attach, lab, mask, added, withdrawn):
    path = lab.socket()
    attach(vhost(path, protocol_feature_mask=mask))
    with Connection.connect(path) as connection:
        offer = connection.get(Request.GET_PROTOCOL_FEATURES)
        assert offer & (int(added) | int(withdrawn)) == added
        connection.set(Request.SET_PROTOCOL_FEATURES, offer)
        assert not connection.attempt(Request.SET_PROTOCOL_FEATURES, U64.pack(offer | withdrawn))


@pytest.mark.parametrize("devargs, most", [
    ({}, 32), ({"mem_slots": 3}, 3), ({"stock_offer": 1}, 8),
    ({"stock_offer": 1, "mem_slots": 20}, 8)], ids=str)
def test_a_table_has_as_many_regions_as_the_port_allows(testpmd, attach, lab, devargs, most):
    path = lab.socket()
    attach(vhost(path, **devargs))
    regions = [Region(index << 20, 1 << 16) for index in range(1, most + 2)]
    guest = lab.enter_context(FrontEnd(path, memory=Memory(regions[:most]), size=16))
    lab.callback(regions[most].close)
    assert not guest.connection.attempt(Request.SET_MEM_TABLE, memory_table(regions),
                                        [region.file for region in regions])
    testpmd.start()
    guest.memory.write(regions[most - 1].end - 76, guest.with_header(make_frame()))
    guest.tx.post([Buffer(regions[most - 1].end - 76, 76)])
    assert guest.receive() == [make_frame()]
    testpmd.cmd("stop")


def test_the_cap_on_memory_slots_is_announced_and_kept(attach, lab):
    path = lab.socket()
    attach(vhost(path, mem_slots=2))
    protocol = Protocol.REPLY_ACK | Protocol.CONFIGURE_MEM_SLOTS
    guest = lab.enter_context(FrontEnd(path, protocol=protocol))
    assert guest.connection.get(Request.GET_MAX_MEM_SLOTS) == 2
    second, third = (guest.memory.add(Region(index << 32, 1 << 16)) for index in (1, 2))
    guest.add_region(second)
    guest.add_region(second)
    assert not guest.connection.attempt(Request.ADD_MEM_REG, single_region(third), [third.file])
    guest.remove_region(second)
    guest.add_region(third)


@pytest.mark.parametrize("by_name", [False, True])
def test_socket_mode_and_group(attach, lab, by_name):
    group = next(group for group in grp.getgrall() if group.gr_gid != os.getgid())
    path = lab.socket()
    attach(vhost(path, socket_mode="0620", socket_group=group[0 if by_name else 2]))
    status = os.stat(path)
    assert (stat.S_IMODE(status.st_mode), status.st_gid) == (0o620, group.gr_gid)


def test_client_finds_its_guest_again_after_being_removed(testpmd, attach, lab):
    guest = lab.enter_context(FrontEnd(lab.socket(), listen=True))
    for number, ending in enumerate((["port close 0"], [], None)):
        attach(vhost(guest.path, client=1))
        guest.start()
        testpmd.start()
        guest.send(make_frame(64, number))
        assert guest.receive() == [make_frame(64, number)]
        testpmd.cmd("stop")
        if ending is not None:
            testpmd.cmd("port stop 0", *ending, "device detach eth_vhost0")
            guest.connection.wait_closed()
            guest.disconnect()


def test_inherited_socket(lab):
    path = lab.socket()
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(path)
        listener.listen()
        back_end = Testpmd(lab, [f"net_sluice0,fd={listener.fileno()}"],
                           pass_fds=[listener.fileno()])
    back_end.start()
    with FrontEnd(path) as guest:
        guest.send(make_frame())
        assert guest.receive() == [make_frame()]
    back_end.quit()
    assert os.path.exists(path)


def test_config_space_follows_the_port(testpmd, attach, lab):
    def config():
        reply = guest.connection.ask(Request.GET_CONFIG, CONFIG.pack(0, 12, 0) + bytes(12))
        mac, link, pairs, mtu = struct.unpack("<6sHHH", reply[CONFIG.size:])
        return mac.hex(":"), link, pairs, mtu

    path = lab.socket()
    attach(vhost(path, config_space=1, queues=3))
    protocol = Protocol.MQ | Protocol.REPLY_ACK | Protocol.CONFIG | Protocol.BACKEND_REQ
    guest = lab.enter_context(FrontEnd(path, protocol=protocol))
    assert config() == ("56:48:4f:53:54:00", 1, 3, 1500)
    testpmd.cmd("mac_addr set 0 02:00:00:00:00:07", "port stop 0", "port config mtu 0 2000")
    guest.wait(lambda: guest.notices, "a notice")
    assert guest.notices[0][0] == BackEndRequest.CONFIG_CHANGE_MSG
    assert config() == ("02:00:00:00:00:07", 0, 3, 2000)


def test_front_end_sets_the_mtu_unless_the_application_has(testpmd, attach, lab):
    def mtu_with_guest(mtu):
        protocol = Protocol.MQ | Protocol.REPLY_ACK | Protocol.NET_MTU
        with FrontEnd(path, extra=Feature.MTU, protocol=protocol) as guest:
            guest.stop()
            guest.connection.set(Request.NET_SET_MTU, mtu)
            guest.start()
            guest.connection.barrier()
            testpmd.wait_link()
            reported = re.search(r"^MTU: (\d+)", testpmd.cmd("show port info 0"), re.M)[1]
        testpmd.wait_link(up=False)
        return int(reported)

    path = lab.socket()
    attach(vhost(path))
    assert mtu_with_guest(9000) == 9000
    testpmd.cmd("port config mtu 0 1400")
    assert mtu_with_guest(9000) == 1400


def ones_complement_sum(data):
    return int.from_bytes(data + bytes(len(data) % 2), "big") % 0xffff or 0xffff


def tcp_frame(payload, finished, sequence=0):
    addresses = bytes([10, 0, 0, 1, 10, 0, 0, 2])
    ip = struct.pack("!BBHHHBBH", 0x45, 0, 40 + len(payload), sequence // 1000, 0, 64, 6, 0)
    ip = ip[:10] + struct.pack("!H", 0xffff - ones_complement_sum(ip + addresses)) + addresses
    tcp = struct.pack("!HHIIBBHHH", 1, 2, sequence, 0, 0x50, 0x10, 1000, 0, 0) + payload
    pseudo = addresses + struct.pack("!HH", 6, len(tcp))
    checksum = 0xffff - ones_complement_sum(pseudo + tcp) if finished else \
        ones_complement_sum(pseudo)
    return make_frame()[:12] + b"\x08\x00" + ip + tcp[:16] + struct.pack("!H", checksum) + tcp[18:]


PAYLOAD = make_frame(3000)
SMALL, LARGE = tcp_frame(PAYLOAD[:100], False), tcp_frame(PAYLOAD, False)
FINISHED = tcp_frame(PAYLOAD[:100], True)
SEGMENTS = [tcp_frame(PAYLOAD[at:at + 1000], True, at) for at in (0, 1000, 2000)]
LRO_HINT = "tso=1 without the Rx offload TCP_LRO"


def echo_unfinished_frames(guest, count):
    """Send SMALL and LARGE. Return what comes back, with its NEEDS_CSUM flag and segment size."""
    header = NetHeader(flags=1, csum_start=34, csum_offset=16)
    guest.send(SMALL, header=header)
    guest.send(LARGE, header=header._replace(gso_type=1, hdr_len=54, gso_size=1000))
    return [(frame, frame.header.flags & 1, frame.header.gso_size)
            for frame in guest.receive(count)]


UNTOUCHED = [(SMALL, 1, 0), (LARGE, 1, 1000)]
ALL_FINISHED = [(frame, 0, 0) for frame in (FINISHED, *SEGMENTS)]


@pytest.mark.parametrize("options, devargs, expected, hints", [
    ([], {}, ALL_FINISHED, 1),
    (["--enable-rx-cksum"], {}, ALL_FINISHED, 1),
    ([], {"partial_csum": 1}, UNTOUCHED[:1] + ALL_FINISHED[1:], 1),
    (["--enable-lro"], {}, UNTOUCHED, 0),
    ([], {"lro": 1}, UNTOUCHED, 0),
    ([], {"legacy_ol_flags": 1, "linear_buffer": 1, "ext_buffer": 1}, UNTOUCHED, 0),
], ids=["plain", "checksum", "partial_csum", "lro", "lro_devarg", "legacy"])
def test_only_those_who_ask_get_unfinished_frames(lab, options, devargs, expected, hints):
    """The guest would take them back unfinished, so what returns is what the application saw."""
    path = lab.socket()
    back_end = Testpmd(lab, [vhost(path, tso=1, **devargs)], options)
    back_end.cmd("port stop 0", "port start 0")
    back_end.start()
    offloads = Feature.CSUM | Feature.GUEST_CSUM | Feature.HOST_TSO4 | Feature.GUEST_TSO4
    guest = lab.enter_context(FrontEnd(path, extra=offloads))
    assert echo_unfinished_frames(guest, len(expected)) == expected
    assert back_end.log_path.read_text().count(LRO_HINT) == hints


def test_the_legacy_gso_bit_lets_a_guest_send_large_frames(testpmd, attach, lab):
    path = lab.socket()
    attach(vhost(path))
    testpmd.start()
    guest = lab.enter_context(FrontEnd(path, features=Feature.CSUM | Feature.GSO))
    assert echo_unfinished_frames(guest, 4) == ALL_FINISHED
    testpmd.cmd("stop")
    assert LRO_HINT not in testpmd.log_path.read_text().rpartition("port attach")[2]
