# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The scripted front end of test/frontend, and a back end that echoes its frames.

A test module gets the fixtures with `pytest_plugins = ["harness.scripted"]`.
"""

import contextlib
import itertools
import os
import sys
from pathlib import Path

import pytest

from .dpdk import Testpmd, vhost
from .lab import Lab
from .paths import ROOT
from .wait import wait_until

sys.path.append(str(ROOT / "test"))
pytest.register_assert_rewrite("frontend")

from frontend import (Connection, Feature, FrontEnd, NetHeader, Protocol, make_frame,  # noqa: E402
                      make_frames)

__all__ = [
    "Echo", "Feature", "FrontEnd", "NetHeader", "Port", "Protocol", "both_layouts", "check_echo",
    "exchange", "make_frame", "make_frames",
]

MIXED_SIZES = (60, 64, 65, 127, 128, 300, 1023, 1514)

both_layouts = pytest.mark.parametrize("packed", [False, True], ids=["split", "packed"])

_numbers = itertools.count(0, 1 << 12)


def fresh_frames(sizes=MIXED_SIZES):
    """Return frames unlike any before them, so that a stale buffer cannot pass for one."""
    return make_frames(sizes, next(_numbers) % 2**32)


def send_burst(guest, frames, pair=0, **layout):
    with guest.rings[2 * pair + 1].batch():
        for frame in frames:
            guest.send(frame, pair, kick=False, **layout)


def exchange(guest, frames, window=32, pair=0, **layout):
    """Send frames in bursts of `window`. Each must come back intact and in order."""
    received = []
    for start in range(0, len(frames), window):
        burst = frames[start:start + window]
        send_burst(guest, burst, pair, **layout)
        received += guest.receive(len(burst))
        assert received[start:] == burst
        guest.flush()
    return received


def check_echo(guest, pair=0):
    return exchange(guest, fresh_frames(), pair=pair)


class Echo(Testpmd):
    """A testpmd whose ports each send back what they receive, on one core.

    Port 0 belongs to a bystander guest. `ports` holds the devargs of the others.
    """

    def __init__(self, lab, ports=({},), queues=1, args=(), vdevs=(), **options):
        self.lab = lab
        ports = [{"iface": lab.socket(), "queues": queues, **devargs} for devargs in ({}, *ports)]
        self.paths = [devargs.pop("iface") for devargs in ports]
        ours = [vhost(path, index, **ports[index]) for index, path in enumerate(self.paths)]
        args = ["--port-topology=loop", f"--rxq={queues}", f"--txq={queues}", *args]
        super().__init__(lab, [*ours, *vdevs], args, **options)
        self.bystander = lab.enter_context(FrontEnd(self.paths[0], size=16))
        self.start()

    def settle(self):
        """Check that the bystander is served. By then every other port has been polled afresh."""
        for _ in range(3):
            exchange(self.bystander, fresh_frames([64]))

    @contextlib.contextmanager
    def retrying(self):
        """Offer again what a port hands back. Meanwhile one guest can hold up the others."""
        self.cmd("stop", "set burst tx delay 100 retry 300000", "set fwd io retry", "start")
        try:
            yield
        finally:
            self.cmd("stop", "set fwd io", "start")

    def proc(self, name):
        return Path(f"/proc/{self.pid}/{name}")

    def wait_control_idle(self):
        """Wait to find the control thread asleep many times running, as one that spins is not."""
        [task] = [task for task in self.proc("task").iterdir()
                  if "sluice" in (task / "comm").read_text()]
        wait_until(lambda: all("(sleeping)" in (task / "status").read_text() for _ in range(20)),
                   "the control thread to sleep")

    def fd_count(self):
        return len(os.listdir(self.proc("fd")))

    def guest_mappings(self):
        return [line for line in self.proc("maps").read_text().splitlines() if "guest" in line]

    def holdings(self):
        return {"fds": self.fd_count(), "mappings": len(self.guest_mappings())}


class Port(contextlib.ExitStack):
    """One test's use of a port. Afterwards the bystander must be served, and nothing leaked."""

    def __init__(self, echo, index=1):
        super().__init__()
        self.echo = echo
        self.index = index
        self.path = echo.paths[index]
        self._holdings = echo.holdings()
        self._counters = echo.xstats(index)

    def __exit__(self, *failure):
        super().__exit__(*failure)
        self.echo.settle()
        self.wait_released()

    def wait_released(self):
        def released():
            return all(now <= self._holdings[what] for what, now in self.echo.holdings().items())

        wait_until(released, f"the back end to return to {self._holdings}", interval=0.002)

    def guest(self, **options):
        return self.enter_context(FrontEnd(self.path, **options))

    def connect(self):
        connection = Connection.connect(self.path)
        self.callback(connection.hang_up)
        return connection

    def counters(self):
        """Return how much each counter has grown during the test."""
        return {name: value - self._counters.get(name, 0)
                for name, value in self.echo.xstats(self.index).items()}

    def drops(self):
        """Return the port-wide drop counters that have grown."""
        self.echo.settle()
        return {name: value for name, value in self.counters().items()
                if value and name.endswith("_dropped") and not name.startswith(("rx_q", "tx_q"))}

    def wait_count(self, name, count=1):
        wait_until(lambda: self.counters()[name] >= count, f"{name} to grow by {count}")

    def check_next_guest(self):
        with FrontEnd(self.path) as guest:
            self.echo.settle()
            check_echo(guest)


def pytest_generate_tests(metafunc):
    """A module that sets ALSO_WITH_ZERO_COPY runs its tests against two back ends."""
    if "echo" in metafunc.fixturenames and hasattr(metafunc.module, "ALSO_WITH_ZERO_COPY"):
        metafunc.parametrize("echo", [{}, {"zero_copy": 1}], ids=["copying", "zero_copy"],
                             indirect=True, scope="module")


@pytest.fixture(scope="module", name="echo")
def echo_fixture(request):
    common = getattr(request, "param", {})
    with Lab() as lab:
        yield Echo(lab, [common, {"iommu_support": 1, "postcopy_support": 1, "config_space": 1,
                                  **common}])


@pytest.fixture(name="port")
def port_fixture(echo):
    """A port with the default devargs."""
    with Port(echo, 1) as port:
        yield port


@pytest.fixture(name="full_port")
def full_port_fixture(echo):
    """A port that offers everything."""
    with Port(echo, 2) as port:
        yield port
