# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The scripted front end of test/frontend, and a back end that echoes its frames."""

import sys

from .paths import ROOT

sys.path.append(str(ROOT / "test"))

from frontend import Feature, FrontEnd, NetHeader, Protocol, make_frame, make_frames  # noqa: E402

__all__ = ["Feature", "FrontEnd", "NetHeader", "Protocol", "make_frame", "make_frames"]
