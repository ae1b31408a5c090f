# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Guest memory that vanishes while somebody else in the process wants SIGBUS."""

import re
import resource
from pathlib import Path

import pytest

from harness import built, eal_args, plugin_args, vhost, wait_until
from harness.ovs import NATIVE, PMD, Ovs, preload
from harness.scripted import FrontEnd, check_echo, make_frame

REPORTED = 42  # The exit status that the program's crash reporter gives.


def truncate(guest):
    """Take a running guest's memory away, and wait to be disconnected for it."""
    guest.memory.regions[0].file.truncate(0)
    guest.connection.wait_closed()


class Application:
    """test/compat/sigbus_owners.c, with Sluice loaded in one of the ways that it can be."""

    def __init__(self, lab, way):
        self.path = lab.socket()
        # Without this option, each huge page has a file of its own.
        eal = [arg for arg in eal_args(hugepages=True) if arg != "--single-file-segments"]
        program = built("test/compat/sigbus-owners")
        argv = {"plugin": [program, *plugin_args()], "preload": [*preload(), program]}[way]
        self.process = lab.spawn("owners", [*argv, *eal, "--vdev", vhost(self.path)])
        self.process.expect("^ready$")
        resource.prlimit(self.process.pid, resource.RLIMIT_CORE, (0, 0))

    def tell(self, line, answer=None):
        since = self.process.mark()
        self.process.send(line)
        self.process.expect(answer or f"^done: {line}$", since)

    def guest(self):
        guest = FrontEnd(self.path)
        # The stock driver, which the preloaded library serves, polls only after a callback.
        guest.send(make_frame())
        guest.receive()
        check_echo(guest)
        return guest


@pytest.fixture(params=["plugin", "preload"])
def application(request, hugepages, lab):
    return Application(lab, request.param)


def test_memory_is_truncated_while_eal_allocates(application):
    for _ in range(3):
        with application.guest() as guest:
            application.tell("allocate", answer="inside EAL")
            truncate(guest)
            application.tell("", answer="done: allocate")
        with application.guest() as guest:
            # EAL's handler must still get EAL's fault.
            application.tell("starve")
            check_echo(guest)
            truncate(guest)


def test_handlers_that_come_after_the_guest_get_only_their_own_faults(application):
    for owner in ("report", "hotplug"):
        with application.guest() as guest:
            application.tell(owner)
            truncate(guest)
    # EAL's hot-unplug handler finds no device at the address, and calls the one before it.
    application.process.send("crash")
    assert application.process.wait() == REPORTED


def huge_kib(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"HugetlbPages:\s*(\d+)", status)[1])


def test_memory_is_truncated_while_ovs_creates_mempools(hugepages, lab):
    """Each new MTU gets a new mempool. The truncation follows the first of its huge pages."""
    ovs = Ovs(lab, hugepages=True)
    ovs.add_bridge("br")
    ovs.add_guest_port("br", "other", PMD, lab.socket())
    for attempt, way in enumerate(3 * [PMD, NATIVE]):
        with FrontEnd(lab.socket(), listen=True) as guest:
            ovs.add_guest_port("br", "guest", way, guest.path)
            guest.start()
            guest.send(make_frame())
            guest.flush()
            ovs.settle()
            least = huge_kib(ovs.vswitchd)

            def allocating():
                nonlocal least
                now = huge_kib(ovs.vswitchd)
                least = min(least, now)
                return now > least

            ovs.vsctl("--no-wait", "set", "Interface", "other", "mtu_request=9000")
            wait_until(allocating, "OVS to take huge pages", interval=0.0005)
            truncate(guest)
        assert ovs.vswitchd.running, f"attempt {attempt}"
        ovs.vsctl("del-port", "guest", "--", "set", "Interface", "other", "mtu_request=1500")
    ovs.exit()
