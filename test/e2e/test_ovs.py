# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Open vSwitch over Sluice, both as a DPDK port and behind its native vhost-user ports."""

import itertools

import pytest

from harness import Lab, wait_until
from harness.guest import Guest, Nic
from harness.network import Transfer, checksum_errors
from harness.ovs import NATIVE, PMD, Ovs, probe
from harness.peer import Peer, flawless
from harness.rig import driver_complaints
from harness.scripted import FrontEnd, make_frame, make_frames

WAYS = (PMD, NATIVE)
MACS = ("02:00:00:00:00:01", "02:00:00:00:00:02")
BATCH = 100  # OVS drops what a guest has no room for, so no more than this is ever under way.


def probe_peers(ovs, peers):
    for sender, receiver in itertools.permutations(peers):
        for queue in range(sender.queues):
            probe(lambda frame: sender.send(frame, queue),
                  lambda: [frame for _, frame in receiver.pending()])
    ovs.settle()


def probe_guests(guests):
    for sender, receiver in itertools.permutations(guests):
        probe(sender.send, receiver.pending)


def exchange(peers, batches):
    """Send numbered frames from every queue of each peer, and check them at the other."""
    for side, (sender, receiver) in enumerate(itertools.permutations(peers)):
        for queue in range(sender.queues):
            stream = 2 * queue + side
            for _ in range(batches):
                total = sender.tally(stream).sent + BATCH
                sender.stream(stream, BATCH, queue, src=MACS[side], dst=MACS[1 - side])
                assert receiver.wait_received(stream, total) == flawless(total)._replace(sent=0)


@pytest.fixture(scope="class", params=[False, True], ids=["tso_off", "tso_on"])
def ovs(request):
    with Lab() as lab:
        yield Ovs(lab, tso=request.param)


@pytest.fixture
def bridge(ovs):
    """A bridge for one test. Its ports go with it, and all that without a warning."""
    known = len(ovs.warnings())
    ovs.add_bridge("br")
    yield "br"
    ovs.vsctl("del-br", "br")
    assert ovs.warnings()[known:] == []


def scripted_pair(lab, ovs, bridge, way, *settings, pairs=1):
    guests = [lab.enter_context(FrontEnd(lab.socket(), listen=True, pairs=pairs)) for _ in "ab"]
    for name, guest in zip("ab", guests):
        ovs.add_guest_port(bridge, name, way, guest.path, *settings)
        guest.start()
    probe_guests(guests)
    ovs.settle()
    return guests


@pytest.mark.parametrize("way", WAYS)
class TestPorts:
    def test_virtio_user_with_any_queue_count(self, ovs, bridge, lab, way):
        sockets = [lab.socket(), lab.socket()]
        peers = [Peer(lab, sockets[0], queues=3, server=1, wait=False),
                 Peer(lab, sockets[1], queues=1, server=1, packed_vq=1, wait=False)]
        for name, socket in zip("ab", sockets):
            ovs.add_guest_port(bridge, name, way, socket, "options:n_rxq=2", queues=4)
        for peer in peers:
            peer.wait_ready()
        probe_peers(ovs, peers)
        exchange(peers, batches=4)

        if way == PMD:
            ovs.vsctl("set", "Interface", "a", "options:n_rxq=4", "--",
                      "set", "Interface", "b", "options:n_rxq=1")
        else:
            peers[0].set_queues(2)
        probe_peers(ovs, peers)
        exchange(peers, batches=1)

    def test_queues_that_a_front_end_adds_later(self, ovs, bridge, lab, way):
        """The scripted front end first mentions a ring when the link is already up."""
        sender, receiver = scripted_pair(lab, ovs, bridge, way, pairs=3)
        for pair in range(3):
            probe(lambda frame: sender.send(frame, pair), receiver.pending)

    def test_statistics_and_size_histogram(self, ovs, bridge, lab, way):
        sender, receiver = scripted_pair(lab, ovs, bridge, way)
        classes = {"1_to_64": 64, "65_to_127": 65, "128_to_255": 255, "256_to_511": 256,
                   "512_to_1023": 1023, "1024_to_1522": 1514}
        frames = make_frames([size for count, size in enumerate(classes.values(), 1)
                              for _ in range(count)])
        before = {"rx": ovs.counters("a"), "tx": ovs.counters("b")}
        for frame in frames:
            sender.send(frame)
        assert receiver.receive(len(frames)) == frames

        expected = {f"{name}_packets": count for count, name in enumerate(classes, 1)}
        expected.update(pkts=len(frames), bytes=sum(map(len, frames)))
        for side, name in (("rx", "a"), ("tx", "b")):
            ovs.wait_counter(name, f"{side}_pkts", before[side][f"{side}_pkts"] + len(frames))
            after = ovs.counters(name)
            assert {key: after[f"{side}_{key}"] - before[side][f"{side}_{key}"]
                    for key in expected} == expected

    def test_jumbo_frames_pass_and_longer_ones_are_dropped(self, ovs, bridge, lab, way):
        sender, receiver = scripted_pair(lab, ovs, bridge, way, "mtu_request=3000")
        assert ovs.get("a", "mtu") == "3000"
        longest, too_long, last = make_frames([3014, 9000, 64])
        for frame in (longest, too_long, last):
            sender.send(frame)
        assert receiver.receive(2) == [longest, last]
        if way == NATIVE and ovs.tso:
            # Such a port takes any length, and OVS itself drops the frame on its way out.
            ovs.wait_counter("b", "ovs_tx_mtu_exceeded_drops", 1)
            ovs.expect_warning("Too big size 9000")
        else:
            assert ovs.counters("a")["rx_q0_oversize_dropped" if way == NATIVE else
                                     "rx_oversize_dropped"] == 1
            ovs.expect_warning("oversize_dropped")


def test_native_server_port(lab):
    ovs = Ovs(lab)
    ovs.add_bridge("br")
    for name in "ab":
        ovs.add_port("br", name, "type=dpdkvhostuser")
    assert ovs.vswitchd.log().count("Sluice takes this socket") == 2
    peers = [Peer(lab, ovs.dir / name) for name in "ab"]
    probe_peers(ovs, peers)
    exchange(peers, batches=2)

    for peer, name in zip(peers, "ab"):
        assert ovs.get(name, "status:vring_0_size") == '"256"'
        peer.quit()
        wait_until(lambda: ovs.get(name, "link_state") == "down", f"{name} to go down")
    ovs.exit()
    assert not (ovs.dir / "a").exists()
    ovs.expect_warning("dpdkvhostuser ports are considered deprecated")
    assert ovs.warnings() == []


def test_virtio_user_outlives_ovs(lab):
    ovs = Ovs(lab)
    ovs.add_bridge("br")
    sockets = [lab.socket(), lab.socket()]
    peers = [Peer(lab, socket, server=1, wait=False) for socket in sockets]
    for name, way, socket in zip("ab", WAYS, sockets):
        ovs.add_guest_port("br", name, way, socket)
    for peer in peers:
        peer.wait_ready()
    probe_peers(ovs, peers)

    flood = 63
    for side, peer in enumerate(peers):
        peer.stream(flood, 0, src=MACS[side], dst=MACS[1 - side])
    for peer in peers:
        peer.wait_received(flood, 1000)
    ovs.vswitchd.kill()
    ovs.start()
    for peer in peers:
        assert peer.wait_received(flood, peer.tally(flood).received + 1000).corrupt == 0
    assert ovs.warnings() == []


@pytest.mark.timeout(900)
@pytest.mark.parametrize("tso", [False, True], ids=["tso_off", "tso_on"])
def test_linux_guests_outlive_ovs(lab, tso):
    """Each guest has a NIC for each way, and TCP runs over both, in both directions."""
    ovs = Ovs(lab, tso=tso)
    nics = [[Nic(lab.socket(), server=True) for _ in WAYS] for _ in range(2)]
    guests = [Guest(lab, own, name=f"guest{side}", wait=False) for side, own in enumerate(nics)]
    for index, way in enumerate(WAYS):
        ovs.add_bridge(way)
        for side in range(2):
            ovs.add_guest_port(way, f"{way}{side}", way, nics[side][index].socket)
    for side, guest in enumerate(guests):
        guest.wait_boot()
        for index in range(len(WAYS)):
            guest.configure(f"10.0.{index}.{side + 1}/24", dev=f"eth{index}")
            assert ("HOST_TSO4" in guest.features(f"eth{index}")) == tso
        # OVS 3.1 enables checksum offload on the port, yet cannot finish a checksum.
        assert "CSUM" in guest.features("eth0")

    def wait_progress():
        for name in ports:
            ovs.wait_counter(name, "rx_bytes", ovs.counters(name)["rx_bytes"] + 500_000)

    ports = [f"{way}{side}" for way in WAYS for side in range(2)]
    for index in range(len(WAYS)):
        guests[0].ping(f"10.0.{index}.2")
    transfers = [Transfer(guests[side], guests[1 - side], f"10.0.{index}.{2 - side}")
                 for index in range(len(WAYS)) for side in range(2)]
    wait_progress()
    ovs.vswitchd.kill()
    ovs.start()
    wait_progress()
    for transfer in transfers:
        transfer.finish()

    for name in ports:
        counters = ovs.counters(name)
        assert (counters["rx_1523_to_max_packets"] > 0) == tso
        assert (counters["tx_1523_to_max_packets"] > 0) == tso
    for guest in guests:
        assert not checksum_errors(guest)
        assert not driver_complaints(guest)
    assert ovs.warnings() == []


def test_guests_of_two_hosts_meet_through_vxlan(lab):
    hosts = [Ovs(lab), Ovs(lab)]
    hosts[0].namespace.run("ip", "link", "add", "wire", "type", "veth", "peer", "name", "wire",
                           "netns", hosts[1].namespace.pid)
    guests = []
    for side, (ovs, way) in enumerate(zip(hosts, WAYS)):
        here, there = f"192.0.2.{side + 1}", f"192.0.2.{2 - side}"
        # The kernel sees the wire too, and must not answer ARP there in the bridge's place.
        ovs.namespace.run("ip", "link", "set", "wire", "up", "arp", "off")
        ovs.add_bridge("underlay")
        ovs.add_port("underlay", "wire", "type=system")
        ovs.namespace.run("ip", "address", "add", f"{here}/24", "dev", "underlay")
        ovs.namespace.run("ip", "link", "set", "underlay", "up")
        wait_until(lambda: "192.0.2.0/24" in ovs.appctl("ovs/route/show"), "the route")

        ovs.add_bridge("overlay")
        ovs.add_port("overlay", "tunnel", "type=vxlan", f"options:remote_ip={there}")
        guests.append(lab.enter_context(FrontEnd(lab.socket(), listen=True)))
        ovs.add_guest_port("overlay", "guest", way, guests[side].path)
        guests[side].start()

    probe_guests(guests)
    for side, (sender, receiver) in enumerate(itertools.permutations(guests)):
        for number, size in enumerate(range(60, 1464, 27)):
            frame = make_frame(size, number, src=MACS[side], dst=MACS[1 - side])
            sender.send(frame)
            assert receiver.receive() == [frame], size
    for ovs in hosts:
        assert ovs.warnings() == []
