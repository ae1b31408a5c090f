# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The back ends that can be compared, and where their files are."""

import contextlib
import dataclasses
import os
import shutil
import stat
import tempfile
from pathlib import Path

from process import Failure

from .machine import output_of

PLUGIN = "librte_net_sluice.so"


@dataclasses.dataclass(frozen=True)
class Contender:
    label: str
    description: str
    driver: str
    library: Path  # The driver's, in a place from which EAL loads it.
    build: Path | None = None  # Sluice's only.
    devargs: tuple[str, ...] = ()

    def variant(self, label: str, *devargs: str) -> "Contender":
        return dataclasses.replace(self, label=label, devargs=(*self.devargs, *devargs))

    def environment(self) -> dict[str, str]:
        """Make a plugin use its own build's libsluice, wherever that build has been moved."""
        if self.build is None:
            return {}
        paths = [str(self.build / "lib"), os.environ.get("LD_LIBRARY_PATH", "")]
        return {"LD_LIBRARY_PATH": ":".join(filter(None, paths))}


def built(path: Path) -> Path:
    if not path.exists():
        raise Failure(f"{path} is missing; run make")
    return path


def _eal_trusts(directory: Path) -> bool:
    """EAL loads no driver from below a world-writable directory, such as /tmp."""
    directory = directory.resolve()
    return not any(path.stat().st_mode & stat.S_IWOTH for path in (directory, *directory.parents))


def _loadable(plugin: Path, cleanup: contextlib.ExitStack) -> Path:
    plugin = plugin.resolve()
    if _eal_trusts(plugin.parent):
        return plugin
    for place in (os.environ.get("XDG_RUNTIME_DIR"), os.environ.get("HOME"), "/var/lib"):
        if place and os.access(place, os.W_OK) and _eal_trusts(Path(place)):
            private = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="bench-", dir=place))
            return Path(shutil.copy(plugin, private))
    raise Failure(f"EAL will not load {plugin} from below a world-writable directory, and "
                  "there is no other place for a copy; set XDG_RUNTIME_DIR to a private one")


def _revision(build: Path) -> str:
    try:
        return output_of("git", "-C", build, "describe", "--always", "--dirty").strip()
    except Failure:
        return "of unknown revision"


def stock() -> Contender:
    version, libdir = (output_of("pkg-config", query, "libdpdk").strip()
                       for query in ("--modversion", "--variable=libdir"))
    return Contender("stock", f"net_vhost of DPDK {version}", "net_vhost",
                     Path(libdir) / "librte_net_vhost.so")


def sluice(path: Path, devargs: str, cleanup: contextlib.ExitStack) -> Contender:
    """`path` is a build directory, or a plugin in one."""
    plugin = built(path / PLUGIN if path.is_dir() else path).absolute()
    build = next((each for each in plugin.parents if (each / "build.ninja").exists()),
                 plugin.parent)
    description = f"Sluice {_revision(build)}{f' with {devargs}' if devargs else ''}"
    return Contender("Sluice", description, "net_sluice", _loadable(plugin, cleanup), build,
                     (devargs,) if devargs else ())
