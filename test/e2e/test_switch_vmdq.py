# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The vmdq mode's rules, with software sorting and a scripted guest as the uplink."""

from harness import wait_until
from harness.switch import BROADCAST, Control, Switch, frame, mac, tagged

FAR = 99


def start(lab, guests, *args):
    """Port 0 is the uplink."""
    switch = Switch(lab, guests + 1, ["--sleep", "--forward-mode=vmdq", "--vmdq-uplink=0", *args])
    return switch, switch.connect_all()


def introduce(switch, ends, port, station=None):
    """Send a guest's first frame, which must reach the uplink."""
    ends[port].send(frame(station or port, FAR))
    assert ends[0].receive()[0][:12] == frame(station or port, FAR)[:12]


def test_the_first_frame_fixes_the_address(lab):
    switch, ends = start(lab, 2)
    assert "port 0 sorts in software" in switch.log()
    assert switch.exchange(ends, 0, frame(FAR, 1), frame(FAR, BROADCAST)) == [[], [], []]
    ends[1].send(frame(BROADCAST, FAR))
    first = [frame(1, FAR, number) for number in range(50)]
    for each in first:
        ends[1].send(each)
    assert ends[0].receive(50) == first
    cheats = [frame(7, FAR), frame(1, FAR, vlan=5), tagged(frame(1, FAR, vlan=5), 0),
              tagged(frame(1, FAR), 5, kind=0x88a8), frame(1, "01:80:c2:00:00:01")]
    assert switch.exchange(ends, 1, *cheats) == [[], [], []]
    assert switch.drops(1) == {"bad_source": 1, "spoofed": 1, "wrong_vlan": 3, "link_local": 1}
    assert switch.exchange(ends, 0, frame(FAR, 1), frame(FAR, 7)) == [[], [frame(FAR, 1)], []]


def test_resetting_the_device_or_the_counters_frees_no_address(lab):
    switch, ends = start(lab, 1)
    introduce(switch, ends, 1)
    for command in "clear port xstats all", "stop", "start":
        ends[1].stop()
        switch.wait_link(1, up=False)
        switch.cmd(command)
        ends[1].start()
        switch.wait_link(1)
    assert switch.exchange(ends, 1, frame(7, FAR), frame(1, FAR)) == [[frame(1, FAR)], []]


def test_a_configured_address_is_reserved_and_enforced(lab):
    switch, ends = start(lab, 2)
    switch.cmd(f"set vmdq 1 mac {mac(1)}")
    wait_until(lambda: switch.pools() == {1: 0}, "a pool without a first frame")
    assert switch.exchange(ends, 0, frame(FAR, 1)) == [[], [frame(FAR, 1)], []]
    assert switch.exchange(ends, 1, frame(7, FAR)) == [[], [], []]
    assert "belongs to port 1" in switch.refusal(f"set vmdq 2 mac {mac(1)}")
    ends[1].disconnect()
    wait_until(lambda: switch.pools() == {}, "the pool to be freed")
    ends[2].send(frame(1, FAR))
    switch.expect("port 2: no VMDq pool for 52:54:00:00:00:01: its address belongs to another")
    wait_until(lambda: switch.drops(2) == {"no_pool": 1}, "the drop")
    switch.cmd("set vmdq 1 mac learn")
    wait_until(lambda: switch.pools() == {2: 0}, "the address to pass on")


def test_pools_run_out_and_are_reused(lab):
    switch, ends = start(lab, 3, "--vmdq-pools=2", "--nb-cores=2")
    introduce(switch, ends, 1)
    introduce(switch, ends, 2)
    for _ in range(20):
        ends[3].send(frame(3, FAR))
        wait_until(lambda: "refused: all pools are in use" in switch.cmd("show vmdq"), "refusal")
        ends[3].disconnect()
        switch.wait_link(3, up=False)
        ends[3].start()
        switch.wait_link(3)
    assert 1 <= switch.log().count("port 3: no VMDq pool for 52:54:00:00:00:03: all pools") < 20
    ends[3].send(frame(3, FAR))
    wait_until(lambda: switch.drops(3) == {"no_pool": 21}, "every frame to be counted")
    ends[1].disconnect()
    wait_until(lambda: switch.pools() == {2: 1, 3: 0}, "the freed pool to be reused")
    assert switch.exchange([ends[0], ends[2], ends[3]], 0, frame(FAR, 1), frame(FAR, 3)) == [
        [], [], [frame(FAR, 3)]]


def test_the_next_guest_on_a_port_starts_afresh(lab):
    switch, ends = start(lab, 1)
    for station in range(1, 30):
        introduce(switch, ends, 1, station)
        ends[0].send(frame(FAR, station - 1))
        ends[0].send(frame(FAR, station))
        assert ends[1].receive() == [frame(FAR, station)]
        ends[1].disconnect()
        ends[1].start()


def test_ports_come_and_go_and_modes_change(lab):
    switch, ends = start(lab, 2)
    introduce(switch, ends, 1)
    introduce(switch, ends, 2)
    assert "carries every VLAN" in switch.refusal("set port 0 vlan 5")
    switch.cmd("set port 2 vlan 5", "port detach 1")
    wait_until(lambda: switch.fdb() == {(mac(2), 5): 2}, "the guest to move to its VLAN")
    switch.cmd(f"port attach net_sluice9,iface={switch.sockets[1]}")
    ends[1] = switch.connect(1)
    introduce(switch, ends, 1, 11)
    assert "there is no uplink" in switch.cmd("set port 2 vlan none", "port detach 0")
    wait_until(lambda: len(switch.pools()) == 2, "both guests to have pools again")
    assert switch.exchange(ends[1:], 0, frame(11, 2), frame(11, FAR)) == [[], [frame(11, 2)]]
    switch.cmd("set fwd l2")
    assert switch.fdb() == {}
    assert switch.exchange(ends[1:], 0, frame(7, 8)) == [[], [frame(7, 8)]]


def test_addresses_have_no_age(lab):
    control, other = Control(lab.socket()), Control(lab.socket())
    switch, ends = start(lab, 1, f"--control={control.path}")
    introduce(switch, ends, 1)
    # An address that a second switch learns later shows that time has passed.
    clock = Switch(lab, 2, ["--sleep", "--forward-mode=l2", f"--control={other.path}"])
    clock.exchange(clock.connect_all(), 0, frame(1, 2))
    wait_until(lambda: other.json("show fdb")[0]["age"] >= 2, "the other address to age")
    assert [row["age"] for row in control.json("show fdb")] == [0]
