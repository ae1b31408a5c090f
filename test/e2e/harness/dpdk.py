# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Starting DPDK programs, and driving the stock testpmd."""

import atexit
import functools
import os
import re
import shutil
import stat
import tempfile
from pathlib import Path

from .paths import BUILD, CACHE, built, preloading
from .process import Process
from .wait import wait_until

# Pollers never sleep. They give way to guests and to the test itself.
POLLER_NICE = 5


def eal_args(hugepages=False, memory=256, lcores=2):
    """Return EAL arguments for a process that shares nothing with any other."""
    cpus = ",".join(map(str, sorted(os.sched_getaffinity(0))))
    args = ["--lcores", f"(0-{lcores - 1})@({cpus})", "--no-pci", "--no-telemetry"]
    if hugepages:
        return args + ["--in-memory", "--single-file-segments"]
    return args + ["--no-huge", "-m", str(memory), "--no-shconf"]


def _eal_trusts(path):
    return not any(part.stat().st_mode & stat.S_IWOTH for part in (path, *path.parents))


@functools.cache
def plugin_path():
    """Return a path of the plugin that EAL accepts for -d.

    EAL refuses a file below a world-writable directory. If the build is in one, the plugin
    is copied, and children find libsluice.so through LD_LIBRARY_PATH.
    """
    plugin = built("librte_net_sluice.so").resolve()
    if _eal_trusts(plugin):
        return plugin
    candidates = [Path.home(), os.environ.get("XDG_RUNTIME_DIR"), "/var/lib"]
    homes = [Path(path).resolve() for path in candidates if path and os.access(path, os.W_OK)]
    home = next(filter(_eal_trusts, homes), None)
    assert home, f"EAL would refuse the plugin in all of {plugin.parent}, {candidates}"
    private = tempfile.mkdtemp(prefix=".sluice-test-", dir=home)
    atexit.register(shutil.rmtree, private)
    search = {str(lib.parent) for lib in BUILD.glob("**/libsluice.so") if CACHE not in lib.parents}
    inherited = os.environ.get("LD_LIBRARY_PATH")
    os.environ["LD_LIBRARY_PATH"] = ":".join(sorted(search) + ([inherited] if inherited else []))
    return Path(shutil.copyfile(plugin, Path(private) / "librte_net_sluice.so"))


def plugin_args():
    return ["-d", str(plugin_path())]


def _devargs(name, options):
    return ",".join([name, *(f"{key}={value}" for key, value in options.items())])


def vhost(path, index=0, **devargs):
    """Describe a back-end port. An underscore in a key stands for a hyphen."""
    devargs = {key.replace("_", "-"): value for key, value in devargs.items()}
    return _devargs(f"eth_vhost{index}", {"iface": path, **devargs})


def virtio_user(path, index=0, **devargs):
    """Describe a port of DPDK's own front end."""
    return _devargs(f"net_virtio_user{index}", {"path": path, **devargs})


class Testpmd(Process):
    """An interactive dpdk-testpmd, ready for commands once constructed."""

    __test__ = False

    # The prompt is written a byte at a time, so other threads' messages can land inside it.
    # The one-line answer to this harmless command is what marks the end of another's output.
    _FENCE = "show config rxoffs"
    _FENCE_ANSWER = r"Number of offsets: \d+\n"

    def __init__(self, lab, vdevs, args=(), *, plugin=True, eal=(), hugepages=False, memory=256,
                 lcores=2, mbufs=8192, name="testpmd", prefix=(), wait=True, **options):
        argv = [*prefix, *(preloading() if plugin else []), "stdbuf", "-oL", "dpdk-testpmd"]
        argv += [*eal_args(hugepages, memory, lcores), *(plugin_args() if plugin else []), *eal]
        for vdev in vdevs:
            argv += ["--vdev", vdev]
        argv += ["--", "-i", "--no-mlockall", "--no-flush-rx", "--disable-link-check"]
        argv += [f"--total-num-mbufs={mbufs}", *args]
        options.setdefault("nice", POLLER_NICE)
        super().__init__(lab, name, argv, **options)
        if wait:
            self.cmd()

    def cmd(self, *commands):
        """Run commands and return what was printed meanwhile."""
        since = self.mark()
        self.send("\n".join([*commands, self._FENCE]))
        fence = self.expect(self._FENCE_ANSWER, since)
        output = fence.string[:fence.start()]
        assert not re.search("Bad arguments|Command not found|Ambiguous command", output), output
        return output

    def start(self, mode="io"):
        self.cmd(f"set fwd {mode}", "start")

    def xstats(self, port=0):
        output = self.cmd(f"show port xstats {port}")
        return {name: int(value) for name, value in re.findall(r"^(\w+): (\d+)$", output, re.M)}

    def wait_xstat(self, name, at_least, port=0):
        """Wait for a counter to reach a value, and return all of the port's counters."""
        def reached():
            stats = self.xstats(port)
            return stats if stats[name] >= at_least else None

        return wait_until(reached, f"{name} of port {port} to reach {at_least}")

    def link_up(self, port=0):
        return re.search(r"Link status: (\w+)", self.cmd(f"show port info {port}"))[1] == "up"

    def wait_link(self, port=0, up=True):
        wait_until(lambda: self.link_up(port) == up, f"link {'up' if up else 'down'} on {port}")

    def quit(self):
        """Leave in the orderly way, which must succeed."""
        self.send("quit")
        status = self.wait()
        assert status == 0, f"{self.name} ended with status {status}"

    def is_noise(self, line):
        return not line.strip() or self._FENCE in line or line.endswith(": 0")
