# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""zero-copy=1 under stock testpmd: real front ends, and which other ports allow it."""

import pytest

from harness import Namespace
from harness.dpdk import Testpmd, vhost, virtio_user
from harness.peer import Peer, flawless
from harness.scripted import Echo, FrontEnd, both_layouts, exchange, fresh_frames
from harness.switch import Switch, Wire, frame, quiet_veth

COUNT = 20000
PROBES = 64
COPYING = "copying in place of zero copy"


@both_layouts
@pytest.mark.parametrize("segment", [0, 800], ids=["whole", "chained"])
def test_virtio_user_gets_its_frames_back_intact(lab, packed, segment):
    path = lab.socket()
    back_end = Testpmd(lab, [vhost(path, zero_copy=1)], ["--port-topology=loop"])
    peer = Peer(lab, path, packed_vq=int(packed))
    back_end.start()
    peer.stream(0, COUNT, segment=segment, window=48)
    assert peer.wait_received(0, COUNT) == flawless(COUNT)
    stats = back_end.xstats()
    assert stats["rx_zero_copy_bytes"] > stats["rx_good_bytes"] // 5
    assert stats["rx_zero_copy_bytes"] + stats["rx_copied_bytes"] == stats["rx_good_bytes"]
    assert COPYING not in back_end.log()


@both_layouts
def test_a_consumer_that_keeps_frames_does_not_starve_virtio_user(lab, packed):
    """This mode holds mbufs in a buffer, and never flushes it."""
    path = lab.socket()
    back_end = Testpmd(lab, [vhost(path, zero_copy=1)], [
        "--port-topology=loop", "--noisy-tx-sw-buffer-size=4096", "--forward-mode=noisy"])
    peer = Peer(lab, path, packed_vq=int(packed))
    back_end.cmd("start")
    peer.stream(0, 3000, sizes=(1514, 1514))
    stats = back_end.wait_xstat("rx_good_packets", 3000)
    assert stats["rx_zero_copy_bytes"] == 0 and stats["tx_good_packets"] == 0
    back_end.expect(f"{COPYING}: the application keeps mbufs")
    peer.quit()
    back_end.wait_link(up=False)


def test_the_first_frames_are_probes(lab):
    echo = Echo(lab, [{"zero_copy": 1}])
    with FrontEnd(echo.paths[1]) as guest:
        exchange(guest, fresh_frames([1514] * PROBES))
        assert echo.xstats(1)["rx_zero_copy_bytes"] == 0
        exchange(guest, fresh_frames([1514] * 8))
        # The first of these is a probe too if the port has had time to rest.
        assert echo.xstats(1)["rx_zero_copy_bytes"] in (7 * (1514 - 128), 8 * (1514 - 128))


def check_lending(echo, reason=None):
    with FrontEnd(echo.paths[1]) as guest:
        before = echo.xstats(1)["rx_zero_copy_bytes"]
        exchange(guest, fresh_frames([1514] * 3))
        guest.stop()
        guest.start()
        exchange(guest, fresh_frames([1514]))
        assert echo.xstats(1)["rx_zero_copy_bytes"] - before == (0 if reason else 4 * (1514 - 128))
    complaints = [line for line in echo.log().splitlines() if COPYING in line]
    assert [reason in line for line in complaints] == ([True] if reason else [])


def test_linear_buffers_are_copied(lab):
    echo = Echo(lab, [{"zero_copy": "prompt", "linear_buffer": 1}])
    check_lending(echo, "leave out linear-buffer")


@pytest.mark.parametrize("vdev", ["net_null0,no-rx=1", "net_tap0", "net_pcap0,tx_pcap=/dev/null"])
def test_ports_that_read_with_the_cpu_allow_it(lab, vdev):
    check_lending(Echo(lab, [{"zero_copy": "prompt"}], vdevs=[vdev], prefix=Namespace(lab).prefix))


def test_a_port_that_could_not_reach_guest_memory_ends_it(lab):
    """virtio-user would pass the frames' addresses to a back end that has no such memory."""
    echo = Echo(lab, [{"zero_copy": "prompt"}])
    check_lending(echo)
    other = lab.socket()
    Testpmd(lab, [vhost(other)])
    echo.cmd("stop", f"port attach {virtio_user(other)}", "port start 2", "start")
    check_lending(echo, "cannot be mapped for DMA")


def test_the_switch_says_why_it_copies_toward_guests(lab, netns):
    quiet_veth(netns)
    wire = Wire(lab, netns, "far")
    switch = Switch(lab, 1, ["--uplink=uplink", "--forward-mode=vmdq", "--zero-copy"],
                    prefix=netns.prefix)
    guest = switch.connect(0)
    outward, inward = frame(1, 99, size=1514), frame(99, 1, size=1514)
    guest.send(outward)
    assert wire.receive() == [outward]
    wire.send(inward)
    assert guest.receive() == [inward]
    switch.expect("copying toward port 0: the uplink does not sort in hardware")
    assert switch.xstats(0)["rx_zero_copy_bytes"] == 1514 - 128
    assert "Zero copy:          on" in switch.cmd("show vhost 0")
