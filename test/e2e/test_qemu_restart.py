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


def advance(guest, link, ring):
    """Send until the ring nears the end of an odd lap, just short of where it started."""
    def there():
        guest.run(f"ping -q -A -c 24 {link.host_address}", check=False)
        return re.fullmatch("u{160,}U{8,}", ring.picture())

    wait_until(there, "the ring to come round")


def overfill(guest, link, ring):
    """Queue frames into the next lap. They are long enough to need several descriptors each."""
    def there():
        guest.run(f"ping -q -c 30 -i 0.001 -w 1 -s 30000 -p ff {link.host_address}", check=False)
        return ring.picture().startswith("AAAA")

    guest.run(f"ip link set {link.dev} mtu 60000")
    wait_until(there, "frames to wait in the next lap")
    guest.run(f"ip link set {link.dev} mtu 1500")


def test_qemu_punches_a_hole_in_a_packed_ring(rig):
    """QEMU completes a waiting buffer at the position that it last gave the back end."""
    # One ring with indirect tables and one with chains.
    rings = {rig.links[index]: PackedRing(rig.guest, index, TRANSMIT_RING) for index in (1, 4)}
    for link, ring in rings.items():
        advance(rig.guest, link, ring)
    rig.back_end.cmd("stop")
    for link, ring in rings.items():
        overfill(rig.guest, link, ring)
    rig.back_end.kill()
    wait_until(lambda: all(re.fullmatch("UA+u*a+", ring.picture()) for ring in rings.values()),
               "QEMU to complete slot 0")

    restart(rig)
    # The rest of a chain, taken for a frame, would be counted as a bad offload header.
    with rig.traffic(list(rings)):
        pass


def test_traffic_resumes_after_sigkill(rig):
    with rig.traffic():
        for _ in range(2):
            rig.assert_unharmed()
            rig.back_end.kill()
            rig.wait_carrier(up=False)
            restart(rig)
            rig.wait_progress()
