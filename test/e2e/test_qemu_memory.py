# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Guests whose memory is hard to find: behind an IOMMU, or spread over many DIMMs."""

import re
from pathlib import Path

import pytest

from harness import wait_until
from harness.rig import PACKED, SPLIT, Rig

each_qemu = pytest.mark.parametrize("qemu", [7, 10], ids="qemu{}".format)
DIMM_SIZE = 128 << 20


def behind_iommu(lab, qemu, strict):
    translated = {"iommu_platform": "on", "ats": "on", "disable-legacy": "on"}
    return Rig(lab, [{**SPLIT, **translated}, {**PACKED, **translated}], {"iommu_support": 1},
               qemu=qemu, args=["-device", "intel-iommu,device-iotlb=on"],
               append=f"intel_iommu=on iommu.strict={int(strict)}")


def test_iommu_with_lazy_invalidation(lab):
    """Linux's default: soon after it has used any buffer, the guest takes all mappings away."""
    rig = behind_iommu(lab, 10, strict=False)
    for link in rig.links:
        assert rig.guest.read(f"/sys/class/net/{link.dev}/device/../iommu_group/type") == "DMA-FQ\n"
        report = rig.guest.run(f"ping -c 20 -i 0.2 -W 1 {link.host_address}", check=False)
        # A frame that comes just after a flush is handed back, and testpmd drops it.
        assert int(re.search(r"(\d+) packets received", report)[1]) >= 10, report
    with rig.traffic():
        pass


@each_qemu
def test_iommu(lab, qemu):
    # In strict mode the guest takes each buffer's mapping away as soon as it is used.
    rig = behind_iommu(lab, qemu, strict=True)
    for link in rig.links:
        assert "ACCESS_PLATFORM" in rig.guest.features(link.dev)
        assert rig.guest.read(f"/sys/class/net/{link.dev}/device/../iommu_group/type") == "DMA\n"
    with rig.traffic():
        # A stop empties the IOTLB, so even the rings have to be found again.
        rig.guest.qmp("stop")
        rig.guest.qmp("cont")
    for link in rig.links:
        stats = rig.back_end.xstats(link.port)
        for counter in "rx_q0_iotlb_hits", "rx_q0_iotlb_misses", "tx_q0_iotlb_hits":
            assert stats[counter] > 0


def mapped_dimms(rig):
    """Return the resident bytes of each DIMM-sized guest file that the back end has mapped."""
    pattern = r" (\d+) +/memfd:memory-backend.*\nSize: +(\d+) kB\n(?s:.*?)Rss: +(\d+)"
    dimms = {}
    maps = Path(f"/proc/{rig.back_end.pid}/smaps").read_text()
    for inode, size, resident in re.findall(pattern, maps):
        if int(size) << 10 == DIMM_SIZE:
            dimms[inode] = dimms.get(inode, 0) + (int(resident) << 10)
    return dimms


@each_qemu
def test_twelve_dimms_and_one_more(lab, qemu):
    args = []
    for index in range(12):
        args += ["-object", f"memory-backend-memfd,id=bank{index},size={DIMM_SIZE},share=on",
                 "-device", f"pc-dimm,id=dimm{index},memdev=bank{index}"]
    rig = Rig(lab, [SPLIT, PACKED], qemu=qemu, slots=13, args=args,
              append="memhp_default_state=online_kernel")

    def memory_blocks():
        return rig.guest.read("/sys/devices/system/memory/memory*/state").split().count("online")

    # Linux prefers DIMMs to low memory. Using these up sends new buffers to the next one.
    rig.guest.run(f"echo {12 * DIMM_SIZE >> 21} >/proc/sys/vm/nr_hugepages")
    with rig.traffic():
        before = mapped_dimms(rig)
        assert len(before) == 12
        assert any(before.values()), "no buffer lay in a DIMM"
        blocks = memory_blocks()
        rig.guest.qmp("object-add", **{"qom-type": "memory-backend-memfd"}, id="bank12",
                      size=DIMM_SIZE, share=True)
        rig.guest.qmp("device_add", driver="pc-dimm", id="dimm12", memdev="bank12")
        wait_until(lambda: memory_blocks() == blocks + 1, "the guest to take the DIMM")
        (new,) = mapped_dimms(rig).keys() - before.keys()
        wait_until(lambda: mapped_dimms(rig)[new], "a buffer in the new DIMM")
