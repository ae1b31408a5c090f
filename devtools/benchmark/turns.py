# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Methods in which app/bench/take-turns runs the contenders, in turns of milliseconds."""

import contextlib
import re
import statistics
import time
from collections.abc import Iterator, Sequence

from .contenders import Contender
from .machine import output_of
from .results import Round, Sample
from .rig import COMMON_EAL_OPTIONS, MBUF_ROOM, RINGS, Meter, Rig, check_frame_size

# What a port needs to pass a Linux guest's frames on unfinished, in both drivers' words.
OFFLOADS = ("tso=1", "legacy-ol-flags=1")
# Long enough for zero copy to get past the frames that it copies at first.
WARM_UP_SECONDS = 0.05
MAX_ETHDEV_PORTS = 32


def _parse(kind: str, text: str) -> list[Sample]:
    return [{name: float(value) for name, value in re.findall(r"(\w+)=(\S+)", line)}
            for line in re.findall(rf"^{kind} (.*)$", text, re.MULTILINE)]


class TakeTurns:
    """The program, with a port for each contender. Each of its mbuf pools takes `pool_mib`."""

    def __init__(self, rig: Rig, contenders: Sequence[Contender], method: str,
                 options: Sequence[str], pool_mib: int = 24) -> None:
        self.sockets = rig.unique_path("sockets")
        self.sockets.mkdir()
        self._labels = [contender.label for contender in contenders]
        # The stock driver comes first, or Sluice would take its name.
        libraries = dict.fromkeys(contender.library for contender in contenders)
        # All memory is taken at the start. virtio-user would report a new page from inside the
        # allocator, and the stock driver in the same process would deadlock.
        argv = [rig.program("take-turns"), *(f"-d{library}" for library in libraries),
                f"--lcores=0@{rig.host.back_cpu},1@{rig.host.front_cpu}", *COMMON_EAL_OPTIONS,
                f"-m{16 + pool_mib * len(contenders)}", "--",
                *(f"--rival={','.join([each.driver, *each.devargs])}" for each in contenders),
                *options, method, self.sockets]
        self.process = rig.start("take-turns", argv, contenders[-1])
        self.process.expect("^ready$")

    def rounds(self, seconds: float) -> list[Round]:
        since = self.process.mark()
        self.process.send(f"{seconds:f}")
        # Watching the log would take time from the two CPUs.
        time.sleep(seconds)
        text = self.process.expect("^done$", since).string
        turns, totals = iter(_parse("turn", text)), _parse("total", text)
        return [Round(each["line_ns"], {label: {**next(turns), **total}
                                        for label, total in zip(self._labels, totals)})
                for each in _parse("round", text)]


def _warmed_up(meter: Meter, frame_size: float) -> Meter:
    """Discard the first rounds, and check that the later ones had the frames that were meant."""
    def checked(seconds: float) -> list[Round]:
        rounds = meter(seconds)
        for sample in rounds[0].turns.values():
            if sample["frame_size"]:
                check_frame_size(sample["frame_size"], frame_size)
        return rounds

    meter(WARM_UP_SECONDS)
    return checked


def _layout(ring: str) -> list[str]:
    return ["--packed"] if ring == "packed" else []


@contextlib.contextmanager
def linux_guest(rig: Rig, *, contenders: Sequence[Contender], ring: str, size: int,
                waiting: int = 64) -> Iterator[Meter]:
    offloading = [each.variant(each.label, *OFFLOADS) for each in contenders]
    options = [*_layout(ring), f"--size={size}", f"--waiting={waiting}"]
    yield _warmed_up(TakeTurns(rig, offloading, "linux", options).rounds, size)


@contextlib.contextmanager
def virtio_user(rig: Rig, *, contenders: Sequence[Contender], method: str, ring: str, size: int,
                queues: int = 1, options: Sequence[str] = ()) -> Iterator[Meter]:
    mbufs = 8192 + 2048 * (queues - 1)
    two_pools_mib = 2 * mbufs * (max(size, MBUF_ROOM) + 1024) >> 20
    options = [f"--virtio-user={RINGS[ring]}", f"--size={size}", f"--queues={queues}", *options]
    yield _warmed_up(TakeTurns(rig, contenders, method, options, two_pools_mib).rounds, size)


def _across_processes(programs: Sequence[TakeTurns]) -> Meter:
    """Each program takes one turn, and sleeps during the others'."""
    def meter(seconds: float) -> list[Round]:
        rounds: list[Round] = []
        end = time.monotonic() + seconds
        while not rounds or time.monotonic() < end:
            parts = [program.rounds(0)[0] for program in programs]
            rounds.append(Round(statistics.mean(part.line_ns for part in parts),
                                dict(turn for part in parts for turn in part.turns.items())))
        return rounds

    return meter


@contextlib.contextmanager
def polling_guests(rig: Rig, *, contenders: Sequence[Contender], ring: str, sizes: Sequence[int],
                   guests: int = 1, options: Sequence[str] = ()) -> Iterator[Meter]:
    options = [*_layout(ring), *(f"--size={size}" for size in sizes), f"--guests={guests}",
               *options]
    meter: Meter
    if guests * len(contenders) <= MAX_ETHDEV_PORTS:
        meter = TakeTurns(rig, contenders, "core", options).rounds
    else:
        meter = _across_processes([TakeTurns(rig, [each], "core", options) for each in contenders])
    yield _warmed_up(meter, statistics.mean(sizes))


@contextlib.contextmanager
def copy_limit(rig: Rig, *, size: int) -> Iterator[Meter]:
    """There is no back end here, so nothing takes turns."""
    def meter(seconds: float) -> list[Round]:
        mpps = output_of(rig.program("copy-limit"), rig.host.back_cpu, rig.host.front_cpu, size,
                         seconds)
        return [Round(rig.line_ns(), {"no ring": {"core_mpps": float(mpps)}})]

    yield meter
