# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Sluice as make install leaves it, in a mount namespace of its own."""

import json
import os
import shlex
from pathlib import Path

from .paths import BUILD, ROOT
from .system import output_of


class Installation:
    """Staged with DESTDIR. Under the command `inside` it is at its prefix, with no build."""

    def __init__(self, lab):
        stage = lab.dir / "stage"
        output_of("env", "-u", "MAKEFLAGS", "make", "-C", ROOT,
                  f"BUILD={os.path.relpath(BUILD, ROOT)}", "install", f"DESTDIR={stage}")
        options = json.loads((BUILD / "meson-info/intro-buildoptions.json").read_text())
        options = {option["name"]: option["value"] for option in options}
        project = json.loads((BUILD / "meson-info/intro-projectinfo.json").read_text())
        self.version = project["version"]
        self.prefix, self.libdir = Path(options["prefix"]), options["libdir"]
        assert self.prefix != Path("/usr"), "these tests cover the prefix; configure another"
        self.lib = self.prefix / self.libdir
        self.staged = stage / self.prefix.relative_to("/")
        holder = lab.spawn("mounts", [
            "unshare", "--mount", "sh", "-ec",
            'mount -t tmpfs gone "$3"; mount --bind "$1" "$2"; echo ready; exec cat',
            "sh", self.staged, self.prefix, BUILD])
        holder.expect("ready")
        self.inside = ["nsenter", f"--mount=/proc/{holder.pid}/ns/mnt", "env", "-u",
                       "LD_LIBRARY_PATH", "PATH=/usr/bin", f"PKG_CONFIG_PATH={self.lib}/pkgconfig",
                       f"GCOV_PREFIX={lab.dir}"]

    def compile(self, package, sources, output, *options, static=False):
        """Build a program with pkg-config's flags, and return the command that runs it."""
        flags = output_of(*self.inside, "pkg-config", *(["--static"] if static else []), "--cflags",
                          "--libs", package)
        # The run path stands in for ldconfig. Not every compiler passes --as-needed by itself.
        output_of(*self.inside, "cc", "-Wall", "-Werror", "-Wl,--no-as-needed", *options, *sources,
                  "-o", output, *shlex.split(flags), f"-Wl,-rpath,{self.lib}",
                  *(["-lgcov"] if static and os.environ.get("SLUICE_COVERAGE") else []))
        return [*self.inside, output]
