# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The host: its hugepages, what else it is doing, and what it is."""

import contextlib
import os
import platform
import re
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from process import DEADLINE, Failure

POOL = Path("/sys/kernel/mm/hugepages/hugepages-2048kB")
# The share of one CPU that other work may take. The kernel's accounting is good to a few percent.
TOLERATED_LOAD = 0.10


def output_of(*argv: object) -> str:
    """Run a short command, which must succeed."""
    words = [str(word) for word in argv]
    try:
        done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                              timeout=DEADLINE)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Failure(str(error)) from None
    if done.returncode != 0:
        raise Failure(f"{' '.join(words)} failed: {done.stderr.strip()[-1000:]}")
    return done.stdout


def _pool(name: str) -> int:
    return int((POOL / name).read_text())


def _free_pages() -> int:
    return _pool("free_hugepages") - _pool("resv_hugepages")


def _grow_pool(pages: int) -> int:
    """Change the pool's size, and return the change that the kernel made."""
    before = _pool("nr_hugepages") - _pool("surplus_hugepages")
    (POOL / "nr_hugepages").write_text(str(max(before + pages, 0)))
    return _pool("nr_hugepages") - _pool("surplus_hugepages") - before


@contextlib.contextmanager
def hugepages(count: int) -> Iterator[None]:
    """Add to the pool for a while, if it has too few free pages."""
    if not POOL.is_dir():
        raise Failure("this kernel has no 2 MiB hugepages")
    missing = count - _free_pages()
    added = _grow_pool(missing) if missing > 0 and os.access(POOL / "nr_hugepages", os.W_OK) else 0
    try:
        if _free_pages() < count:
            raise Failure(f"needs {count} free 2 MiB hugepages and has {_free_pages()}; run as "
                          f"root with that much memory free, or raise {POOL}/nr_hugepages")
        yield
    finally:
        if added > 0:
            _grow_pool(-added)


class LoadMeter:
    """Measures the time that other processes, or a hypervisor, take from some CPUs.

    Children count as our own once they have been reaped.
    """

    def __init__(self, cpus: Sequence[int]) -> None:
        self._names = {f"cpu{cpu}" for cpu in cpus}
        self._start = time.monotonic()
        self._foreign_at_start = self._foreign_seconds()

    def _foreign_seconds(self) -> float:
        # Idle time is exact, whereas busy time is sampled at each tick.
        lines = (line.split() for line in Path("/proc/stat").read_text().splitlines())
        idle_ticks = sum(int(line[4]) + int(line[5]) for line in lines if line[0] in self._names)
        busy = time.monotonic() * len(self._names) - idle_ticks / os.sysconf("SC_CLK_TCK")
        return busy - sum(os.times()[:4])

    def load(self) -> float:
        """The foreign load so far, in CPUs."""
        foreign = self._foreign_seconds() - self._foreign_at_start
        return max(foreign / (time.monotonic() - self._start), 0)


def require_cpus(cpus: Sequence[int]) -> None:
    if len(set(cpus) & os.sched_getaffinity(0)) != 2:
        raise Failure(f"needs two different CPUs and cannot use {cpus[0]} and {cpus[1]}; "
                      "choose others with --cpus")


def require_idle(cpus: Sequence[int]) -> None:
    meter = LoadMeter(cpus)
    time.sleep(0.5)
    load = meter.load()
    if load > TOLERATED_LOAD:
        raise Failure(f"the machine is busy: other work takes {load:.2f} of the 2 CPUs. Stop "
                      "it, or pass --allow-busy for figures that are marked as disturbed")


def describe(cpus: Sequence[int]) -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text()
    fields = dict(re.findall(r"^(.+?)\s*: (.*)$", cpuinfo, re.MULTILINE))
    flags = fields.get("flags", "").split()
    facts = [fields.get("model name", platform.machine())]
    facts += [f"{key} {fields[key]}" for key in ("cpu family", "model") if key in fields]
    facts += [name for flag, name in (("avx512f", "AVX-512"), ("hypervisor", "virtual machine"))
              if flag in flags]
    facts += [f"CPUs {cpus[0]} and {cpus[1]} of {os.cpu_count()}",
              f"Linux {platform.release().split('-')[0]}"]
    return ", ".join(facts)
