# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""DPDK's own tools, and other secondary processes, beside a testpmd with a Sluice port."""

import errno
import json
import os
import re
import shutil
import subprocess

import pytest

from harness import (DEADLINE, Lab, Process, Testpmd, built, plugin_args, plugin_path,
                     reserve_hugepages, vhost)
from harness.dpdk import POLLER_NICE
from harness.scripted import FrontEnd, make_frames


class SharingTestpmd(Testpmd):
    """A testpmd with what the harness otherwise turns off: shared memory and telemetry."""

    def __init__(self, lab, vdev, huge_dir, prefix, env):
        cpus = ",".join(map(str, sorted(os.sched_getaffinity(0))))
        argv = [*prefix, "stdbuf", "-oL", "dpdk-testpmd", "--lcores", f"(0-1)@({cpus})", "--no-pci",
                "--huge-dir", huge_dir, *plugin_args(), "--vdev", vdev, "--", "-i", "--no-mlockall",
                "--no-flush-rx", "--disable-link-check", "--total-num-mbufs=4096"]
        Process.__init__(self, lab, "testpmd", argv, env=env, nice=POLLER_NICE)
        self.cmd()


class Primary:
    """An echoing testpmd that secondary processes can join, and its guest."""

    def __init__(self, lab):
        self.lab = lab
        self.path = lab.socket()
        self.env = {"RUNTIME_DIRECTORY": str(lab.dir)}
        # Secondaries open the primary's hugepage files, which must not outlast the test.
        pages = lab.dir / "pages"
        pages.mkdir()
        mount = f'mount -t hugetlbfs none {pages} && echo ready && exec cat'
        holder = lab.spawn("mounts", ["unshare", "--mount", "sh", "-c", mount])
        holder.expect("ready")
        self.prefix = ["nsenter", f"--mount=/proc/{holder.pid}/ns/mnt"]
        vdev = vhost(self.path, zero_copy=1, linear_buffer=1)
        self.testpmd = SharingTestpmd(lab, vdev, pages, self.prefix, self.env)
        self.testpmd.start()
        self.guest = lab.enter_context(FrontEnd(self.path, packed=True))

    def echo(self, frames):
        for frame in frames:
            self.guest.send(frame)
        assert self.guest.receive(len(frames)) == frames
        self.guest.flush()

    def spawn(self, *argv, **options):
        return self.lab.spawn(os.path.basename(argv[0]), [*self.prefix, *argv], env=self.env,
                              **options)

    def run(self, *argv):
        process = self.spawn(*argv)
        assert process.wait() == 0
        return process.log()

    def telemetry(self, *commands):
        done = subprocess.run(["/usr/bin/python3", "/usr/bin/dpdk-telemetry.py"], check=True,
                              input="\n".join(commands) + "\n", capture_output=True, text=True,
                              env={**os.environ, **self.env}, timeout=DEADLINE)
        replies = [json.loads(line) for line in done.stdout.splitlines()]
        assert len(replies) == len(commands), done.stdout
        return [value for reply in replies for value in reply.values()]


@pytest.fixture(scope="module")
def shared_primary():
    with reserve_hugepages(96), Lab() as lab:
        yield Primary(lab)


@pytest.fixture
def primary(shared_primary):
    """With counters at zero. Whatever the test does, the port must still work afterwards."""
    shared_primary.echo(make_frames([64]))
    shared_primary.testpmd.cmd("stop", "start", "clear port xstats 0")
    yield shared_primary
    shared_primary.echo(make_frames([64, 1514]))


def test_pmdinfo():
    done = subprocess.run(["/usr/bin/python3", "/usr/bin/dpdk-pmdinfo.py", plugin_path()],
                          check=True, capture_output=True, text=True)
    [driver] = json.loads(done.stdout)
    assert driver["name"] == "net_sluice"
    assert {"iface=<path>", "legacy-ol-flags=<0|1>"} <= set(driver["params"].split())


def test_telemetry(primary):
    primary.echo(make_frames([100] * 3))
    primary.testpmd.wait_xstat("tx_good_packets", 3)
    ports, info, ring, region, xstats = primary.telemetry(
        "/sluice/list", "/sluice/info,0", "/sluice/ring,0,1", "/sluice/region,0,0",
        "/ethdev/xstats,0")
    assert ports == [0]
    assert (info["state"], info["path"], info["rings"]) == ("running", primary.path, 2)
    assert set(info["features"]) == {feature.name for feature in primary.guest.features}
    assert set(info["protocol_features"]) == {"MQ", "REPLY_ACK"}
    assert "IN_ORDER" in info["offered_features"]
    assert "linear-buffer" in info["copy_reason"]
    assert ring.items() >= {"direction": "dequeue", "layout": "packed", "size": 256, "started": 1,
                            "position": primary.guest.tx.base() & 0x7fff, "pending": 0}.items()
    shared = primary.guest.memory.regions[0]
    assert (int(region["guest_address"], 16), region["size"]) == (shared.guest_address, shared.size)
    assert xstats["rx_q0_size_65_127_packets"] == xstats["tx_size_65_to_127_packets"] == 3


def test_telemetry_refuses_bad_parameters(primary):
    commands = ["/sluice/info", "/sluice/info,1", "/sluice/info,x", "/sluice/info,65536",
                "/sluice/info,0,0", "/sluice/ring,0", "/sluice/ring,0,2", "/sluice/region,0,-1"]
    assert primary.telemetry(*commands) == [None] * len(commands)


def test_proc_info(primary):
    def proc_info(*options):
        return primary.run("dpdk-proc-info", "--no-pci", *plugin_args(), "--", *options)

    primary.echo(make_frames([100] * 5))
    primary.testpmd.wait_xstat("tx_good_packets", 5)
    assert re.search(r"RX-packets: 5 .*RX-bytes: +500 ", proc_info("--stats"))
    xstats = {name: int(value)
              for name, value in re.findall(r"^(\w+): (\d+)$", proc_info("--xstats"), re.M)}
    assert xstats == primary.testpmd.xstats()
    assert re.search(r"driver net_sluice.*Link up.*mempool mb_pool_0", proc_info("--show-port"),
                     re.S)
    proc_info("--xstats-reset")
    assert not any(primary.testpmd.xstats().values())


def test_proc_info_without_the_plugin_does_no_harm(primary):
    primary.run("dpdk-proc-info", "--no-pci", "--", "--stats")
    primary.run("dpdk-proc-info", "--no-pci", "--", "--stats-reset")


@pytest.mark.parametrize("plugin", [True, False], ids=["plugin", "stock_driver"])
def test_secondary_process_moves_no_packets(primary, plugin):
    frames = make_frames([64])
    primary.testpmd.cmd("stop")
    primary.guest.send(frames[0])
    log = primary.run(built("test/ethdev/secondary"), "--proc-type=secondary", "--no-pci",
                      "--lcores", f"5@{min(os.sched_getaffinity(0))}",
                      *(plugin_args() if plugin else []))
    primary.testpmd.cmd("start")
    assert primary.guest.receive() == frames
    refused = -errno.ENOTSUP
    assert {name: int(value) for name, value in re.findall(r"^(\w+)=(-?\d+)$", log, re.M)} == {
        "rx_burst": 0, "tx_burst": 0, "rx_descriptor_status": refused, "set_mtu": refused,
        "queue_stop": refused, "close": 0}


def test_dumpcap(primary):
    capture = primary.lab.unique_path("capture", ".pcapng")
    frames = make_frames([64, 200, 1514])
    # Both processes must number the mempool drivers alike, and Debian's testpmd links one in.
    libraries = subprocess.check_output(["ldd", shutil.which("dpdk-testpmd")], text=True)
    preload = ":".join(re.findall(r"=> (\S+/librte_mempool_\S+)", libraries))
    # dumpcap has no --no-pci.
    no_devices = primary.lab.unique_path("pci")
    no_devices.mkdir()
    dumpcap = primary.spawn("env", f"LD_PRELOAD={preload}", f"SYSFS_PCI_DEVICES={no_devices}",
                            "dpdk-dumpcap", "-i", "eth_vhost0", "-c", 2 * len(frames),
                            "-w", capture)
    dumpcap.expect("Packets captured")
    primary.echo(frames)
    assert dumpcap.wait() == 0
    assert [capture.read_bytes().count(frame) for frame in frames] == [2, 2, 2]
