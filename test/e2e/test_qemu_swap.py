# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The stock driver, Sluice and the stock driver again under one guest, as in docs/swap.md."""

import pytest

from harness import Testpmd, vhost, wait_until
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


def with_links_down(rig):
    for index, link in enumerate(rig.links):
        if link.nic.properties.get("packed") == "on":
            rig.guest.qmp("set_link", name=f"net{index}", up=False)
    rig.back_end.quit()
    take_over(rig, stock=True)


def wait_connected(rig, count):
    def connected():
        return sum(chardev["label"].startswith("chr")
                   and not chardev["filename"].startswith("disconnected:")
                   for chardev in rig.guest.qmp("query-chardev"))

    wait_until(lambda: connected() == count, f"{count} connections", interval=0.05)


def while_paused(rig):
    """QEMU 7.2 may abort if a guest sends on a packed ring whose link was taken down."""
    rig.guest.qmp("stop")
    rig.back_end.quit()
    wait_connected(rig, 0)
    rig.start_back_end(stock=True)
    rig.back_end.start()
    wait_connected(rig, len(rig.links))
    rig.guest.qmp("cont")
    rig.wait_carrier()
    rig.wait_progress()


@pytest.mark.parametrize("qemu, go_back", [(7, while_paused), (10, with_links_down)],
                         ids=["qemu7", "qemu10"])
def test_there_and_back(lab, qemu, go_back):
    rig = Rig(lab, NICS, stock=True, qemu=qemu)
    transfers = rig.start_transfers()
    rig.wait_progress()
    rig.back_end.kill()
    take_over(rig, more=",stock-offer=1")
    assert "Sluice takes this port" in rig.back_end.log()
    rig.assert_unharmed()

    # The stock driver takes a packed ring's position from QEMU, which learns it only at a stop.
    go_back(rig)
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
