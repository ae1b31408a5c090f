# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The numbers and payloads of vhost-user."""

import enum
import struct

VERSION = 0x1
REPLY = 0x4
NEED_REPLY = 0x8
NO_FD = 0x100  # Beside the ring index in SET_VRING_KICK, SET_VRING_CALL and SET_VRING_ERR.

HEADER = struct.Struct("=III")
U64 = struct.Struct("=Q")
STATE = struct.Struct("=II")  # ring, number
ADDRESSES = struct.Struct("=IIQQQQ")  # ring, flags, descriptors, device area, driver area, log
REGION = struct.Struct("=QQQQ")  # guest address, size, user address, file offset
LOG = struct.Struct("=QQ")  # size, file offset
IOTLB = struct.Struct("=QQQBB6x")  # IOVA, size, user address, access, type
CONFIG = struct.Struct("=III")  # offset, size, flags
INFLIGHT = struct.Struct("=QQHH4x")  # size, file offset, rings, ring size

Request = enum.IntEnum("Request", """
    GET_FEATURES SET_FEATURES SET_OWNER RESET_OWNER SET_MEM_TABLE SET_LOG_BASE SET_LOG_FD
    SET_VRING_NUM SET_VRING_ADDR SET_VRING_BASE GET_VRING_BASE SET_VRING_KICK SET_VRING_CALL
    SET_VRING_ERR GET_PROTOCOL_FEATURES SET_PROTOCOL_FEATURES GET_QUEUE_NUM SET_VRING_ENABLE
    SEND_RARP NET_SET_MTU SET_BACKEND_REQ_FD IOTLB_MSG SET_VRING_ENDIAN GET_CONFIG SET_CONFIG
    CREATE_CRYPTO_SESSION CLOSE_CRYPTO_SESSION POSTCOPY_ADVISE POSTCOPY_LISTEN POSTCOPY_END
    GET_INFLIGHT_FD SET_INFLIGHT_FD GPU_SET_SOCKET RESET_DEVICE VRING_KICK GET_MAX_MEM_SLOTS
    ADD_MEM_REG REM_MEM_REG SET_STATUS GET_STATUS""")

BackEndRequest = enum.IntEnum(
    "BackEndRequest", "IOTLB_MSG CONFIG_CHANGE_MSG VRING_HOST_NOTIFIER_MSG VRING_CALL VRING_ERR")

IotlbType = enum.IntEnum("IotlbType", "MISS UPDATE INVALIDATE ACCESS_FAIL")

Access = enum.IntFlag("Access", "READ WRITE")

Protocol = enum.IntFlag("Protocol", """
    MQ LOG_SHMFD RARP REPLY_ACK NET_MTU BACKEND_REQ CROSS_ENDIAN CRYPTO_SESSION PAGEFAULT CONFIG
    BACKEND_SEND_FD HOST_NOTIFIER INFLIGHT_SHMFD RESET_DEVICE INBAND_NOTIFICATIONS
    CONFIGURE_MEM_SLOTS STATUS""")


class Feature(enum.IntFlag):
    CSUM = 1 << 0
    GUEST_CSUM = 1 << 1
    MTU = 1 << 3
    MAC = 1 << 5
    GSO = 1 << 6
    GUEST_TSO4 = 1 << 7
    GUEST_TSO6 = 1 << 8
    GUEST_ECN = 1 << 9
    GUEST_UFO = 1 << 10
    HOST_TSO4 = 1 << 11
    HOST_TSO6 = 1 << 12
    HOST_ECN = 1 << 13
    HOST_UFO = 1 << 14
    MRG_RXBUF = 1 << 15
    STATUS = 1 << 16
    CTRL_VQ = 1 << 17
    CTRL_RX = 1 << 18
    GUEST_ANNOUNCE = 1 << 21
    MQ = 1 << 22
    LOG_ALL = 1 << 26
    ANY_LAYOUT = 1 << 27
    INDIRECT_DESC = 1 << 28
    EVENT_IDX = 1 << 29
    PROTOCOL_FEATURES = 1 << 30
    VERSION_1 = 1 << 32
    ACCESS_PLATFORM = 1 << 33
    RING_PACKED = 1 << 34
    IN_ORDER = 1 << 35
    RING_RESET = 1 << 40
    GUEST_USO4 = 1 << 54
    GUEST_USO6 = 1 << 55
    HOST_USO = 1 << 56


def message(request, payload=b"", flags=VERSION, size=None):
    """Return a message's bytes. `size` lets the header lie about the payload."""
    return HEADER.pack(request, flags, len(payload) if size is None else size) + payload


def memory_table(regions):
    return STATE.pack(len(regions), 0) + b"".join(region.describe() for region in regions)


def single_region(region):
    return bytes(8) + region.describe()
