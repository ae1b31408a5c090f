# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Where the sources and the build are. Importing this puts devtools/ on the module path."""

import functools
import re
import subprocess
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[3] / "devtools"))

from paths import BUILD, CACHE, ROOT, built  # noqa: E402

__all__ = ["BUILD", "CACHE", "ROOT", "built", "preloading", "sanitizer_runtime"]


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
