# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The back end is killed and started again under a guest with a split and a packed NIC."""

import re

import pytest

from harness import Lab, wait_until
from harness.memory import PackedRing
from harness.rig import PACKED, SPLIT, Rig

TRANSMIT_RING = 1


@pytest.fixture(scope="module", params=[7, 10], ids="qemu{}".format)
def rig(request):
    with Lab() as lab:
        # Both socket roles at once.
        nics = [{**layout, "server": server} for server in (False, True)
                for layout in (SPLIT, PACKED)]
        yield Rig(lab, nics + [{**PACKED, "indirect_desc": "off"}], qemu=request.param)


def restart(rig):
    rig.start_back_end()
    rig.back_end.start()
    for link in rig.links:
        rig.back_end.wait_link(link.port)
    rig.wait_carrier()


def test_qemu_punches_a_hole_in_a_packed_ring(rig):
    """QEMU completes a waiting buffer at the position that it last gave the back end."""
    guest, link = rig.guest, rig.links[1]
    ring = PackedRing(guest, 1, TRANSMIT_RING)

    def near_the_end_of_an_odd_lap():
        guest.run(f"ping -q -A -c 24 {link.host_address}", check=False)
        return re.fullmatch("u{160,}U{8,}", ring.picture())

    def queue_more():
        guest.run(f"ping -q -c 40 -i 0.001 -w 1 {link.host_address}", check=False)
        return ring.picture().startswith("AAAA")

    # The ring started at slot 0 of an even lap. Let frames wait on either side of that.
    wait_until(near_the_end_of_an_odd_lap, "the ring to come round")
    rig.back_end.cmd("stop")
    wait_until(queue_more, "frames to wait in the next lap")
    rig.back_end.kill()
    wait_until(lambda: re.fullmatch("UA+u+a+", ring.picture()), "QEMU to complete slot 0")

    restart(rig)
    with rig.traffic([link]):
        pass


def test_traffic_resumes_after_sigkill(rig):
    with rig.traffic():
        for _ in range(2):
            rig.assert_unharmed()
            rig.back_end.kill()
            rig.wait_carrier(up=False)
            restart(rig)
            rig.wait_progress()
