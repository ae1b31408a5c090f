# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Methods for whole switches, with frames circulating between two virtio-user guests.

Each contender has a switch and guests of its own, which are stopped outside its turns.
"""

import contextlib
import dataclasses
import re
import signal
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from process import Failure, Process

from . import testpmd
from .contenders import Contender, built
from .ovs import Ovs
from .results import Round, Sample
from .rig import Meter, Rig
from .testpmd import Guests

SETTLE_SECONDS = 0.03
TURN_SECONDS = 0.2
OVS_ATTEMPTS = 3


@dataclasses.dataclass(frozen=True)
class Network:
    """A switch that forwards between its guests."""

    guests: Guests
    take_turn: Callable[[], Sample]


def _signal(processes: Sequence[Process], number: int) -> None:
    for process in processes:
        process.popen.send_signal(number)


@contextlib.contextmanager
def _running(processes: Sequence[Process]) -> Iterator[None]:
    _signal(processes, signal.SIGCONT)
    time.sleep(SETTLE_SECONDS)
    yield
    _signal(processes, signal.SIGSTOP)


@contextlib.contextmanager
def in_turns(rig: Rig, *, starters: Mapping[str, Callable[[Rig], Network]]) -> Iterator[Meter]:
    def take_round() -> Round:
        taken = Round(rig.line_ns(), {})
        for label, network in networks.items():
            with _running(processes[label]):
                taken.turns[label] = network.take_turn()
        rig.check_running()
        return taken

    networks, processes = {}, {}
    for label, start in starters.items():
        earlier = len(rig.processes)
        networks[label] = start(rig)
        processes[label] = rig.processes[earlier:]
        _signal(processes[label], signal.SIGSTOP)
    yield lambda seconds: [take_round()
                           for _ in range(max(1, round(seconds / TURN_SECONDS / len(networks))))]
    for label, network in networks.items():
        with _running(processes[label]):
            network.guests.collect()


def _rate_of_turn(guests: Guests) -> float:
    guests.mpps()
    time.sleep(TURN_SECONDS)
    return guests.mpps()


def _start_switch(rig: Rig, contender: Contender, sockets: Sequence[str], size: int) -> Process:
    """sluice-switch in l2 mode, or testpmd in mac mode with the stock driver."""
    if contender.build:
        switch = rig.start("sluice-switch", [
            built(contender.build / "sluice-switch"), *testpmd.eal_options(rig.host.back_cpu),
            "--", "-i", "--forward-mode=l2",
            *(f"--socket-path={','.join([path, *contender.devargs])}" for path in sockets)],
            contender)
    else:
        vdevs = [f"net_vhost{n},iface={path}" for n, path in enumerate(sockets)]
        options = ["--forward-mode=mac", "--record-core-cycles"]
        switch = testpmd.start(rig, "testpmd", rig.host.back_cpu, vdevs, size, options)
    switch.expect(r"(testpmd|sluice)> ")
    return switch


def _busy_time(switch: Process) -> tuple[float, int]:
    """The microseconds spent so far in polls that found packets, and the number of those."""
    found = switch.ask("show fwd stats all",
                       r"cycles=(\d+) / total [\w ]*packets=(\d+)\) at (\d+) MHz")
    return int(found[1]) / int(found[3]), int(found[2])


def _own_kib(switch: Process) -> int:
    """The memory that a switch has in use, huge pages included, but not its guests' own."""
    mappings = re.split(r"(?m)^(?=[0-9a-f]+-)", Path(f"/proc/{switch.pid}/smaps").read_text())
    return sum(int(kib) for mapping in mappings if "memfd:bench-guest" not in mapping
               for kib in re.findall(r"(?m)^(?:Rss|\w+_Hugetlb): +(\d+)", mapping))


def switch_network(rig: Rig, *, contender: Contender, ring: str, size: int,
                   idle: int = 0) -> Network:
    def take_turn() -> Sample:
        time_before, packets_before = _busy_time(switch)
        mpps = _rate_of_turn(guests)
        time_after, packets_after = _busy_time(switch)
        if time_after == time_before:
            raise Failure("no frames came through")
        return {"mpps": mpps, "mib": mib,
                "core_mpps": (packets_after - packets_before) / (time_after - time_before)}

    sockets = [rig.socket() for _ in range(2 + idle)]
    switch = _start_switch(rig, contender, sockets, size)
    if idle:
        rig.start("idle-guests", [rig.program("idle-guests"), *sockets[2:]]).expect("^ready$")
    switch.ask("start\nshow config fwd", "(?i)forwarding")
    # The busy guests' memory could not be told from the switch's.
    mib = _own_kib(switch) / 1024
    guests = Guests(rig, sockets[:2], ring, size)
    guests.circulate()
    return Network(guests, take_turn)


@contextlib.contextmanager
def beside_idle_guests(rig: Rig, *, contender: Contender, ring: str, size: int,
                       idle: int) -> Iterator[Meter]:
    """One switch with idle guests against the same with none, and the memory that each adds."""
    def starter(count: int) -> Callable[[Rig], Network]:
        return lambda rig: switch_network(rig, contender=contender, ring=ring, size=size,
                                          idle=count)

    def with_memory(taken: Round) -> Round:
        alone, crowded = taken.turns.values()
        crowded["kib_per_guest"] = (crowded["mib"] - alone["mib"]) * 1024 / idle
        return taken

    with in_turns(rig, starters={"none idle": starter(0), "some idle": starter(idle)}) as meter:
        yield lambda seconds: [with_memory(taken) for taken in meter(seconds)]


def ovs_network(rig: Rig, *, contender: Contender, ring: str, size: int, native: bool) -> Network:
    def take_turn() -> Sample:
        # Now and then OVS counts a turn's packets, but none of the cycles that they took.
        for _ in range(OVS_ATTEMPTS):
            ovs.clear_statistics()
            mpps = _rate_of_turn(guests)
            if not mpps:
                raise Failure("no frames came through")
            if share := ovs.busy_share():
                return {"mpps": mpps, "core_mpps": mpps / share}
        raise Failure("OVS counted no cycles for its packets")

    sockets = [rig.socket(), rig.socket()]
    guests = Guests(rig, sockets, ring, size, listen=True)
    ovs = Ovs(rig, contender, native)
    # Each port is added once its guest listens, which saves the wait for a second attempt.
    for number, socket in enumerate(sockets, 1):
        guests.process.until(Path(socket).exists, "its socket")
        ovs.connect(number, socket)
    ovs.cross_connect()
    guests.circulate()
    ovs.check_driver()
    return Network(guests, take_turn)
