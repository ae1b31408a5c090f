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

from frontend import Connection  # isort: skip; harness.scripted has made it importable
from frontend.protocol import CONFIG, BackEndRequest, Request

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
    ("iface=/dev/vduse/a", "'iface' must be a socket path, as VDUSE"),
    ("iface={path},iface={path}", "'iface' is given more than once"),
    ("iface={path},queue=2", "unknown key 'queue'"),
    *((f"iface={{path}},queues={value}", f"'queues' must be a number from 1 to 1024, not '{value}'")
      for value in ("0", "1025", "65537", "-1", "two", "2x", "", "99999999999999999999999")),
    *((f"iface={{path}},{key}{value}", f"'{key}' must be 0 or 1")
      for key in ("client", "linear-buffer", "ext-buffer", "tso", "legacy-ol-flags",
                  "iommu-support", "postcopy-support", "config-space")
      for value in ("=2", "=yes", "")),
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
    ({"tso": 1}, TSO, 0),
    ({"tso": 1, "linear_buffer": 1}, Feature.CSUM, TSO | Feature.HOST_UFO),
    ({"tso": 1, "linear_buffer": 1, "ext_buffer": 1}, TSO | Feature.HOST_UFO, 0),
    ({"iommu_support": 1}, Feature.ACCESS_PLATFORM, 0),
    ({"config_space": 1}, Feature.MAC | Feature.STATUS, 0),
])
def test_offer(attach, lab, devargs, added, withdrawn):
    path = lab.socket()
    attach(vhost(path, **devargs))
    with Connection.connect(path) as connection:
        assert connection.get(Request.GET_FEATURES) & (added | withdrawn) == added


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


@pytest.mark.parametrize("options, devargs, passed_on", [
    ([], {}, False),
    (["--enable-rx-cksum"], {}, False),
    (["--enable-lro"], {}, True),
    ([], {"legacy_ol_flags": 1, "linear_buffer": 1, "ext_buffer": 1}, True),
], ids=["plain", "checksum", "lro", "legacy"])
def test_only_those_who_ask_get_unfinished_frames(lab, options, devargs, passed_on):
    """The guest would take them back unfinished, so what returns is what the application saw."""
    path = lab.socket()
    back_end = Testpmd(lab, [vhost(path, tso=1, **devargs)], options)
    back_end.start()
    offloads = Feature.CSUM | Feature.GUEST_CSUM | Feature.HOST_TSO4 | Feature.GUEST_TSO4
    guest = lab.enter_context(FrontEnd(path, extra=offloads))
    payload = make_frame(3000)
    small, large = tcp_frame(payload[:100], False), tcp_frame(payload, False)
    header = NetHeader(flags=1, csum_start=34, csum_offset=16)
    guest.send(small, header=header)
    guest.send(large, header=header._replace(gso_type=1, hdr_len=54, gso_size=1000))

    if passed_on:
        frames = guest.receive(2)
        assert frames == [small, large]
        assert [(frame.header.flags, frame.header.gso_size) for frame in frames] == \
            [(1, 0), (1, 1000)]
    else:
        frames = guest.receive(4)
        assert frames == [tcp_frame(payload[:100], True)] + [
            tcp_frame(payload[at:at + 1000], True, at) for at in (0, 1000, 2000)]
        assert not any(frame.header.flags & 1 for frame in frames)
