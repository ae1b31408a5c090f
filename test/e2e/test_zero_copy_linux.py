# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Linux's TCP waits for its buffers to come back, so a loan that is kept would stop it."""

from harness.dpdk import eal_args, plugin_args, vhost
from harness.guest import Guest, Nic
from harness.network import Transfer, checksum_errors
from harness.paths import built
from harness.rig import driver_complaints


def test_tcp_flows_through_an_application_that_keeps_mbufs(lab):
    sockets = [lab.socket(), lab.socket()]
    argv = [built("test/peer/keeper"), *eal_args(lcores=1), *plugin_args()]
    for port, path in enumerate(sockets):
        argv += ["--vdev", vhost(path, port, zero_copy=1)]
    keeper = lab.spawn("keeper", argv)
    keeper.expect("^ready$")
    guests = [Guest(lab, [Nic(path, packed=packed)], name=f"packed-{packed}-", wait=False)
              for path, packed in zip(sockets, ("off", "on"))]
    for side, guest in enumerate(guests):
        guest.wait_boot()
        guest.configure(f"10.0.0.{side + 1}/24")
        assert "EVENT_IDX" in guest.features()

    for sender, receiver in guests, guests[::-1]:
        Transfer(sender, receiver, receiver.addresses[4], 3_000_000).finish()

    keeper.send("")
    frames, lent = map(int, keeper.expect(r"^ok (\d+) (\d+)$").groups())
    assert frames > 4 * 1024 and lent == 0
    assert keeper.log().count("the application keeps mbufs") == len(guests)
    for guest in guests:
        assert not checksum_errors(guest) and not driver_complaints(guest)
