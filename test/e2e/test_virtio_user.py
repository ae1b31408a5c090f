# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""DPDK's virtio-user as the front end, with every byte and the order of frames compared."""

import re
from pathlib import Path

import pytest

from harness import Testpmd, vhost, virtio_user, wait_until
from harness.peer import Peer, flawless
from harness.rig import faults

# Device arguments, and the receive routine that they make virtio-user pick.
PATHS = {
    "split": ("packed_vq=0 in_order=0 mrg_rxbuf=0", "standard Rx"),
    "split-mergeable": ("packed_vq=0 in_order=0 mrg_rxbuf=1", "mergeable buffer Rx"),
    "split-inorder": ("packed_vq=0 in_order=1 mrg_rxbuf=1", "inorder Rx"),
    "split-vector": ("packed_vq=0 in_order=0 mrg_rxbuf=0 vectorized=1", "vectorized Rx"),
    "packed": ("packed_vq=1 in_order=0 mrg_rxbuf=0", "packed ring standard Rx"),
    "packed-mergeable": ("packed_vq=1 in_order=0 mrg_rxbuf=1", "packed ring mergeable buffer Rx"),
    "packed-inorder": ("packed_vq=1 in_order=1 mrg_rxbuf=1", "packed ring mergeable buffer Rx"),
    # virtio-user's packed vector code needs AVX-512, and falls back without it.
    "packed-vector": ("packed_vq=1 in_order=1 mrg_rxbuf=0 vectorized=1",
                      "packed ring vectorized Rx" if "avx512bw" in Path("/proc/cpuinfo").read_text()
                      else "packed ring standard Rx"),
}
MERGEABLE = [name for name, (devargs, _) in PATHS.items() if "mrg_rxbuf=1" in devargs]
both_layouts = pytest.mark.parametrize("packed", [0, 1], ids=["split", "packed"])


def start_back_end(lab, sockets, queues=1, *, testpmd=None, **devargs):
    """Start a back end that waits for room instead of dropping. A lone port is a loop."""
    ports = [vhost(path, index, queues=queues, **devargs) for index, path in enumerate(sockets)]
    back_end = Testpmd(lab, ports, [f"--rxq={queues}", f"--txq={queues}"], **(testpmd or {}))
    back_end.cmd("set burst tx delay 50 retry 200000")
    back_end.start("io retry")
    return back_end


def start_peer(lab, socket, path, **options):
    devargs, routine = PATHS[path]
    peer = Peer(lab, socket, **dict(pair.split("=") for pair in devargs.split()), **options,
                eal=["--force-max-simd-bitwidth=512", "--log-level=pmd.net.virtio.init:info"])
    peer.expect(f"using {routine} path")
    return peer


def loop(peer, stream, count, **options):
    peer.stream(stream, count, **{"window": 128, **options})
    assert peer.wait_received(stream, count) == flawless(count)


def settle(sender, receiver):
    """Wait until the back end knows of all the sender's queues.

    virtio-user enables them in order, but does not wait for the back end to have done so.
    """
    probe = 63
    before = receiver.tally(probe).received

    def arrived():
        sender.stream(probe, 1, queue=sender.queues - 1)
        return receiver.tally(probe).received > before

    wait_until(arrived, "a frame from the last queue")


class TestOneBackEnd:
    """Front ends of every kind come and go on one port."""

    @pytest.fixture(scope="class")
    def port(self, class_lab):
        socket = class_lab.socket()
        return start_back_end(class_lab, [socket]), socket

    @pytest.fixture
    def socket(self, port):
        back_end, socket = port
        back_end.wait_link(up=False)
        yield socket
        assert not faults(back_end, 0)

    @pytest.mark.parametrize("path", PATHS)
    def test_frames_come_back_whole_and_in_order(self, lab, socket, path):
        peer = start_peer(lab, socket, path, queue_size=1024)
        # Enough to wrap a split ring's 16-bit indices.
        loop(peer, 0, 70_000, sizes=(60, 64), window=1000)
        loop(peer, 1, 4000, sizes=(24, 1514), window=1000)
        # Up to seven segments go in an indirect table, more in a chain. On a packed ring
        # virtio-user muddles its buffer ids if a table follows a chain, so chains come last.
        loop(peer, 2, 1000, sizes=(24, 1514), segment=217)
        loop(peer, 3, 1000, sizes=(800, 1514), segment=99)
        assert peer.pending() == []
        peer.quit()

    @pytest.mark.parametrize("path", MERGEABLE)
    def test_large_frames_span_buffers(self, lab, socket, path):
        peer = start_peer(lab, socket, path, queue_size=1024, mtu=9000)
        loop(peer, 0, 1000, sizes=(1515, 9014))
        loop(peer, 1, 100, sizes=(60_000, 65_535), window=8)
        loop(peer, 2, 10, sizes=(65_535, 65_535), window=8)
        peer.quit()

    @pytest.mark.parametrize("path, size", [("split-inorder", 32), ("split-mergeable", 8192),
                                            ("packed-inorder", 32), ("packed-mergeable", 255)])
    def test_ring_sizes(self, lab, socket, path, size):
        peer = start_peer(lab, socket, path, queue_size=size)
        loop(peer, 0, max(3 * size, 500), sizes=(24, 300), window=size // 2)
        peer.quit()

    def test_counters_match_the_traffic(self, lab, port, socket):
        back_end, _ = port
        before = back_end.xstats()
        peer = Peer(lab, socket)
        frames = [b"\xff" * 6 + bytes(range(length - 6)) for length in (14, 61, 250)]
        for frame in frames:
            peer.send(frame)
        assert peer.receive(3) == [(0, frame) for frame in frames]
        after = back_end.wait_xstat("tx_good_packets", before["tx_good_packets"] + 3)
        for side in "rx", "tx":
            assert after[f"{side}_good_packets"] - before[f"{side}_good_packets"] == 3
            assert after[f"{side}_good_bytes"] - before[f"{side}_good_bytes"] == 14 + 61 + 250
        peer.quit()


@pytest.mark.parametrize("paths", [("split-inorder", "packed-vector"), ("split", "packed")],
                         ids="-and-".join)
def test_unlike_front_ends_under_back_pressure(lab, paths):
    sockets = lab.socket(), lab.socket()
    start_back_end(lab, sockets)
    peers = [start_peer(lab, socket, path) for socket, path in zip(sockets, paths)]
    for peer in peers:
        peer.stream(0, 5000)
    for peer in peers:
        peer.wait_received(0, 5000)
    assert [peer.tally(0) for peer in peers] == [flawless(5000)] * 2


def test_hugepages(hugepages, lab):
    socket = lab.socket()
    back_end = start_back_end(lab, [socket], testpmd={"hugepages": True})
    peer = Peer(lab, socket, hugepages=True, queue_size=1024)
    loop(peer, 0, 10_000, window=1000)

    def huge_files(process):
        maps = Path(f"/proc/{process.pid}/smaps").read_text()
        return set(re.findall(r"^\S+ rw-s \S+ (\S+ \d+) .*\n.*\nKernelPageSize: +2048 kB", maps,
                              re.MULTILINE))

    assert huge_files(peer) & huge_files(back_end)
    peer.quit()
    back_end.quit()


def test_stock_testpmd_on_both_sides(lab):
    socket = lab.socket()
    queues = ["--rxq=2", "--txq=2"]
    back_end = Testpmd(lab, [vhost(socket, queues=2)], queues)
    front_end = Testpmd(lab, [virtio_user(socket, queues=2)], queues, plugin=False)
    back_end.start("mac")
    front_end.cmd("set fwd mac", "start tx_first")
    for queue in 0, 1:
        front_end.wait_xstat(f"rx_q{queue}_good_packets", 1000)
    assert not faults(back_end, 0)
    front_end.quit()
    back_end.quit()


@both_layouts
def test_client_finds_each_new_front_end(lab, packed):
    socket = lab.socket()
    back_end = start_back_end(lab, [socket], client=1)
    for _ in range(2):
        peer = Peer(lab, socket, server=1, packed_vq=packed)
        loop(peer, 0, 1000)
        peer.quit()
        back_end.wait_link(up=False)
    assert back_end.xstats()["connections"] == 2


@both_layouts
def test_front_end_outlives_a_killed_client(lab, packed):
    socket = lab.socket()
    back_end = start_back_end(lab, [socket], client=1)
    peer = Peer(lab, socket, server=1, packed_vq=packed)
    loop(peer, 0, 1001)
    back_end.kill()
    start_back_end(lab, [socket], client=1).wait_link()
    loop(peer, 1, 1001)


@both_layouts
def test_queue_count_changes_under_traffic(lab, packed):
    sockets = lab.socket(), lab.socket()
    back_end = start_back_end(lab, sockets, queues=4)
    steady, changing = (Peer(lab, socket, queues=4, packed_vq=packed) for socket in sockets)
    for queue in range(4):
        steady.stream(queue, 0, queue=queue, sizes=(60, 200))
        changing.stream(4 + queue, 0, queue=queue, sizes=(60, 200))

    for count in 1, 3, 2, 4:
        changing.set_queues(count)
        # Every stream towards it goes on, and so does each that still has its queue.
        moving = [(changing, id) for id in range(4)] + [(steady, 4 + id) for id in range(count)]
        for receiver, stream in moving:
            receiver.wait_received(stream, receiver.tally(stream).received + 300)

    # Order cannot hold while a stream moves between queues, and virtio-user's restart drops
    # what is in its rings. Contents must hold throughout, and order once things have settled.
    for peer in steady, changing:
        peer.halt()
        assert [peer.tally(stream).corrupt for stream in range(8)] == [0] * 8
        assert peer.pending() == []
    settle(changing, steady)
    for queue in range(4):
        for peer in steady, changing:
            peer.stream(8 + queue, 500, queue=queue)
    for stream in range(8, 12):
        steady.wait_received(stream, 500)
        assert changing.wait_received(stream, 500) == steady.tally(stream) == flawless(500)
    assert not faults(back_end, 0) and not faults(back_end, 1)


@both_layouts
@pytest.mark.parametrize("port_queues, guest_queues", [(1, 4), (4, 1), (2, 3), (3, 3)])
def test_queue_counts_need_not_match(lab, packed, port_queues, guest_queues):
    sockets = lab.socket(), lab.socket()
    back_end = start_back_end(lab, sockets, queues=port_queues)
    matching = Peer(lab, sockets[0], queues=port_queues, packed_vq=packed, wait=False)
    guest = Peer(lab, sockets[1], queues=guest_queues, packed_vq=packed)
    matching.wait_ready()
    settle(matching, guest)
    settle(guest, matching)
    for sender, receiver in (matching, guest), (guest, matching):
        for queue in range(sender.queues):
            sender.stream(queue, 600, queue=queue)
        for stream in range(sender.queues):
            assert receiver.wait_received(stream, 600)[1:] == flawless(600)[1:]
    if port_queues == guest_queues:
        assert min(guest.received_per_queue() + matching.received_per_queue()) >= 600
    assert not faults(back_end, 0) and not faults(back_end, 1)
