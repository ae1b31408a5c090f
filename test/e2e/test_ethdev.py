# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The driver and the librte_vhost layer as programs see them. Most checks are in test/ethdev."""

import re
import subprocess
from pathlib import Path

from harness import Testpmd, built, eal_args, plugin_args, vhost, virtio_user
from harness.paths import preloading
from harness.scripted import Feature, FrontEnd, make_frames


def run_cmocka(lab, program, prefix=()):
    argv = [*prefix, built(f"test/ethdev/{program}"), *eal_args(lcores=1), "--", lab.socket()]
    process = lab.spawn(program, argv)
    status = process.wait(timeout=280)
    assert status == 0, "\n".join(re.findall(r"^\[ +(?:ERROR|LINE|FAILED).*", process.log(), re.M))
    assert "[  PASSED  ]" in process.log()
    return process.log()


def test_ethdev_operations(lab):
    run_cmocka(lab, "test-driver")


def test_librte_vhost_api(lab):
    preload = preloading("libsluice-vhost-compat.so")
    assert "rte_vhost_vring_call_nonblock() is not supported" in \
        run_cmocka(lab, "test-vhost-compat", preload)


def output_of(*argv):
    return subprocess.run(argv, check=True, capture_output=True, text=True).stdout


def test_no_device_id_or_path_reaches_librte_vhost():
    flags = output_of("pkg-config", "--cflags-only-I", "libdpdk").split()
    headers = [path for flag in flags for path in Path(flag[2:]).glob("rte_v[hd][op][sa]*.h")]
    pattern = r"^(?:\w[\w ]* \**)?(rte_\w+)\((?:int vid|const char \*path)\b"
    wanted = {name for header in headers for name in re.findall(pattern, header.read_text(), re.M)}
    defined = output_of("nm", "--dynamic", "--defined-only", built("libsluice-vhost-compat.so"))
    assert len(wanted) > 60
    assert wanted - set(re.findall(r" T (\w+)", defined)) == set()


def test_every_stock_xstat_is_there(lab):
    names = {}
    for plugin in (False, True):
        socket = lab.socket()
        back_end = Testpmd(lab, [vhost(socket)], plugin=plugin)
        # The stock driver lists nothing without a guest.
        Testpmd(lab, [virtio_user(socket)], plugin=False)
        back_end.wait_link()
        names[plugin] = set(back_end.xstats())
    assert "tx_q0_guest_notifications" in names[False]
    assert names[False] - names[True] == set()


def test_port_is_small_and_bursts_allocate_only_mbufs(lab):
    frames = make_frames([64, 1514, 60, 5000] * 50) * 6
    sockets = [lab.socket() for _ in range(3)]
    program = lab.spawn("footprint", [built("test/ethdev/footprint"), *eal_args(lcores=1),
                                      *plugin_args(), "--", len(frames), *sockets])
    for port, socket in enumerate(sockets):
        program.expect(f"port {port} listens")
        guest = lab.enter_context(FrontEnd(socket, size=1024, packed=port == 2,
                                           extra=Feature.IN_ORDER))
        for first in range(0, len(frames), 200):
            batch = frames[first:first + 200]
            for frame in batch:
                guest.send(frame)
            assert guest.receive(len(batch)) == batch
        held, in_setup, in_bursts = map(int, program.expect(
            rf"port {port} holds (-?\d+) bytes; allocations: (\d+) in set-up, (\d+) in").groups())
        assert in_setup > 0 and in_bursts == 0
        # The first port also pays for the control thread and its stack.
        assert port == 0 or 0 < held <= 256 * 1024
