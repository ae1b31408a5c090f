# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""What the end-to-end tests share. Larger peers have modules of their own."""

from .dpdk import Testpmd, eal_args, plugin_args, plugin_path, vhost, virtio_user
from .lab import Lab
from .paths import BUILD, CACHE, ROOT, built, preloading
from .process import Process
from .system import Namespace, output_of, reserve_hugepages
from .wait import DEADLINE, wait_until

__all__ = [
    "BUILD", "CACHE", "DEADLINE", "ROOT", "Lab", "Namespace", "Process", "Testpmd", "built",
    "eal_args", "output_of", "plugin_args", "plugin_path", "preloading", "reserve_hugepages",
    "vhost", "virtio_user", "wait_until",
]
