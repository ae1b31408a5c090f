# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""A scripted vhost-user front end, with a virtio-net driver behind it.

FrontEnd is a whole well-behaved guest. Its parts, a Connection, a Memory and rings, are public
and check nothing that they send, so a test can also say what no real front end would.
"""

from .connection import Closed, Connection, Listener
from .device import DEFAULT_FEATURES, DEFAULT_PROTOCOL, FrontEnd
from .frames import NetHeader, Received, make_frame, make_frames
from .iommu import Iommu
from .memory import PAGE, Memory, Region, memfd
from .protocol import BackEndRequest, Feature, Protocol, Request
from .ring import Buffer, Desc, PackedRing, SplitRing

__all__ = [
    "DEFAULT_FEATURES", "DEFAULT_PROTOCOL", "PAGE", "BackEndRequest", "Buffer", "Closed",
    "Connection", "Desc", "Feature", "FrontEnd", "Iommu", "Listener", "Memory", "NetHeader",
    "PackedRing", "Protocol", "Received", "Region", "Request", "SplitRing", "make_frame",
    "make_frames", "memfd",
]
