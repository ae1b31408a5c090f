# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The demo, run by an ordinary user from a copy in /tmp."""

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
    shutil.copy(ROOT / "devtools/demo", lab.dir / "devtools")
    for name in "librte_net_sluice.so", "sluice-switch", "lib/libsluice.so.0":
        shutil.copy(built(name), lab.dir / "build")

    def run(home):
        before = set(Path("/tmp").glob("sluice-demo-*"))
        done = subprocess.run(
            [lab.dir / "devtools/demo"], user=NOBODY.pw_uid, group=NOBODY.pw_gid, extra_groups=[],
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
    output = demo("/nonexistent")
    assert "preloaded" in output
    # Hugepages that the machine's owner has set aside are not this test's to take away.
    if re.search(r"HugePages_Total: +0$", Path("/proc/meminfo").read_text(), re.M):
        assert "runs without them" in output
