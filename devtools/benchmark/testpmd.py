# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""testpmd as a back end, and as two virtio-user guests that keep frames circulating."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from process import Failure, Process

from .rig import COMMON_EAL_OPTIONS, MBUF_ROOM, RINGS, Rig, check_frame_size

PROMPT = "testpmd> "
MACS = ("02:00:00:00:00:01", "02:00:00:00:00:02")
MBUF_HEADROOM = 128
CONNECT_SECONDS = 20
DRAIN_SECONDS = 5


def eal_options(cpu: int, vdevs: Sequence[str] = ()) -> list[str]:
    return [f"--lcores=0@{cpu},1@{cpu}", *COMMON_EAL_OPTIONS, *(f"--vdev={vdev}" for vdev in vdevs)]


def start(rig: Rig, name: str, cpu: int, vdevs: Sequence[str], size: int,
          options: Sequence[str]) -> Process:
    # testpmd ignores a --txpkts that does not fit the mbuf size given before it.
    return rig.start(name, [
        "dpdk-testpmd", *eal_options(cpu, vdevs), "--", "-i", "--no-flush-rx", "--no-mlockall",
        "--disable-link-check", "--txd=1024", "--rxd=1024", "--total-num-mbufs=16384",
        f"--mbuf-size={max(size, MBUF_ROOM) + MBUF_HEADROOM}", f"--txpkts={size}", *options])


class _Counters(NamedTuple):
    rx_packets: int
    rx_bytes: int
    tx_packets: int
    rx_pps: int


class Guests:
    """One testpmd, whose two ports address each other."""

    def __init__(self, rig: Rig, sockets: Sequence[str], ring: str, size: int,
                 listen: bool = False) -> None:
        vdevs = [f"net_virtio_user{n},path={path},server={int(listen)},queue_size=1024,"
                 f"{RINGS[ring]},mac={MACS[n]}" for n, path in enumerate(sockets)]
        peers = [f"--eth-peer={port},{mac}" for port, mac in enumerate(reversed(MACS))]
        self._size = size
        self.process = start(rig, "guests", rig.host.front_cpu, vdevs, size, peers)

    def _counters(self) -> _Counters:
        """The sums over both ports."""
        port = (r"NIC statistics for port \d+ +#+\s+RX-packets: (\d+).*?RX-bytes: +(\d+)"
                r".*?TX-packets: (\d+).*?Rx-pps: +(\d+)\s")
        found = self.process.ask("show port stats all", f"(?s){port}.*?{port}")
        values = [int(value) for value in found.groups()]
        return _Counters(*(first + second for first, second in zip(values[:4], values[4:])))

    def _start(self, *commands: str) -> None:
        """Return once it forwards. On a single CPU, sending the first bursts takes it a while."""
        self.process.ask("\n".join(commands), f"(?s)packet forwarding - .*{PROMPT}")

    def _nothing_missing(self) -> bool:
        counters = self._counters()
        return counters.rx_packets == counters.tx_packets > 0

    def _burst_arrives(self) -> bool:
        self._start("stop", "set fwd rxonly", "clear port stats all", "start tx_first 1")
        time.sleep(0.05)
        return self._nothing_missing()

    def circulate(self) -> None:
        """Set 512 frames going each way, once the switch has stopped dropping during set-up."""
        self.process.expect(PROMPT)
        self.process.until(self._burst_arrives, "a whole burst", CONNECT_SECONDS)
        self._start("stop", "set fwd mac", "start tx_first 16")

    def mpps(self) -> float:
        """The rate at which frames have arrived since the previous call."""
        counters = self._counters()
        check_frame_size(counters.rx_bytes / counters.rx_packets, self._size)
        return counters.rx_pps / 1e6

    def collect(self) -> None:
        """End the loop. Had frames been lost, the rates would be those of fewer."""
        self._start("stop", "set fwd rxonly", "start")
        try:
            self.process.until(self._nothing_missing, "the last frames", DRAIN_SECONDS)
        except Failure:
            raise Failure("some of the circulating frames were lost") from None
