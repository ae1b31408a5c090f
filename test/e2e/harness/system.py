# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Resources of the host: its commands, and, for root, hugepages and network namespaces."""

import contextlib
import fcntl
import subprocess
from pathlib import Path

from .wait import DEADLINE

_POOL = Path("/sys/kernel/mm/hugepages/hugepages-2048kB")


def output_of(*argv, **options):
    """Run a command, which must succeed, and return its standard output."""
    done = subprocess.run(list(map(str, argv)), text=True, capture_output=True, **options)
    assert done.returncode == 0, f"{argv[0]} failed: {(done.stdout + done.stderr)[-4000:]}"
    return done.stdout


def _pool(name):
    return int((_POOL / name).read_text())


@contextlib.contextmanager
def reserve_hugepages(count):
    """Make sure of `count` free 2 MiB pages, and put the pool's size back afterwards."""
    size = _POOL / "nr_hugepages"
    with open(size) as lock:
        # Two test runs at once would otherwise restore each other's value.
        fcntl.flock(lock, fcntl.LOCK_EX)
        before = _pool("nr_hugepages")
        missing = count - _pool("free_hugepages")
        try:
            if missing > 0:
                size.write_text(str(before + missing))
            assert _pool("free_hugepages") >= count, f"the kernel has no {count} hugepages to give"
            yield
        finally:
            if missing > 0:
                size.write_text(str(before))


class Namespace:
    """A network namespace with no name, which ends with its last process."""

    def __init__(self, lab):
        holder = lab.spawn("netns", ["unshare", "--net", "sh", "-c", "echo ready; exec cat"])
        holder.expect("ready")
        self.pid = holder.pid
        self.prefix = ["nsenter", f"--net=/proc/{self.pid}/ns/net"]
        self.run("ip", "link", "set", "lo", "up")

    def run(self, *argv, check=True):
        """Run a command inside and return its output."""
        done = subprocess.run([*self.prefix, *map(str, argv)], text=True, timeout=DEADLINE,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        assert not check or done.returncode == 0, f"{argv} failed: {done.stdout}"
        return done.stdout
