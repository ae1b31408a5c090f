# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""testpmd's options, and what its statistics say."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from . import BenchError
from .process import PATIENCE, Process

PROMPT = "testpmd> "
# 16 bursts of 32 packets then circulate on each queue.
START_LOOP = ("set fwd mac", "start tx_first 16")
MBUF_ROOM = 2048
MBUF_HEADROOM = 128
DRAIN_SECONDS = 2


class _Counters(NamedTuple):
    rx_packets: int
    rx_bytes: int
    tx_packets: int
    rx_pps: int


def options(size: int = 64, queues: int = 1) -> list[str]:
    # testpmd ignores a --txpkts that does not fit the mbuf size given before it.
    return ["-i", "--no-flush-rx", "--no-mlockall", "--txd=1024", "--rxd=1024",
            f"--total-num-mbufs={16384 + 2048 * (queues - 1)}", f"--rxq={queues}",
            f"--txq={queues}", f"--mbuf-size={max(size, MBUF_ROOM) + MBUF_HEADROOM}",
            f"--txpkts={size}"]


def check_frame_size(seen: float, wanted: float) -> None:
    if not math.isclose(seen, wanted, rel_tol=0.01):
        raise BenchError(f"the frames had {seen:.0f} bytes, not {wanted:.0f}")


def _counters(testpmd: Process, ports: int) -> _Counters:
    """The sums over all ports."""
    pattern = (r"(?s)NIC statistics for port \d+ +#+\s+RX-packets: (\d+).*?RX-bytes: +(\d+)"
               r".*?TX-packets: (\d+).*?Rx-pps: +(\d+)\s")
    testpmd.send("show port stats all")
    by_port = [map(int, testpmd.expect(pattern).groups()) for _ in range(ports)]
    return _Counters(*map(sum, zip(*by_port)))


def rx_mpps(testpmd: Process, size: int, ports: int = 1) -> float:
    """The rate at which testpmd has received frames of this size since the previous call."""
    counters = _counters(testpmd, ports)
    if counters.rx_packets > 0:
        check_frame_size(counters.rx_bytes / counters.rx_packets, size)
    return counters.rx_pps / 1e6


def start(testpmd: Process, commands: Sequence[str]) -> None:
    """Return once it forwards. On a single CPU, sending the first bursts takes it a while."""
    testpmd.send(*commands)
    testpmd.expect("packet forwarding - ")
    testpmd.expect(PROMPT)


def await_paths(testpmd: Process, ports: int) -> None:
    """Send bursts until one comes back whole: a switch drops while it sets a port up."""
    deadline = time.monotonic() + PATIENCE
    testpmd.send("set fwd rxonly")
    while time.monotonic() < deadline:
        start(testpmd, ("clear port stats all", "start tx_first 1"))
        time.sleep(0.1)
        testpmd.send("stop")
        counters = _counters(testpmd, ports)
        if counters.rx_packets == counters.tx_packets > 0:
            return
    raise BenchError("no packets came through")


def end_loop(testpmd: Process, ports: int = 1) -> None:
    """Collect the circulating packets. Had any been lost, the rate would be that of fewer."""
    start(testpmd, ("stop", "set fwd rxonly", "start"))
    deadline = time.monotonic() + DRAIN_SECONDS
    while (counters := _counters(testpmd, ports)).rx_packets != counters.tx_packets:
        if time.monotonic() > deadline:
            raise BenchError(f"{counters.tx_packets - counters.rx_packets} of the circulating "
                             "packets were lost")
        time.sleep(0.01)
