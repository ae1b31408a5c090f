# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The groups of cases, and the ratios that Sluice has to reach in them."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from . import methods, switches
from .contenders import Contender
from .methods import DIRECTIONS, Guests
from .results import Measure, Result
from .rig import RINGS, Rig, Sample
from .testpmd import MBUF_ROOM

Trial = Callable[[Rig], Sample]

ALL_RINGS = tuple(RINGS)
# All that the benchmark's own front end has.
LAYOUTS = ("split", "packed")
SWEEP = (60, 128, 256, 512, 1024, 2048, 4096, 9000)
QUICK_SWEEP = (60, 256, 1024, 9000)
# 7 : 4 : 1, interleaved.
IMIX = (64, 594, 64, 594, 64, 1518, 64, 594, 64, 64, 594, 64)
IDLE_GUESTS = 30
ZERO_COPY = "zero copy"

PER_CORE = Measure("core_mpps", "Mpps per core")
END_TO_END = Measure("mpps", "Mpps end to end")


@dataclasses.dataclass(frozen=True)
class Case:
    result: Result
    trials: dict[str, Trial]  # By label, the baseline first.


@dataclasses.dataclass(frozen=True)
class Plan:
    """Who is compared, and what the user chose in place of each group's own cases."""

    installed: Contender
    peer: Contender
    subject: Contender
    quick: bool
    chosen_rings: Sequence[str] | None
    chosen_sizes: Sequence[int] | None
    chosen_counts: Sequence[int] | None
    directions: Sequence[str] = tuple(DIRECTIONS)

    def rings(self, full: Sequence[str], possible: Sequence[str] = ALL_RINGS) -> Sequence[str]:
        if self.chosen_rings:
            return [ring for ring in self.chosen_rings if ring in possible]
        return full[:1] if self.quick else full

    def sizes(self, full: Sequence[int], quick: Sequence[int] = ()) -> Sequence[int]:
        return self.chosen_sizes or (quick if self.quick and quick else full)

    def counts(self, full: Sequence[int]) -> Sequence[int]:
        return self.chosen_counts or (full[-1:] if self.quick else full)

    def both(self, method: Callable[..., Sample], **arguments: object) -> dict[str, Trial]:
        """The same method and arguments for both contenders."""
        return {contender.label: partial(method, contender=contender, **arguments)
                for contender in (self.peer, self.subject)}


@dataclasses.dataclass(frozen=True)
class Group:
    name: str
    title: str
    seconds: float  # Of each measurement in a full run.
    cases: Callable[[Plan], Iterator[Case]]


GROUPS: dict[str, Group] = {}


def _group(name: str, title: str, seconds: float = 0.5) -> Callable[..., None]:
    def register(cases: Callable[[Plan], Iterator[Case]]) -> None:
        GROUPS[name] = Group(name, title, seconds, cases)
    return register


def _case(trials: dict[str, Trial], *measures: Measure, ring: str = "", size: int | None = None,
          variant: str = "") -> Case:
    samples: dict[str, list[Sample]] = {label: [] for label in trials}
    return Case(Result("", ring, size, variant, list(measures), samples=samples), trials)


def _goal(measure: Measure, applies: bool, target: float, aim: float | None = None) -> Measure:
    return dataclasses.replace(measure, target=target, aim=aim) if applies else measure


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' if count != 1 else ''}"


def _own_guests(plan: Plan, ring: str, guests: Guests, variant: str = "",
                offload: bool = False) -> Case:
    trials = plan.both(methods.core_cost_own_guests, ring=ring, guests=guests, offload=offload)
    size = guests.sizes[0] if len(guests.sizes) == 1 else None
    return _case(trials, PER_CORE, ring=ring, size=size, variant=variant)


@_group("core", "Packets per switch core", seconds=1.5)
def _core(plan: Plan) -> Iterator[Case]:
    for size, ring in itertools.product(plan.sizes((64, 1518)), plan.chosen_rings or ALL_RINGS):
        goals = {64: (2.0, 2.5) if ring == "packed-vector" else (2.5, 3.0), 1518: (1.4, 1.6)}
        target, aim = goals.get(size, (None, None))
        yield _case(plan.both(methods.core_cost, ring=ring, size=size),
                    dataclasses.replace(PER_CORE, target=target, aim=aim), ring=ring, size=size)


@_group("testpmd", "Plain testpmd on both sides")
def _testpmd(plan: Plan) -> Iterator[Case]:
    for size, direction, ring in itertools.product(plan.sizes((64,)), plan.directions,
                                                   plan.rings(ALL_RINGS)):
        yield _case(plan.both(methods.plain_testpmd, ring=ring, size=size, direction=direction),
                    _goal(END_TO_END, size == 64, 1.0, 1.3), ring=ring, size=size,
                    variant=direction)


@_group("idle", "Polling an idle queue", seconds=0.2)
def _idle(plan: Plan) -> Iterator[Case]:
    for ring in plan.rings(LAYOUTS):
        yield _case(plan.both(methods.idle_poll, ring=ring),
                    Measure("poll_ns", "ns per poll", True, 0.5, 0.25), ring=ring)


@_group("latency", "Round trip of a single packet")
def _latency(plan: Plan) -> Iterator[Case]:
    sizes = [size for size in plan.sizes((64,)) if size <= MBUF_ROOM]
    for size, ring in itertools.product(sizes, plan.rings(ALL_RINGS)):
        yield _case(plan.both(methods.round_trip, ring=ring, size=size),
                    Measure("median_ns", "ns, median", True, 1.0, 0.8),
                    Measure("p99_ns", "ns, 99th percentile", True, 1.0, 0.8), ring=ring, size=size)


@_group("sweep", "Frame sizes")
def _sweep(plan: Plan) -> Iterator[Case]:
    for ring, size in itertools.product(plan.rings(("split",)), plan.sizes(SWEEP, QUICK_SWEEP)):
        yield _case(plan.both(methods.core_cost, ring=ring, size=size), PER_CORE, ring=ring,
                    size=size)


@_group("limit", "The limit: the same copies with no ring")
def _limit(plan: Plan) -> Iterator[Case]:
    for size in plan.sizes(sorted((*SWEEP, 64, 1518)), QUICK_SWEEP):
        yield _case({"no ring": partial(methods.copy_limit, size=size)}, PER_CORE, size=size)


@_group("imix", "IMIX: 64, 594 and 1518 B as 7 : 4 : 1")
def _imix(plan: Plan) -> Iterator[Case]:
    for ring in plan.rings(LAYOUTS, LAYOUTS):
        yield _own_guests(plan, ring, Guests(IMIX))


@_group("linux", "A Linux guest's use of the rings")
def _linux(plan: Plan) -> Iterator[Case]:
    for size, ring in itertools.product(plan.sizes((64, 1518)), plan.rings(LAYOUTS, LAYOUTS)):
        yield _own_guests(plan, ring, Guests((size,), like_linux=True, scattered=True),
                          offload=True)


@_group("log", "Dirty logging on")
def _log(plan: Plan) -> Iterator[Case]:
    for size, ring in itertools.product(plan.sizes((64,)), plan.rings(LAYOUTS, LAYOUTS)):
        yield _own_guests(plan, ring, Guests((size,), dirty_log=True))


@_group("regions", "Memory regions; the stock driver is given 8, which is its limit")
def _regions(plan: Plan) -> Iterator[Case]:
    for size, ring, count in itertools.product(plan.sizes((64,)), plan.rings(("split",), LAYOUTS),
                                               plan.counts((8, 509))):
        yield _own_guests(plan, ring, Guests((size,), scattered=True, regions=count),
                          _plural(count, "region"))


@_group("guests", "Busy guests on one core")
def _guests(plan: Plan) -> Iterator[Case]:
    for size, ring, count in itertools.product(plan.sizes((64,)), plan.rings(("split",), LAYOUTS),
                                               plan.counts((1, 4, 12, 30))):
        yield _own_guests(plan, ring, Guests((size,), count), _plural(count, "guest"))


@_group("queues", "Queue pairs on one core")
def _queues(plan: Plan) -> Iterator[Case]:
    for size, ring, count in itertools.product(plan.sizes((64,)), plan.rings(("split",)),
                                               plan.counts((1, 2, 4, 8))):
        yield _case(plan.both(methods.core_cost, ring=ring, size=size, queues=count), PER_CORE,
                    ring=ring, size=size, variant=_plural(count, "queue pair"))


@_group("switch", "Guest to guest: sluice-switch in l2 mode against testpmd in mac mode", 1.0)
def _switch(plan: Plan) -> Iterator[Case]:
    for size, ring in itertools.product(plan.sizes((64,)), plan.rings(("split",))):
        yield _case(plan.both(switches.guest_to_guest, ring=ring, size=size),
                    _goal(PER_CORE, size == 64, 1.5), END_TO_END, ring=ring, size=size)
        yield _case(plan.both(switches.beside_idle_guests, ring=ring, size=size, idle=IDLE_GUESTS),
                    END_TO_END, ring=ring, size=size, variant=f"{IDLE_GUESTS} idle guests")


@_group("zero-copy", "Zero copy, guest to guest", 1.0)
def _zero_copy(plan: Plan) -> Iterator[Case]:
    for size, ring in itertools.product(plan.sizes((64, 1518, 9000)), plan.rings(LAYOUTS, LAYOUTS)):
        trials = plan.both(switches.guest_to_guest, ring=ring, size=size)
        trials[ZERO_COPY] = partial(trials[plan.subject.label], zero_copy=True)
        measure = dataclasses.replace(PER_CORE, only_for=ZERO_COPY)
        if size == 64:
            # Nothing this short is lent, so the question is what asking for it costs.
            del trials[plan.peer.label]
            yield _case(trials, _goal(measure, True, 1.0), ring=ring, size=size)
        else:
            yield _case(trials, _goal(measure, size in (1518, 9000), 2.0), ring=ring, size=size)


@_group("ovs", "Guest to guest through one core of Open vSwitch", 1.0)
def _ovs(plan: Plan) -> Iterator[Case]:
    # OVS is linked with the installed DPDK, whatever the peer, and takes no chained mbufs.
    ports = {"stock native": (plan.installed, True),
             f"{plan.subject.label} type=dpdk": (plan.subject, False),
             f"{plan.subject.label} native": (plan.subject, True)}
    sizes = [size for size in plan.sizes((64,)) if size <= 1518]
    for size, ring in itertools.product(sizes, plan.rings(("split", "split-inorder"))):
        trials: dict[str, Trial] = {
            label: partial(switches.through_ovs, contender=contender, ring=ring, size=size,
                           native=native) for label, (contender, native) in ports.items()}
        yield _case(trials, _goal(END_TO_END, size == 64, 1.3), PER_CORE, ring=ring, size=size)
