# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The groups of cases."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product

from . import switches, tcp, turns
from .contenders import Contender
from .results import Measure, Result
from .rig import RINGS, Method

ALL_RINGS = tuple(RINGS)
# All that the benchmark's own guests, and Linux, have.
LAYOUTS = ("split", "packed")
DIRECTIONS = ("loop", "dequeue", "enqueue")
# 7 : 4 : 1, interleaved.
IMIX = (64, 594, 64, 594, 64, 1518, 64, 594, 64, 64, 594, 64)
MAX_DPDK_FRAME = 9216
ONE_COPY = "one copy"

FRAME_TIME = Measure("ns", "ns per frame", lower_is_better=True)
GUEST_TIME = Measure("guest_ns", "Guest's ns per frame")
PER_CORE = Measure("core_mpps", "Mpps per core")
END_TO_END = Measure("mpps", "Mpps end to end")


@dataclasses.dataclass(frozen=True)
class Case:
    method: Method
    result: Result


@dataclasses.dataclass(frozen=True)
class Plan:
    """Who is compared, and what the user chose in place of each group's own cases."""

    stock: Contender
    subject: Contender
    chosen_rings: Sequence[str] | None = None
    chosen_sizes: Sequence[int] | None = None
    chosen_counts: Sequence[int] | None = None
    directions: Sequence[str] = DIRECTIONS

    @property
    def both(self) -> list[Contender]:
        return [self.stock, self.subject]

    def rings(self, own: Sequence[str], possible: Sequence[str] = ALL_RINGS) -> list[str]:
        return [ring for ring in self.chosen_rings or own if ring in possible]

    def layouts(self, own: Sequence[str] = LAYOUTS) -> list[str]:
        return self.rings(own, LAYOUTS)

    def sizes(self, *own: int, largest: int = MAX_DPDK_FRAME) -> list[int]:
        return [size for size in self.chosen_sizes or own if size <= largest]

    def counts(self, *own: int, largest: int) -> list[int]:
        return [count for count in self.chosen_counts or own if count <= largest]


@dataclasses.dataclass(frozen=True)
class Group:
    name: str
    title: str
    cases: Callable[[Plan], Iterator[Case]]
    measures: Sequence[Measure]  # Each is compared with the baseline's.
    asides: Sequence[Measure]  # These are only shown.
    seconds: float  # Of one run.
    slow_to_start: bool  # If so, all runs of a case use the same processes.


GROUPS: dict[str, Group] = {}


def _group(name: str, title: str, *measures: Measure, asides: Sequence[Measure] = (),
           seconds: float = 0.15, slow_to_start: bool = False) -> Callable[..., None]:
    def register(cases: Callable[[Plan], Iterator[Case]]) -> None:
        GROUPS[name] = Group(name, title, cases, measures, asides, seconds, slow_to_start)
    return register


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' if count != 1 else ''}"


def _linux_cases(plan: Plan, contenders: Sequence[Contender], sizes: Sequence[int],
                 waiting: int = 64, variant: str = "") -> Iterator[Case]:
    for size, ring in product(plan.sizes(*sizes, largest=65535), plan.layouts()):
        yield Case(partial(turns.linux_guest, contenders=contenders, ring=ring, size=size,
                           waiting=waiting), Result(ring, size, variant))


def _with_one_copy(plan: Plan) -> list[Contender]:
    if plan.subject.build is None:
        return plan.both
    return [*plan.both, plan.subject.variant(ONE_COPY, "zero-copy=1")]


def _virtio_user(plan: Plan, method: str, ring: str, size: int, variant: str = "", queues: int = 1,
                 options: Sequence[str] = ()) -> Case:
    return Case(partial(turns.virtio_user, contenders=plan.both, method=method, ring=ring,
                        size=size, queues=queues, options=options), Result(ring, size, variant))


def _pollers(plan: Plan, rings: Sequence[str], variant: str = "", guests: int = 1,
             options: Sequence[str] = ()) -> Iterator[Case]:
    for size, ring in product(plan.sizes(64), plan.layouts(rings)):
        yield Case(partial(turns.polling_guests, contenders=plan.both, ring=ring, sizes=[size],
                           guests=guests, options=options), Result(ring, size, variant))


@_group("linux", "Linux guests", FRAME_TIME, asides=[GUEST_TIME], seconds=0.4)
def _linux(plan: Plan) -> Iterator[Case]:
    yield from _linux_cases(plan, _with_one_copy(plan), (66, 1514, 65000))


@_group("ovs-buffers", "Linux guests' TSO frames in linear buffers, as OVS takes them", FRAME_TIME,
        asides=[GUEST_TIME], seconds=0.3)
def _ovs_buffers(plan: Plan) -> Iterator[Case]:
    linear = [each.variant(each.label, "linear-buffer=1", "ext-buffer=1") for each in plan.both]
    yield from _linux_cases(plan, linear, (65000,))


@_group("linux-sizes", "Linux guests at other sizes", FRAME_TIME, asides=[GUEST_TIME])
def _linux_sizes(plan: Plan) -> Iterator[Case]:
    yield from _linux_cases(plan, _with_one_copy(plan), (256, 700, 4096, 16384))


@_group("waiting", "Linux guests with few frames waiting at each visit", FRAME_TIME,
        asides=[GUEST_TIME], seconds=0.05)
def _waiting(plan: Plan) -> Iterator[Case]:
    for count in plan.counts(1, 4, 16, largest=64):
        yield from _linux_cases(plan, _with_one_copy(plan), (66, 1514), count, f"{count} waiting")


@_group("tcp", "TCP between two real Linux kernels; only polls that moved frames are counted",
        Measure("cycles_per_byte", "cycles per byte", lower_is_better=True),
        asides=[Measure("frame_size", "Mean frame, B"), Measure("mbit", "Mbit/s")], seconds=0.8,
        slow_to_start=True)
def _tcp(plan: Plan) -> Iterator[Case]:
    for ring in plan.layouts():
        yield Case(partial(tcp.stream, contenders=plan.both, ring=ring), Result(ring))


@_group("core", "DPDK guests, per switch core", PER_CORE, asides=[GUEST_TIME], seconds=0.2)
def _core(plan: Plan) -> Iterator[Case]:
    for size, ring in product(plan.sizes(64, 1518), plan.rings(ALL_RINGS)):
        yield _virtio_user(plan, "core", ring, size)


@_group("guests", "Many busy DPDK guests on one core", PER_CORE, asides=[GUEST_TIME], seconds=0.3)
def _guests(plan: Plan) -> Iterator[Case]:
    for count in plan.counts(4, 30, largest=32):
        yield from _pollers(plan, LAYOUTS, _plural(count, "guest"), count)


@_group("end-to-end", "DPDK guests, end to end", END_TO_END, seconds=0.25)
def _end_to_end(plan: Plan) -> Iterator[Case]:
    for size, direction, ring in product(plan.sizes(64), plan.directions, plan.rings(ALL_RINGS)):
        yield _virtio_user(plan, direction, ring, size, direction)


@_group("sweep", "DPDK guests at other sizes", PER_CORE, asides=[GUEST_TIME], seconds=0.1)
def _sweep(plan: Plan) -> Iterator[Case]:
    for ring, size in product(plan.rings(["split"]), plan.sizes(128, 256, 512, 1024, 4096, 9000)):
        yield _virtio_user(plan, "core", ring, size)


@_group("limit", "The limit for DPDK guests: the same copies with no ring", PER_CORE, seconds=0.06)
def _limit(plan: Plan) -> Iterator[Case]:
    for size in plan.sizes(64, 256, 1024, 1518, 4096, 9000):
        yield Case(partial(turns.copy_limit, size=size), Result(size=size))


@_group("queues", "Several queue pairs on one core", PER_CORE, asides=[GUEST_TIME], seconds=0.1)
def _queues(plan: Plan) -> Iterator[Case]:
    for size, ring, count in product(plan.sizes(64), plan.rings(["split"]),
                                     plan.counts(2, 8, largest=8)):
        yield _virtio_user(plan, "core", ring, size, _plural(count, "queue pair"), count)


@_group("imix", "IMIX: 64, 594 and 1518 B as 7 : 4 : 1", PER_CORE, asides=[GUEST_TIME], seconds=0.1)
def _imix(plan: Plan) -> Iterator[Case]:
    for ring in plan.layouts():
        yield Case(partial(turns.polling_guests, contenders=plan.both, ring=ring, sizes=IMIX),
                   Result(ring))


@_group("log", "Dirty logging on", PER_CORE, asides=[GUEST_TIME], seconds=0.1)
def _log(plan: Plan) -> Iterator[Case]:
    yield from _pollers(plan, LAYOUTS, options=["--dirty-log"])


@_group("regions", "Memory regions; the stock driver is given 8, which is its limit", PER_CORE,
        asides=[GUEST_TIME], seconds=0.1)
def _regions(plan: Plan) -> Iterator[Case]:
    for count in plan.counts(8, 509, largest=509):
        yield from _pollers(plan, ["split"], _plural(count, "region"),
                            options=["--scattered", f"--regions={count}"])


@_group("iommu", "A DPDK guest behind a vIOMMU, with all its translations known", PER_CORE,
        asides=[GUEST_TIME], seconds=0.1)
def _iommu(plan: Plan) -> Iterator[Case]:
    stock, subject = (each.variant(each.label, "iommu-support=1") for each in plan.both)
    behind = dataclasses.replace(plan, stock=stock, subject=subject)
    for page, name in (2 << 20, "2 MiB pages"), (4096, "4 KiB pages"):
        yield from _pollers(behind, LAYOUTS, name, options=[f"--iommu={page}"])


@_group("idle", "Polling an idle queue", Measure("ns", "ns per poll", lower_is_better=True),
        seconds=0.05)
def _idle(plan: Plan) -> Iterator[Case]:
    for ring in plan.rings(LAYOUTS):
        yield Case(_virtio_user(plan, "idle", ring, 64).method, Result(ring))


@_group("latency", "Round trip of a single frame",
        Measure("median_ns", "ns, median", lower_is_better=True),
        Measure("p99_ns", "ns, 99th percentile", lower_is_better=True), seconds=0.1)
def _latency(plan: Plan) -> Iterator[Case]:
    for size in plan.sizes(64):
        for ring in plan.rings(ALL_RINGS):
            yield _virtio_user(plan, "latency", ring, size)
        for ring in plan.rings(LAYOUTS):
            yield _virtio_user(plan, "latency", ring, size, "after a pause",
                               options=["--pause=50"])


@_group("ovs", "Guest to guest through one core of Open vSwitch", END_TO_END, PER_CORE,
        seconds=1.2, slow_to_start=True)
def _ovs(plan: Plan) -> Iterator[Case]:
    ports = {"stock native": (plan.stock, True),
             f"{plan.subject.label} type=dpdk": (plan.subject, False),
             f"{plan.subject.label} native": (plan.subject, True)}
    # The ports keep OVS's default MTU.
    for size, ring in product(plan.sizes(64, largest=1514), plan.rings(ALL_RINGS[:3])):
        starters = {label: partial(switches.ovs_network, contender=contender, ring=ring, size=size,
                                   native=native) for label, (contender, native) in ports.items()}
        yield Case(partial(switches.in_turns, starters=starters), Result(ring, size))


@_group("switch", "Guest to guest: sluice-switch in l2 mode against testpmd in mac mode", PER_CORE,
        END_TO_END, seconds=0.8, slow_to_start=True)
def _switch(plan: Plan) -> Iterator[Case]:
    for size, ring in product(plan.sizes(64), plan.rings(LAYOUTS)):
        starters = {each.label: partial(switches.switch_network, contender=each, ring=ring,
                                        size=size) for each in plan.both}
        yield Case(partial(switches.in_turns, starters=starters), Result(ring, size))


@_group("crowd", "sluice-switch with two busy guests, alone and among idle ones", END_TO_END,
        PER_CORE, asides=[Measure("kib_per_guest", "KiB per idle guest")], seconds=0.8,
        slow_to_start=True)
def _crowd(plan: Plan) -> Iterator[Case]:
    for size, ring, idle in product(plan.sizes(64), plan.rings(["split"]),
                                    plan.counts(248, largest=509)):
        if plan.subject.build:
            yield Case(partial(switches.beside_idle_guests, contender=plan.subject, ring=ring,
                               size=size, idle=idle), Result(ring, size, f"{idle} idle"))
