# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Programs written for the stock driver and library, in each way that Sluice can get into them."""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import (CACHE, ROOT, Testpmd, built, eal_args, output_of, plugin_args, preloading,
                     vhost)
from harness.dpdk import POLLER_NICE
from harness.installation import Installation
from harness.peer import Peer, flawless
from harness.scripted import FrontEnd, check_echo

PROGRAMS = ROOT / "test/programs"


@pytest.fixture(scope="module")
def installed(module_lab):
    return Installation(module_lab)


def check_static(program):
    needed = re.findall(r"NEEDED +(\S+)", output_of("objdump", "-p", program))
    assert "libc.so.6" in needed
    assert [name for name in needed if re.search("rte_|sluice", name)] == []


def check_ports(lab, command, drivers, mode=()):
    """Run ethdev_echo with ports of these names. Each must have its driver, echo, and report."""
    paths = [lab.socket() for _ in drivers]
    vdevs = [f"--vdev={name},iface={path}" for name, path in zip(drivers, paths)]
    program = lab.spawn("ethdev-echo", [*command, *eal_args(lcores=1), *vdevs, "--", *mode],
                        nice=POLLER_NICE)
    program.expect("^listening")
    for port, (path, driver) in enumerate(zip(paths, drivers.values())):
        assert f"port {port} is {driver}\n" in program.log()
        with FrontEnd(path) as guest:
            for direction in "rx", "tx":
                program.expect(f"^port {port} {direction} queue 0 on")
            check_echo(guest)
            since = program.mark()
            guest.enable(guest.tx, False)
            program.expect(f"^port {port} rx queue 0 off", since)


@pytest.mark.parametrize("static", [False, True], ids=["shared", "static"])
def test_a_program_linked_to_the_driver(lab, installed, static):
    program = lab.dir / "ethdev-echo"
    command = installed.compile("sluice-pmd", [PROGRAMS / "ethdev_echo.c"], program, static=static)
    if static:
        check_static(program)
        assert b"net_vhost" in program.read_bytes(), "the stock driver is not beside it"
    check_ports(lab, command, dict.fromkeys(["eth_vhost0", "net_vhost1", "net_sluice2"],
                                            "net_sluice"))


@pytest.mark.parametrize("way", ["plugin", "preload"])
def test_a_program_linked_to_the_stock_driver_hears_of_both_drivers_queues(lab, way):
    program = built("test/programs/ethdev-echo")
    command = [program, *plugin_args()] if way == "plugin" else \
        [*preloading("librte_net_sluice.so"), program]
    check_ports(lab, command, {"net_sluice0": "net_sluice", "eth_vhost1": "net_vhost"})


@pytest.mark.parametrize("mode", ["daemon", "helper"])
def test_a_program_that_forks(lab, mode):
    command = [built("test/programs/ethdev-echo"), *plugin_args()]
    check_ports(lab, command, {"net_sluice0": "net_sluice"}, [mode])


@pytest.mark.parametrize("static", [False, True], ids=["shared", "static"])
def test_a_program_linked_to_the_librte_vhost_layer(lab, installed, static):
    program, path = lab.dir / "vhost-echo", lab.socket()
    command = installed.compile("sluice-vhost", [PROGRAMS / "vhost_echo.c"], program,
                                "-DALLOW_EXPERIMENTAL_API", static=static)
    if static:
        check_static(program)
    echo = lab.spawn("vhost-echo", [*command, *eal_args(lcores=1), "--", path], nice=POLLER_NICE)
    echo.expect("^listening")
    with FrontEnd(path) as guest:
        echo.expect("^serving")
        check_echo(guest)
    assert "statistic rx_q0_bad_address_dropped" in echo.log(), "the stock library served it"


def test_the_archives_define_no_inner_names(installed):
    archives = list(installed.staged.rglob("*.a"))
    names = output_of("nm", "--defined-only", "--extern-only", "--just-symbols", *archives).split()
    assert "sluice_enqueue" in names
    public = r"sluice_|rte_pmd_sluice_|__wrap_rte_"
    assert [name for name in names if not re.match(public, name)] == []


def dpdk_source():
    """Return Debian's source of the installed DPDK, downloaded on first use."""
    version = output_of("dpkg-query", "-W", "-f", "${source:Version}", "dpdk-dev")
    tree = CACHE / f"dpdk-{version}"
    if not tree.exists():
        unpacked = f"{tree}.{os.getpid()}"
        output_of(ROOT / "devtools/private-apt", "source", f"dpdk={version}", unpacked)
        os.rename(unpacked, tree)
    return tree


def compile_testpmd(directory):
    """Leave the objects that a build of DPDK has in app/dpdk-testpmd.p, and return them."""
    tree = dpdk_source()
    sources = [*tree.glob("app/test-pmd/*.c"), *tree.glob("drivers/net/mlx5/mlx5_testpmd.c")]
    flags = ["-D_GNU_SOURCE", "-DALLOW_EXPERIMENTAL_API",
             *output_of("pkg-config", "--cflags", "libdpdk").split(),
             *(f"-I{tree / path}"
               for path in ("app/test-pmd", "drivers/net/mlx5", "lib/eal/linux/include"))]
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        list(pool.map(lambda source: output_of("cc", "-c", source, *flags, cwd=directory), sources))
    return sorted(directory.glob("*.o"))


def test_a_static_testpmd(lab, installed):
    """Its objects are linked anew, as docs/install.md has it."""
    program, path = lab.dir / "dpdk-testpmd", lab.socket()
    installed.compile("sluice-pmd", compile_testpmd(lab.dir), program, static=True)
    check_static(program)
    host = Testpmd(lab, [vhost(path)], plugin=False, prefix=["env", f"PATH={lab.dir}:/usr/bin"])
    assert "Driver name: net_sluice" in host.cmd("show port info 0")
    host.start()
    guest = Peer(lab, path)
    host.wait_link()
    guest.stream(1, 1000, window=64)
    assert guest.wait_received(1, 1000) == flawless(1000)
    host.quit()


@pytest.mark.parametrize("ours, stock", [("librte_net_sluice.so", "librte_net_vhost.so"),
                                         ("libsluice-vhost-compat.so", "librte_vhost.so")])
def test_borrowed_names_have_the_version_of_dpdks_own(ours, stock):
    def versions(library):
        listing = output_of("nm", "--dynamic", "--defined-only", library)
        return set(re.findall(r"@@(DPDK_\d+)$", listing, re.M))

    libdir = Path(output_of("pkg-config", "--variable=libdir", "libdpdk").strip())
    assert versions(built(ours)) == {min(versions(libdir / stock))}
