# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The back ends that can be compared, and where their programs are."""

import contextlib
import dataclasses
import os
import shlex
import shutil
import stat
import tempfile
from pathlib import Path

from . import BenchError
from .process import run

ROOT = Path(__file__).resolve().parents[2]
TESTPMD = Path("dpdk-testpmd")
PLUGIN = "librte_net_sluice.so"


@dataclasses.dataclass(frozen=True)
class Contender:
    label: str
    description: str
    core_cost: Path
    testpmd: Path = TESTPMD
    libraries: Path | None = None
    # The rest is set for Sluice only.
    build: Path | None = None
    plugin: Path | None = None

    @property
    def max_regions(self) -> int:
        return 509 if self.plugin else 8

    def environment(self) -> list[str]:
        """What goes in front of a command line."""
        return ["env", f"LD_LIBRARY_PATH={self.libraries}"] if self.libraries else []

    def eal_options(self) -> list[str]:
        return ["-d", str(self.plugin)] if self.plugin else []


def built(path: Path) -> Path:
    if not path.exists():
        raise BenchError(f"{path} is missing; run make")
    return path


def program(build: Path, name: str) -> Path:
    return built(build / "app" / "bench" / name)


def _eal_trusts(directory: Path) -> bool:
    """EAL loads no driver from below a world-writable directory, such as /tmp."""
    directory = directory.resolve()
    return not any(path.stat().st_mode & stat.S_IWOTH for path in (directory, *directory.parents))


def _loadable(plugin: Path, cleanup: contextlib.ExitStack) -> Path:
    plugin = plugin.resolve()
    if _eal_trusts(plugin.parent):
        return plugin
    for place in (os.environ.get("XDG_RUNTIME_DIR"), "/run", os.environ.get("HOME")):
        if place and os.access(place, os.W_OK) and _eal_trusts(Path(place)):
            private = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="bench-", dir=place))
            return Path(shutil.copy(plugin, private))
    raise BenchError(f"EAL will not load {plugin} from below a world-writable directory, and "
                     "there is no other place for a copy; set XDG_RUNTIME_DIR to a private one")


def _revision() -> str:
    try:
        return run("git", "-C", ROOT, "describe", "--always", "--dirty").strip()
    except BenchError:
        return "of unknown revision"


def stock(build: Path) -> Contender:
    version = run("pkg-config", "--modversion", "libdpdk").strip()
    return Contender("stock", f"net_vhost of the installed DPDK {version}",
                     program(build, "core-cost"))


def sluice(build: Path, cleanup: contextlib.ExitStack) -> Contender:
    return Contender("Sluice", f"Sluice {_revision()}", program(build, "core-cost"),
                     libraries=build / "lib", build=build,
                     plugin=_loadable(built(build / PLUGIN), cleanup))


def _find(directory: Path, *patterns: str) -> Path:
    for pattern in patterns:
        for path in directory.glob(pattern):
            return path
    raise BenchError(f"{directory} has no {Path(patterns[0]).name}; --peer takes the prefix of an "
                     "installed DPDK, or a build directory of Sluice")


def _other_dpdk(prefix: Path, cleanup: contextlib.ExitStack) -> Contender:
    """Compile core-cost against another DPDK, with that DPDK's own compiler flags."""
    package = _find(prefix, "lib*/pkgconfig/libdpdk.pc", "lib/*/pkgconfig/libdpdk.pc")
    pkg_config = ["env", f"PKG_CONFIG_PATH={package.parent}", "pkg-config", "libdpdk"]
    version = run(*pkg_config, "--modversion").strip()
    flags = shlex.split(run(*pkg_config, "--cflags", "--libs"))
    core_cost = Path(cleanup.enter_context(tempfile.TemporaryDirectory())) / "core-cost"
    sources = [ROOT / "app" / "bench" / name for name in ("core_cost.c", "ports.c")]
    run(*shlex.split(os.environ.get("CC", "cc")), "-O3", "-o", core_cost, *sources, *flags)
    march = "".join(f", {flag}" for flag in flags if flag.startswith("-march="))
    return Contender(f"DPDK {version}", f"net_vhost of DPDK {version}{march}", core_cost,
                     testpmd=_find(prefix, "bin/dpdk-testpmd"), libraries=package.parents[1])


def peer(directory: Path, build: Path, cleanup: contextlib.ExitStack) -> Contender:
    if not (directory / PLUGIN).exists():
        return _other_dpdk(directory, cleanup)
    return dataclasses.replace(sluice(directory, cleanup), label="other build",
                               description=f"the build of Sluice in {directory}",
                               core_cost=program(build, "core-cost"))
