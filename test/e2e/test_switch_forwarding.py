# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The switch's io, mac and l2 modes, frame by frame."""

import random

import pytest

from harness import wait_until
from harness.scripted import Feature
from harness.switch import (BROADCAST, LARGE, Switch, frame, mac, tagged, tcp_frame, tcp_segments,
                            udp_frame)

SENDS_OFFLOADS = Feature.CSUM | Feature.HOST_TSO4
TAKES_OFFLOADS = Feature.GUEST_CSUM | Feature.GUEST_TSO4


def start(lab, guests, *args):
    switch = Switch(lab, guests, ["--sleep", *args])
    return switch, switch.connect_all()


@pytest.mark.parametrize("topology, partners", [
    ("paired", [1, 0, 2]), ("chained", [1, 2, 0]), ("loop", [0, 1, 2])])
def test_io_sends_to_the_partner(lab, topology, partners):
    switch, guests = start(lab, 3, "--forward-mode=io", f"--port-topology={topology}")
    for sender, partner in enumerate(partners):
        frames = [frame(1, 2, sender, size=size) for size in (14, 64, 1514, 9014)]
        assert switch.exchange(guests, sender, *frames) == [
            frames if port == partner else [] for port in range(3)]


def test_detaching_a_partner_joins_no_strangers(lab):
    switch, guests = start(lab, 4, "--forward-mode=io")
    switch.cmd("port detach 1")
    del guests[1]
    assert switch.exchange(guests, 0, frame(1, 2)) == [[frame(1, 2)], [], []]
    assert switch.exchange(guests, 1, frame(1, 2)) == [[], [], [frame(1, 2)]]


def test_mac_rewrites_both_addresses(lab):
    switch, (a, b) = start(lab, 2, "--forward-mode=mac", "--eth-peer=1,0a-00-00-00-00-0b")
    a.send(frame(1, 2))
    assert b.receive() == [frame("56:48:4f:53:54:01", "0a:00:00:00:00:0b")]
    b.send(frame(1, 2))
    assert a.receive() == [frame("56:48:4f:53:54:00", "02:00:00:00:00:00")]


def test_tx_first_sends_whole_bursts(lab):
    switch = Switch(lab, 2, ["--forward-mode=io", "--burst=8", "--txpkts=100"], start=False)
    guests = switch.connect_all()
    switch.cmd("start tx_first 3")
    for port, guest in enumerate(guests):
        frames = guest.pending()
        assert frames == [frames[0]] * 24 and len(frames[0]) == 100
        assert frames[0][:14].hex() == f"02000000000{port}56484f53540{port}0800"


def test_l2_floods_then_learns(lab):
    switch, guests = start(lab, 3)
    there, back = frame(1, 2), frame(2, 1)
    assert switch.exchange(guests, 0, there) == [[], [there], [there]]
    assert switch.exchange(guests, 1, back) == [[back], [], []]
    assert switch.exchange(guests, 0, there) == [[], [there], []]
    assert switch.fdb() == {(mac(1), 0): 0, (mac(2), 0): 1}
    for group in BROADCAST, "33:33:00:00:00:01", "01:80:c2:00:00:00":
        sent = frame(1, group, size=5000)
        assert switch.exchange(guests, 0, sent) == [[], [sent], [sent]]
    switch.cmd("clear fdb")
    assert switch.exchange(guests, 0, there) == [[], [there], [there]]


def test_l2_follows_a_move_at_once(lab):
    switch, guests = start(lab, 3)
    for home in [1, 2] * 5:
        guests[home].send(frame(2, BROADCAST))
        guests[0].receive()
        guests[0].send(frame(1, 2, home))
        guests[home].wait(lambda: frame(1, 2, home) in guests[home].inbox, "the answer")
        guests[home].inbox.clear()
        assert guests[3 - home].pending() == [frame(2, BROADCAST)]


def test_l2_forgets_the_silent_and_the_departed(lab):
    switch, guests = start(lab, 3)
    for port in range(3):
        switch.exchange(guests, port, frame(port + 1, BROADCAST))
    guests.pop().disconnect()
    wait_until(lambda: switch.fdb() == {(mac(1), 0): 0, (mac(2), 0): 1}, "port 2 to be flushed")
    switch.cmd("set fdb age 1")

    def only_the_talker_is_left():
        switch.exchange(guests, 0, frame(1, BROADCAST))
        return switch.fdb() == {(mac(1), 0): 0}

    wait_until(only_the_talker_is_left, "ageing", interval=0.1)


def test_l2_keeps_vlans_apart(lab):
    switch, guests = start(lab, 5)
    switch.cmd("set port 2 vlan 10", "set port 3 vlan 10", "set port 4 vlan 20")
    plain, ten = frame(1, BROADCAST), frame(1, BROADCAST, vlan=10)
    assert switch.exchange(guests, 0, plain) == [[], [plain], [], [], []]
    assert switch.exchange(guests, 0, ten) == [[], [ten], [plain], [plain], []]
    assert switch.exchange(guests, 2, plain) == [[ten], [ten], [], [plain], []]
    assert switch.exchange(guests, 3, ten) == [[ten], [ten], [plain], [], []]
    assert switch.fdb() == {(mac(1), 0): 0, (mac(1), 10): 3}
    assert switch.exchange(guests, 1, frame(2, 1), frame(2, 1, vlan=10)) == [
        [frame(2, 1)], [], [], [frame(2, 1)], []]
    hops = [ten, tagged(ten, 0), tagged(plain, 20, kind=0x88a8)]
    assert switch.exchange(guests, 4, *hops) == [[]] * 5
    assert switch.drops(4) == {"wrong_vlan": 3}


def test_l2_names_each_reason_for_a_drop(lab):
    switch, guests = start(lab, 3)
    guests.pop().disconnect()
    switch.wait_link(2, up=False)
    bad = [frame(BROADCAST, 2), frame("00:00:00:00:00:00", 2), frame(1, "01:80:c2:00:00:01"),
           frame(1, 1), frame(1, 2, vlan=5)[:17]]
    assert switch.exchange(guests, 0, *bad) == [[], []]
    assert switch.drops(0) == {"bad_source": 2, "link_local": 1, "no_destination": 1, "runt": 1}
    switch.cmd("set fwd io", "clear port stats all")
    guests.pop().disconnect()
    switch.wait_link(1, up=False)
    switch.exchange(guests, 0, frame(1, 2))
    assert [switch.drops(port) for port in range(3)] == [{}, {"link_down": 1}, {}]


def test_l2_agrees_with_a_model_on_mixed_bursts(lab):
    switch, guests = start(lab, 4)
    chance, table = random.Random(3), {}
    for _ in range(40):
        sender, frames, expected = chance.randrange(4), [], [[] for _ in guests]
        while len(frames) < 60:
            src, vlan = chance.randrange(1, 40), chance.choice([None, 7])
            dst = chance.choice([BROADCAST, *range(1, 40)])
            table[src, vlan] = sender
            for _ in range(chance.choice([1, 1, 5])):
                frames.append(frame(src, dst, len(frames), vlan, chance.randrange(18, 2000)))
                for port in [table[dst, vlan]] if (dst, vlan) in table else range(4):
                    expected[port] += frames[-1:] if port != sender else []
        switch.cmd("stop")
        for each in frames:
            guests[sender].send(each)
        switch.cmd("start")
        assert switch.exchange(guests, sender) == expected


def test_one_guest_cannot_fill_the_table(lab):
    switch, guests = start(lab, 3, "--fdb-limit=50")
    mark = switch.mark()
    switch.exchange(guests, 0, *(frame(100 + n, 100) for n in range(2000)))
    assert switch.xstats(0)["switch_unlearned_packets"] == 1950
    assert "sluice-switch:" not in switch.log(mark)
    switch.exchange(guests, 1, frame(2, BROADCAST))
    # At its limit it cannot take over an address either.
    switch.exchange(guests, 0, frame(2, BROADCAST))
    assert switch.exchange(guests, 2, frame(3, 2)) == [[], [frame(3, 2)], []]
    assert sorted(switch.fdb().values()) == [0] * 50 + [1, 2]


def test_table_entries_are_reused(lab):
    switch, guests = start(lab, 2, "--fdb-limit=50")
    # The table has about 2000 entries.
    for first in range(1, 3000, 50):
        switch.cmd("clear fdb")
        switch.exchange(guests, 0, *(frame(first + n, first) for n in range(50)))
    assert switch.fdb() == {(mac(first + n), 0): 0 for n in range(50)}


def test_a_deaf_guest_costs_only_its_own_packets(lab):
    # So few mbufs that keeping the deaf guest's frames would soon use them up.
    switch = Switch(lab, 3, ["--sleep", "--burst=4", "--total-num-mbufs=1300"])
    sender, listener, _ = switch.connect(0), switch.connect(1), switch.connect(2, stock=0)
    for first in range(0, 1500, 25):
        frames = [frame(1, BROADCAST, first + n, size=9000) for n in range(25)]
        assert switch.exchange([sender, listener], 0, *frames) == [[], frames]
    assert [switch.drops(port) for port in range(3)] == [{}, {}, {"tx_full": 1500}]


def test_large_frames_pass_whole_between_guests_that_take_them(lab):
    switch = Switch(lab, 4, ["--sleep"])
    switch.cmd("set port 0 vlan 7", "set port 1 vlan 7", "set port 2 vlan 7")
    sender, able = switch.connect(0, extra=SENDS_OFFLOADS), switch.connect(1, extra=TAKES_OFFLOADS)
    unable, trunk = switch.connect(2), switch.connect(3, extra=TAKES_OFFLOADS)
    payload = random.Random(1).randbytes(60500)
    large = tcp_frame(1, 2, payload, finished=False)
    sender.send(large, header=LARGE)
    [whole], [whole_tagged] = able.receive(), trunk.receive()
    assert whole == large and whole.header[:6] == LARGE[:6]
    assert whole_tagged == tagged(large, 7)
    assert whole_tagged.header[:6] == LARGE._replace(hdr_len=58, csum_start=38)[:6]
    assert unable.receive(61) == tcp_segments(1, 2, payload, 1000)


def test_every_ring_of_a_multiqueue_guest_is_served(lab):
    switch = Switch(lab, 2, ["--sleep"])
    many, one = switch.connect(0, pairs=4), switch.connect(1)
    for pair in range(4):
        many.send(frame(1, 2, pair), pair=pair)
        assert one.receive() == [frame(1, 2, pair)]


@pytest.mark.parametrize("options", [[], ["--nb-cores=2"]], ids=["one_core", "two_cores"])
def test_flows_are_spread_over_a_guests_queues_and_stay_in_order(lab, options):
    switch = Switch(lab, 2, ["--sleep", *options])
    one, many = switch.connect(0), switch.connect(1, pairs=4)
    wait_until(lambda: "spread over: 4" in switch.cmd("show port info 1"), "four queues")
    flows = [[udp_frame(1, 2, 5000 + flow, bytes([n])) for n in range(3)] for flow in range(64)]
    _, received = switch.exchange([one, many], 0, *(each for turn in zip(*flows) for each in turn))
    shares = [0] * 4
    for flow in flows:
        arrived = [each for each in received if each in flow]
        assert arrived == flow and len({each.pair for each in arrived}) == 1
        shares[arrived[0].pair] += 1
    assert min(shares) >= 8


@pytest.mark.parametrize("options, lends", [([], True), (["--no-zero-copy"], False)])
def test_a_frame_is_copied_once_and_a_deaf_guest_holds_no_loan(lab, options, lends):
    switch = Switch(lab, 3, ["--sleep", *options])
    switch.cmd("port attach net_null0,no-rx=1")
    sender, listener, _ = switch.connect(0), switch.connect(1), switch.connect(2, stock=0)
    for first in range(0, 600, 100):
        frames = [frame(1, BROADCAST, first + n, size=1514) for n in range(100)]
        # This also waits for the sender to get every buffer back.
        assert switch.exchange([sender, listener], 0, *frames) == [[], frames]
    stats = switch.xstats(0)
    assert stats["rx_zero_copy_bytes"] > 600 * 1300 if lends else stats["rx_zero_copy_bytes"] == 0
    assert switch.drops(2) == {"tx_full": 600} and switch.xstats(3)["tx_good_packets"] == 600
