# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The project's own checks fail when they should."""

import os
import re
import shutil
import subprocess

import pytest

from harness import ROOT, Lab, built, output_of


def tool(name, *args, root=ROOT, **env):
    return subprocess.run([root / "devtools" / name, *args], env={**os.environ, **env}, text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def write(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.parametrize("layer, include, allowed", [
    ("lib/net", '"ring.h"', True),
    ("lib/memory", '"ring.h"', False),
    ("lib/memory", '"../vring/ring.h"', False),
    ("lib/vring", "<rte_mbuf.h>", False),
    ("drivers/net/sluice", "<sluice.h>", True),
    ("drivers/net/sluice", "<private.h>", False),
    ("drivers/net/sluice", "<rte_vhost.h>", False),
    ("app/switch", "<private.h>", False),
    ("lib/net", '"zero_copy/loan.h"', True),
    ("lib/net/zero_copy", '"datapath/queue.h"', True),
    ("lib/net/datapath", '"sluice.h"', True),
    ("lib/net/datapath", '"zero_copy/loan.h"', False),
    ("lib/net/datapath", '"private.h"', False),
])
def test_layer_order(tmp_path, layer, include, allowed):
    for header in ("lib/vring/ring.h", "lib/net/sluice.h", "lib/net/private.h",
                   "lib/net/zero_copy/loan.h", "lib/net/datapath/queue.h"):
        write(tmp_path / header)
    write(tmp_path / layer / "a.c", f"#include {include}\n")
    done = tool("check-layers", tmp_path)
    complaint = f"{layer}/a.c:1: {layer} must not include {include[1:-1]}\n"
    assert (done.returncode, done.stdout) == ((0, "") if allowed else (1, complaint))


@pytest.mark.parametrize("size", [3, 4])
def test_circles_of_modules(tmp_path, size):
    for n in range(size):
        write(tmp_path / f"app/switch/cli/m{n}.h")
        write(tmp_path / f"app/switch/cli/m{n}.c", f'#include "m{(n + 1) % size}.h"\n')
    done = tool("check-layers", tmp_path)
    assert (done.returncode, "in a circle" in done.stdout) == ((0, False), (1, True))[size > 3]


def test_a_folder_needs_a_place_in_its_layer(tmp_path):
    write(tmp_path / "lib/net/misc/a.c", "#include <stdio.h>\n")
    assert "has no place in the order of lib/net" in tool("check-layers", tmp_path).stdout


@pytest.mark.parametrize("version_map, complaint", [
    ("V { global: one; local: *; };", ""),
    ("V { global: one; two; local: *; };", "exports two, which no public header declares"),
    ("V { local: *; };", "does not export one"),
    ("{ global: one; local: *; };", "exports one without a version"),
])
def test_exports(tmp_path, version_map, complaint):
    header = write(tmp_path / "a.h", "/* int two(void); */\nint *one(int a,\n\tint b);\n")
    source = write(tmp_path / "a.c", "void one(void) {}\nvoid two(void) {}\n")
    subprocess.run(["cc", "-shared", "-o", tmp_path / "a.so", source,
                    f"-Wl,--version-script={write(tmp_path / 'map', version_map)}"], check=True)
    done = tool("check-exports", tmp_path / "a.so", header)
    assert (done.returncode, done.stdout) == ((1, f"a.so {complaint}\n") if complaint else (0, ""))


@pytest.mark.parametrize("tests, tally", [
    ("def test_a(): pass", "1 passed, 0 failed"),
    ("def test_a(): pass\ndef test_b(): assert False", "1 passed, 1 failed"),
    ("def test_a(): pytest.skip()", "0 passed, 1 failed"),
    ("@pytest.mark.timeout(0.1)\ndef test_a(): signal.pause()", "0 passed, 1 failed"),
    ("def test_a(): os._exit(0)", "0 passed, 1 failed"),
    ("", "0 passed, 1 failed"),
], ids=["pass", "fail", "skip", "hang", "vanish", "empty"])
def test_the_tally_is_true(tmp_path, tests, tally):
    write(tmp_path / "test/e2e/test_a.py", f"import os, pytest, signal\n{tests}\n")
    (tmp_path / "devtools").mkdir()
    for name in "devtools/run-tests", "pytest.ini":
        shutil.copy(ROOT / name, tmp_path / name)
    done = tool("run-tests", "e2e", root=tmp_path, SLUICE_BUILD=str(tmp_path))
    assert done.stdout.splitlines()[-1] == tally
    assert (done.returncode == 0) == tally.endswith(" 0 failed")


@pytest.mark.parametrize("body, report", [
    ("char *p = malloc(1); free(p); return *p;", "heap-use-after-free"),
    ("return 1 << (31 + argc);", "shift exponent"),
    ("RTE_VERIFY(argc == 0);", 'assert "argc == 0" failed'),
], ids=["asan", "ubsan", "assertion"])
def test_a_finding_fails_a_test_that_does_not_look(tmp_path, body, report):
    source = write(tmp_path / "a.c", "#include <stdlib.h>\n#include <rte_debug.h>\n"
                   f"int main(int argc, char **argv) {{ {body} }}")
    output_of("cc", "-fsanitize=address,undefined", source, "-o", tmp_path / "a",
              *output_of("pkg-config", "--cflags", "--libs", "libdpdk").split())
    with pytest.raises(AssertionError, match=report), Lab() as lab:
        lab.spawn("faulty", [tmp_path / "a"], cwd=tmp_path).wait()


DRIVER_HEADERS = ["drivers/bus/vdev/bus_vdev_driver.h", "lib/eal/include/bus_driver.h",
                  "lib/eal/include/dev_driver.h", "lib/ethdev/ethdev_driver.h",
                  "lib/ethdev/ethdev_vdev.h"]


def dpdk_tree(directory, version):
    for name in "VERSION", *DRIVER_HEADERS:
        write(directory / name, f"{version}\n")
    return directory


@pytest.mark.parametrize("installed, cached, archive, chosen", [
    ("24.11.8", [], ["24.11.9-1", "24.11.8-0+deb13u1"], "24.11.8"),
    ("24.11.8", ["24.11.0"], ["24.11.8-1"], "24.11.8"),
    ("24.11.0", [], ["24.11.1-1", "24.11-2"], "24.11.0"),
    ("24.11.1", [], ["24.11.1-1-dropped", "24.11.10-1", "24.11.9-1", "25.11-1"], "24.11.10"),
    ("24.11.8", ["24.11.0", "25.11.0"], ["24.11.8-1-dropped"], "24.11.0"),
    ("24.11.8", ["24.07.0"], ["24.11.8-1-dropped", "25.11-1"], None),
], ids=["exact", "exact_first", "first_update", "other_update", "cached_update", "none"])
def test_whose_driver_headers_are_taken(tmp_path, installed, cached, archive, chosen):
    """A script stands in for the archive, which lists packages that it has dropped."""
    write(tmp_path / "devtools/private-apt", f"""#!/bin/sh
        [ $1 = versions ] && exec printf '%s\\n' {" ".join(archive)}
        exec cp -r {tmp_path}/$2 $3""").chmod(0o755)
    shutil.copy(ROOT / "devtools/dpdk-headers", tmp_path / "devtools")
    for package in archive:
        if not package.endswith("dropped"):
            version = package.partition("-")[0]
            dpdk_tree(tmp_path / f"dpdk={package}", version + ".0" * (version.count(".") == 1))
    options = {"root": tmp_path, "SLUICE_CACHE": str(tmp_path / "cache")}
    for version in cached:
        assert tool("dpdk-headers", "keep", dpdk_tree(tmp_path / version, version),
                    **options).returncode == 0

    done = tool("dpdk-headers", "get", installed, tmp_path / "out", **options)
    if chosen:
        assert done.stdout == (tmp_path / "out/ethdev_driver.h").read_text() == f"{chosen}\n"
    else:
        assert done.returncode == 1
        assert "--branch v24.11 " in done.stdout and "dpdk-headers keep dpdk-24.11" in done.stdout


@pytest.mark.parametrize("listed, holder, found", [
    ("", "file:/debian/ ", True),
    ("", "file:/debian-security ", True),
    ("file:/fixes/ $VERSION_CODENAME-security", "file:/fixes/ ", True),
    ("", "file:/elsewhere/ ", False),
], ids=["main", "unlisted_security", "listed_security", "nowhere"])
def test_a_source_package_is_sought_in_both_archives(tmp_path, listed, holder, found):
    """A script stands in for apt, which tries only the first archive that it is given."""
    write(tmp_path / "bin/apt-get", f"""#!/bin/sh
        . /etc/os-release
        case $* in
        indextargets*) printf '%s\\n' "file:/debian/ $VERSION_CODENAME" "{listed}" |
            awk '{{ print $0, $2 }}' ;;
        *--only-source*) head -n 1 $(dirname $2)/sources.list | grep '{holder}' && : >a.dsc ;;
        esac""").chmod(0o755)
    write(tmp_path / "bin/dpkg-source", '#!/bin/sh\n[ -f "$5" ] && mkdir "$6"').chmod(0o755)
    done = tool("private-apt", "source", "a=1", tmp_path / "a", SLUICE_CACHE=str(tmp_path),
                PATH=f"{tmp_path}/bin:{os.environ['PATH']}")
    assert (done.returncode == 0, (tmp_path / "a").is_dir()) == (found, found), done.stdout


@pytest.mark.parametrize("header, structure, member", [
    ("ethdev_driver.h", "rte_eth_dev", "enum rte_eth_dev_state state;"),
    ("ethdev_driver.h", "eth_dev_ops", "eth_dev_priv_dump_t eth_dev_priv_dump;"),
    ("ethdev_driver.h", "rte_eth_dev_data", "uint32_t dev_flags;"),
    ("dev_driver.h", "rte_device", "int numa_node;"),
])
def test_driver_headers_that_do_not_fit_are_found_out(tmp_path, header, structure, member):
    headers = shutil.copytree(built("dpdk-driver-headers"), tmp_path / "headers")
    text = " ".join(re.split(r"[ \t]+", (headers / header).read_text()))
    assert text.count(member) == 1
    (headers / header).write_text(text.replace(member, f"void *added; {member}"))
    output_of("cc", "-D_GNU_SOURCE", "-DALLOW_INTERNAL_API", "-DALLOW_EXPERIMENTAL_API",
              f"-I{headers}", ROOT / "config/driver_layout.c", "-o", tmp_path / "probe",
              *output_of("pkg-config", "--cflags", "--libs", "libdpdk").split(), "-lrte_bus_vdev")
    done = subprocess.run([tmp_path / "probe"], text=True, capture_output=True)
    assert (done.returncode, done.stdout) == (1, f"struct {structure} differs\n")
