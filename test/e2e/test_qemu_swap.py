# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The stock driver, Sluice and the stock driver again under one guest, as in docs/from-stock.md."""

import pytest

from harness import Testpmd, vhost
from harness.guest import Guest, Nic
from harness.rig import PACKED, SPLIT, Rig

NICS = [{**SPLIT, "server": False}, {**PACKED, "server": True}, {**PACKED, "indirect_desc": "off"},
        {"disable-modern": "on"}]


def take_over(rig, **options):
    rig.wait_carrier(up=False)
    rig.start_back_end(**options)
    rig.back_end.start()
    rig.wait_carrier()
    rig.wait_progress()


@pytest.mark.parametrize("qemu", [7, 10], ids="qemu{}".format)
def test_there_and_back(lab, qemu):
    rig = Rig(lab, NICS, stock=True, qemu=qemu)
    transfers = rig.start_transfers()
    rig.wait_progress()
    rig.back_end.kill()
    take_over(rig, more=",stock-offer=1")
    assert "Sluice takes this port" in rig.back_end.log()
    rig.assert_unharmed()

    # The stock driver takes a packed ring's position from QEMU, which learns it only at a stop.
    for index, link in enumerate(rig.links):
        if link.nic.properties.get("packed") == "on":
            rig.guest.qmp("set_link", name=f"net{index}", up=False)
    rig.back_end.quit()
    take_over(rig, stock=True)
    assert "Sluice" not in rig.back_end.log()
    for transfer in transfers:
        transfer.finish()
    rig.assert_unharmed()


def test_a_guest_with_private_memory_is_named_in_the_log(lab):
    nic = Nic(lab.socket())
    back_end = Testpmd(lab, [vhost(nic.socket)])
    guest = Guest(lab, [nic], share=False)
    guest.configure("10.0.0.1/24")
    back_end.expect("eth_vhost0: state: memory not shared.*share=on", 0)
