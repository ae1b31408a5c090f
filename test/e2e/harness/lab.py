# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The owner of everything that a test, or a module of tests, sets up."""

import contextlib
import itertools
import os
import shutil
import tempfile
from pathlib import Path

from .process import Process


class Lab(contextlib.ExitStack):
    """A scratch directory and the processes that use it; closing undoes both, newest first."""

    open_labs = []

    def __init__(self):
        super().__init__()
        # Not pytest's tmp_path: a socket address holds only 107 bytes.
        self.dir = Path(tempfile.mkdtemp(prefix="sluice-", dir="/tmp"))
        self.processes = []
        self._serial = itertools.count()
        if not os.environ.get("SLUICE_KEEP_LOGS"):
            self.callback(shutil.rmtree, self.dir)
        self.open_labs.append(self)
        self.callback(self.open_labs.remove, self)

    def unique_path(self, stem, suffix=""):
        return self.dir / f"{stem}{next(self._serial)}{suffix}"

    def socket(self):
        """Return a short, unused path for a Unix socket."""
        return str(self.unique_path("s", ".sock"))

    def spawn(self, name, argv, **options):
        return Process(self, name, argv, **options)

    def adopt(self, process):
        self.processes.append(process)
        self.callback(process.dispose)
