# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""More guests than DPDK has ethdev ports."""

import os
import re
from pathlib import Path

import pytest

from harness import built, eal_args, vhost, wait_until
from harness.switch import BROADCAST, Control, Switch, frame

GUESTS = 250


def own_kib(switch):
    """Return the memory that a switch has in use, but for what its guests share with it."""
    mappings = re.split(r"(?m)^(?=[0-9a-f]+-)", Path(f"/proc/{switch.pid}/smaps").read_text())
    return sum(int(re.search(r"Rss: +(\d+)", mapping)[1]) for mapping in mappings[1:]
               if not re.search(r"memfd:.*guest", mapping))


@pytest.mark.parametrize("how", ["options", "commands"])
def test_250_guests(lab, how):
    control = Control(lab.socket())
    switch = Switch(lab, GUESTS if how == "options" else 0,
                    ["--sleep", f"--control={control.path}"])
    paths, before = switch.sockets or [lab.socket() for _ in range(GUESTS)], own_kib(switch)
    verb = "set port {0} name vm{0}" if how == "options" else "port add vm{0} socket {1}"
    (lab.dir / "file").write_text("".join(
        f"{verb.format(port, path)} vlan {10 if port in (0, 249) else 20}\n"
        for port, path in enumerate(paths)))
    control("load", lab.dir / "file")
    lab.spawn("idle-guests", [built("app/bench/idle-guests"), *paths[1:248]]).expect("^ready$")
    guests = [switch.connect(port, paths[port]) for port in (0, 248, 249)]
    wait_until(lambda: all(port["link"] for port in control.json("show port info all")), "links")
    assert switch.exchange(guests, 2, frame(1, 2)) == [[frame(1, 2)], [], []]
    assert switch.exchange(guests, 1, frame(3, BROADCAST)) == [[], [], []]
    received = [port["tx_good_packets"] for port in control.json("show port stats all")]
    assert received == [1] * 248 + [0, 0]
    if how == "commands":
        kib_per_guest = (own_kib(switch) - before) // GUESTS
        print(kib_per_guest, "KiB per guest")
        assert kib_per_guest < 1024
    control("port detach vm249")
    assert switch.stop() == 0 and not any(map(os.path.exists, paths))


def test_vdevs_and_attached_guests_go_beyond_the_ethdev_ports(lab):
    paths = [lab.socket() for _ in range(35)]
    vdevs = [f"--vdev={vhost(path, port)}" for port, path in enumerate(paths[:34])]
    switch = Switch(lab, 0, ["--sleep"], eal=[*eal_args(memory=512), *vdevs])
    assert "Port 34 is attached" in switch.cmd(f"port attach {vhost(paths[34], 34)}")
    guests = [switch.connect(port, paths[port]) for port in (0, 33, 34)]
    assert switch.exchange(guests, 2, frame(1, 2)) == [[frame(1, 2)], [frame(1, 2)], []]
    with_ethdev, without = switch.xstats(0), switch.xstats(33)
    counters = "tx_good_packets", "tx_good_bytes", "tx_q0_good_packets", "tx_q0_size_64_packets"
    for stats in with_ethdev, without:
        assert [stats[name] for name in counters] == [1, 64, 1, 1]
