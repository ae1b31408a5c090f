# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The demos. That of packet rates is run by an ordinary user, from a copy in /tmp."""

import os
import pwd
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness import ROOT, built

NOBODY = pwd.getpwnam("nobody")


@pytest.fixture
def demo(lab):
    """Return a function that runs the demo, checks it, and gives back its output."""
    lab.dir.chmod(0o755)
    for directory in "build", "devtools":
        (lab.dir / directory).mkdir()
    for name in "demo", "paths.py", "process.py":
        shutil.copy(ROOT / "devtools" / name, lab.dir / "devtools")
    for name in "librte_net_sluice.so", "sluice-switch", "lib/libsluice.so.0":
        shutil.copy(built(name), lab.dir / "build")

    def run(home, prefix=()):
        before = set(Path("/tmp").glob("sluice-demo-*"))
        done = subprocess.run(
            [*prefix, "setpriv", f"--reuid={NOBODY.pw_uid}", f"--regid={NOBODY.pw_gid}",
             "--clear-groups", lab.dir / "devtools/demo"],
            env={"PATH": "/usr/bin", "HOME": str(home), "DEMO_SECONDS": "1",
                 "LD_LIBRARY_PATH": str(lab.dir / "build")},
            cwd=lab.dir, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=200)
        assert done.returncode == 0, done.stdout
        rates = re.findall(r"(guest to host and back|B to A|A to B) +([\d.]+) Mpps", done.stdout)
        assert len(rates) == 3 and all(float(rate) > 0 for _, rate in rates), done.stdout
        assert set(Path("/tmp").glob("sluice-demo-*")) <= before
        return done.stdout

    return run


def test_with_hugepages_and_a_home(lab, hugepages, demo):
    home = lab.enter_context(tempfile.TemporaryDirectory(prefix="sluice-", dir="/var/lib"))
    os.chown(home, NOBODY.pw_uid, NOBODY.pw_gid)
    output = demo(home)
    assert "Using free hugepages" in output
    assert "preloaded" not in output
    assert not os.listdir(home)


def test_without_either(lab, demo):
    # The machine's hugepages are not this test's to take away, so it hides them.
    meminfo = lab.dir / "meminfo"
    meminfo.write_text(re.sub(r"(HugePages_\w+: +)\d+", r"\g<1>0",
                              Path("/proc/meminfo").read_text()))
    output = demo("/nonexistent", ["unshare", "--mount", "sh", "-ec",
                                   'mount --bind "$0" /proc/meminfo; exec "$@"', meminfo])
    assert "preloaded" in output
    assert "runs without them" in output


def test_two_linux_guests(lab):
    """Where there is a /dev/kvm, it is replaced by one on which no guest can boot."""
    before = set(Path("/tmp").glob("sluice-demo-*"))
    demo = lab.spawn("demo-vm", [
        "unshare", "--mount", "sh", "-ec",
        '[ ! -e /dev/kvm ] || mount --bind /dev/null /dev/kvm; exec "$0"',
        ROOT / "devtools/demo-vm"])
    assert demo.wait(timeout=280) == 0
    output = demo.log()
    assert "so QEMU emulates" in output
    assert "64 bytes from 10.0.0.2" in output
    sent, received = re.findall(r"(\d+) bytes with the hash (\w{16})", output)
    assert sent == received and int(sent[0]) == 32 << 20
    assert set(Path("/tmp").glob("sluice-demo-*")) <= before
