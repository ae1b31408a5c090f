# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Where the sources, the build and the download cache are."""

import os
from pathlib import Path

from process import Failure

ROOT = Path(__file__).resolve().parents[1]
BUILD = Path(os.environ.get("SLUICE_BUILD", ROOT / "build")).resolve()
CACHE = Path(os.environ.get("SLUICE_CACHE", ROOT / "build" / "cache")).resolve()


def built(name: str) -> Path:
    """Return the path of a build product, which must exist."""
    path = BUILD / name
    if not path.exists():
        raise Failure(f"{path} is missing; run make, or set SLUICE_BUILD")
    return path
