# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""What a guest is made of: Debian's kernel, an initramfs, and a choice of QEMU."""

import fcntl
import functools
import lzma
import os
import re
import shlex
import shutil
import stat
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from paths import CACHE, ROOT, built
from process import Failure

NETWORK_MODULES = "virtio_pci", "virtio_net"

_XZ_MAGIC = b"\xfd7zXZ\x00"
_GUEST_PROGRAMS = "transfer", "xdp-pass"
_SYSTEM_PATH = f"{os.environ['PATH']}:/usr/sbin:/sbin"


def _output(*argv: object) -> str:
    words = [str(arg) for arg in argv]
    done = subprocess.run(words, capture_output=True, text=True)
    if done.returncode != 0:
        raise Failure(f"{shlex.join(words)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def _tool(name: str) -> str:
    path = shutil.which(name, path=_SYSTEM_PATH)
    if not path:
        raise Failure(f"{name} is not installed")
    return path


def _cached(name: str, build: Callable[[Path], None]) -> Path:
    """Return a directory of the cache. build() fills it once, however many runs ask at a time."""
    final = CACHE / name
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / f"{name}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not final.exists():
            partial = CACHE / f"{name}.partial"
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            build(partial)
            partial.rename(final)
    return final


def _apt(*args: str) -> str:
    return _output("env", f"SLUICE_CACHE={CACHE}", ROOT / "devtools/private-apt", *args).strip()


def _build_kernel(directory: Path, backports: bool) -> None:
    print(f"Downloading Debian's kernel for the guests into {CACHE}", file=sys.stderr)
    suite = ["--backports"] if backports else []
    depends = _apt("cache", *suite, "depends", "linux-image-amd64")
    package = re.findall(r"Depends: (\S+)", depends)[0]
    Path(_apt("unpack", *suite, f"{directory.name}.image", package)).replace(directory)
    (modules,) = directory.glob("lib/modules/*")
    for unused in "sound", "drivers/gpu", "drivers/media", "drivers/net/wireless", "drivers/scsi":
        shutil.rmtree(modules / "kernel" / unused)
    _output(_tool("depmod"), "-b", directory, modules.name)
    image = (directory / "boot" / f"vmlinuz-{modules.name}").read_bytes()
    # An emulated CPU takes seconds to unpack xz, and QEMU can boot the bare ELF file. The
    # backport is packed with zstd, which is quick.
    if not backports:
        image = lzma.LZMADecompressor().decompress(image[image.index(_XZ_MAGIC):])
    (directory / "vmlinux").write_bytes(image)


def kernel(backports: bool = False) -> Path:
    """Return Debian 12's own kernel (6.1), or its backport, which has UDP segmentation."""
    name = "guest-kernel-backports" if backports else "guest-kernel"
    return _cached(name, lambda directory: _build_kernel(directory, backports)) / "vmlinux"


@functools.cache
def _module_files(names: tuple[str, ...], backports: bool) -> list[Path]:
    """Return the files of these modules and of those they need, in the order of loading."""
    root = kernel(backports).parent
    (modules,) = root.glob("lib/modules/*")
    plan = _output(_tool("modprobe"), "--config", "/dev/null", "--dirname", root, "--set-version",
                   modules.name, "--show-depends", "--all", *names)
    return [Path(path) for path in dict.fromkeys(re.findall(r"^insmod (\S+)", plan, re.M))]


@functools.cache
def _programs() -> dict[str, str]:
    programs = [_tool("busybox"), _tool("ethtool")]
    needs = subprocess.run(["ldd", *programs], capture_output=True, text=True).stdout
    files = {library: library for library in re.findall(r"(/\S+) \(0x", needs)}
    files.update({f"/bin/{Path(program).name}": program for program in programs})
    # Below /lib, so that a guest may mount the host's /usr over its own.
    return {name.removeprefix("/usr"): path for name, path in files.items()}


def _cpio_entry(number: int, path: str, mode: int, data: bytes) -> bytes:
    name = path.lstrip("/").encode() + b"\0"
    fields = number, mode, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name), 0
    head = b"070701" + b"".join(b"%08x" % field for field in fields) + name
    return head + bytes(-len(head) % 4) + data + bytes(-len(data) % 4)


def write_initramfs(path: Path, modules: Sequence[str], files: Mapping[str, str | Path],
                    backports: bool = False) -> None:
    """Write an initramfs that loads `modules`. `files` maps its paths to the host's."""
    sources: dict[str, str | Path] = {
        "/init": ROOT / "test/guest/init", **_programs(), **files,
        **{f"/bin/{name}": built(f"test/guest/{name}") for name in _GUEST_PROGRAMS}}
    contents = {name: Path(source).read_bytes() for name, source in sources.items()}
    contents["/modules/order"] = b""
    for file in _module_files(tuple(modules), backports):
        name, data = file.name.removesuffix(".xz"), file.read_bytes()
        contents[f"/modules/{name}"] = data if name == file.name else lzma.decompress(data)
        contents["/modules/order"] += f"{name}\n".encode()
    directories = {str(parent) for name in contents for parent in Path(name).parents[:-1]}
    entries = [(name, stat.S_IFDIR | 0o755, b"")
               for name in sorted(directories | {"/dev", "/proc", "/sys", "/tmp"})]
    entries += [(name, stat.S_IFREG | 0o755, data) for name, data in contents.items()]
    entries.append(("TRAILER!!!", 0, b""))
    path.write_bytes(b"".join(_cpio_entry(n, *entry) for n, entry in enumerate(entries, 1)))


@functools.cache
def qemu_command(major: int) -> list[str]:
    """Return the start of a command line for Debian 12's own QEMU (7) or its backport (10)."""
    command = [_tool("qemu-system-x86_64")]
    if major == 10:
        usr = Path(_apt("unpack", "--backports", "qemu10",
                        "qemu-system-x86", "qemu-system-common", "qemu-system-data")) / "usr"
        command = ["env", f"QEMU_MODULE_DIR={usr}/lib/x86_64-linux-gnu/qemu",
                   f"{usr}/bin/qemu-system-x86_64", "-L", f"{usr}/share/qemu",
                   "-L", "/usr/share/seabios"]
    version = _output(*command, "--version")
    if f"version {major}." not in version:
        raise Failure(f"this needs Debian 12's QEMU {major}, but found {version}")
    return command
