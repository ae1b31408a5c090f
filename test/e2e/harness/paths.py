# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Where the sources, the build and the download cache are."""

import functools
import os
import re
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("SLUICE_BUILD", ROOT / "build")).resolve()
CACHE = Path(os.environ.get("SLUICE_CACHE", ROOT / "build" / "cache")).resolve()


def built(name):
    """Return the path of a build product, which must exist."""
    path = BUILD / name
    assert path.exists(), f"{path} is missing; run make, or set SLUICE_BUILD"
    return path


@functools.cache
def sanitizer_runtime():
    """Return the paths of ASan's library: one if the build uses it, or else none."""
    needed = subprocess.check_output(["ldd", built("lib/libsluice.so")], text=True)
    return re.findall(r"=> (\S*/libasan\S*)", needed)


def preloading(*names):
    """Return the words to put before a stock program that loads Sluice, or preloads these products.

    A sanitizer's library has to come before all others.
    """
    libraries = [*sanitizer_runtime(), *(str(built(name)) for name in names)]
    return ["env", "LD_PRELOAD=" + ":".join(libraries)] if libraries else []
