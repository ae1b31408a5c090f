# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Running the host's programs in a virtual machine, for what the host's own kernel lacks."""

import itertools
import re
import shlex

from .guest import Guest
from .paths import BUILD
from .process import Process
from .wait import DEADLINE, wait_until


def _share(tag, path, writable=False):
    return ["-virtfs", f"local,path={path},mount_tag={tag},security_model=none,multidevs=remap"
            + ("" if writable else ",readonly=on")]


class SharingGuest(Guest):
    """It sees the host's /usr, build and lab, and of DPDK's drivers only `drivers`."""

    def __init__(self, lab, drivers, *, modules, args=(), **options):
        self.names = itertools.count()
        super().__init__(
            lab, name="machine", modules=["9p", "9pnet_virtio", *modules],
            args=["-cpu", "max", *args, *_share("usr", "/usr"), *_share("build", BUILD),
                  *_share("lab", lab.dir, writable=True)], **options)
        for tag, path, cache in (("usr", "/usr", "loose"), ("build", BUILD, "loose"),
                                 ("lab", lab.dir, "none")):
            self.run(f"mkdir -p {path} && mount -t 9p -o trans=virtio,msize=512000,cache={cache} "
                     f"{tag} {path}")
        # An initramfs is world-writable, and EAL loads no driver from below such a directory.
        self.run("chmod 755 /")
        # EAL would load some two hundred drivers, which takes an emulated CPU a long time.
        self.run("mkdir -p /run/drivers /var/run && cd /usr/lib/*/dpdk/pmds-* && "
                 f"cp -d {' '.join(f'librte_{name}.so*' for name in drivers)} /run/drivers && "
                 "mount -o bind /run/drivers $PWD")


class Inside(Process):
    """Runs a subclass's program in `machine`. Its log is still a file of the lab."""

    def __init__(self, lab, name, argv, **_):
        self.name = name
        # The machine has one CPU.
        self.argv = [re.sub(r"@\(.*\)", "@0", str(arg)) for arg in argv]
        self.log_path = lab.unique_path(name, ".log")
        self.log_path.touch()
        self._line = lab.unique_path("line")
        self._input = f"/run/input{next(self.machine.names)}"
        self.machine.run(f"mkfifo {self._input}; ({shlex.join(self.argv)} <>{self._input} & "
                         f"echo $! >{self._input}.pid; wait $!; echo @@exit $?) "
                         f">>{self.log_path} 2>&1 &")
        lab.processes.append(self)

    def kill_inside(self):
        self.machine.run(f"kill -KILL $(cat {self._input}.pid)")
        self.wait()

    def proc_inside(self, name):
        return self.machine.read(f"/proc/$(cat {self._input}.pid)/{name}")

    @property
    def running(self):
        return "@@exit" not in self.log()

    def send(self, line):
        self._line.write_text(line + "\n")
        # Not plain cat: its sendfile() can leave a pipe that polls readable with nothing in it.
        self.machine.run(f'echo "$(cat {self._line})" >{self._input}')

    def wait(self, timeout=DEADLINE):
        return int(wait_until(lambda: re.search(r"@@exit (\d+)\n", self.log()),
                              f"{self.name} to end", timeout)[1])

    def expect(self, pattern, since=0, timeout=DEADLINE):
        def search():
            running = self.running
            match = re.search(pattern, self.log(since), re.MULTILINE)
            assert match or running, f"{self.name} ended before {pattern!r}"
            return match

        return wait_until(search, f"{pattern!r} from {self.name}", timeout, interval=0.005)

    def report(self, lines=120):
        return "\n".join([f"$ {shlex.join(self.argv)}", *self.log().splitlines()[-lines:]])
