"""The SDO server, with python-canopen as its client."""

import struct

import canopen
import pytest

from rig.canbus import download, read, upload, write

# The concise DCF of a node that is not in the plant: a large object that may be written.
CONCISE_DCF = (0x1F22, 9)
REQUEST, ANSWER = 0x67F, 0x5FF


@pytest.fixture
def bus(bench):
    cell = bench.bus()
    bench.gateway("cell", line=bench.bus(), cell=cell)
    return cell


@pytest.fixture
def node(bus):
    return bus.network.add_node(127, canopen.ObjectDictionary())


def concise_dcf(size):
    """One entry, whose data fills the file up to `size` bytes."""
    data = bytes((size + 7 * position) % 251 for position in range(size - 11))
    return struct.pack("<IHBI", 1, 0x2000, 1, len(data)) + data


def test_expedited_transfers_keep_each_size(node):
    for index, size in ((0x100D, 1), (0x100C, 2), (0x1006, 4)):
        value = bytes(range(0x11, 0x11 + size))
        node.sdo.download(index, 0, value)
        assert node.sdo.upload(index, 0) == value
    node.sdo.download(0x100C, 0, b"\x01\x02", force_segment=True)
    assert read(node, 0x100C) == 0x0201


@pytest.mark.parametrize("block", [False, True], ids=["segmented", "block"])
def test_large_transfers_are_read_back_by_the_other_protocol(node, block):
    # Around the ends of a segment (7 bytes) and of a block (127 segments).
    for size in (13, 14, 15, 888, 889, 890, 1500):
        data = concise_dcf(size)
        download(node, CONCISE_DCF, data, block)
        assert upload(node, CONCISE_DCF, not block) == data


def test_mistakes_get_their_abort_codes(node):
    for code, attempt in [
        (0x06020000, lambda: read(node, 0x5FFF)),
        (0x06090011, lambda: read(node, 0x1018, 9)),
        (0x06010002, lambda: write(node, 0x1000, 0, 1, 4)),
        (0x06070012, lambda: write(node, 0x100C, 0, 1, 4)),
        (0x06070013, lambda: write(node, 0x100C, 0, 1, 1)),
        (0x06090030, lambda: write(node, 0x1019, 0, 1, 1)),
    ]:
        with pytest.raises(canopen.SdoAbortedError, match=f"{code:08X}"):
            attempt()
    assert read(node, 0x2000, 1) == 2


def test_a_broken_transfer_is_aborted_and_keeps_the_old_value(bus, node):
    def ask(request):
        return bus.ask(REQUEST, bytes.fromhex(request), ANSWER).hex()

    kept = concise_dcf(40)
    download(node, CONCISE_DCF, kept, block=False)
    assert ask("21 221f 09 20000000") == "60221f0900000000"
    assert ask("00 01000000 0020 01")[:2] == "20"
    assert ask("00 15000000 aaaaaa") == "80221f0900000305"
    assert upload(node, CONCISE_DCF, block=False) == kept


def test_short_and_unsized_requests_are_served(bus, node):
    assert bus.ask(REQUEST, bytes.fromhex("2f 0d10 00 07"), ANSWER)[0] == 0x60
    assert bus.ask(REQUEST, bytes.fromhex("22 0c10 00 3412ffff"), ANSWER)[0] == 0x60
    assert (read(node, 0x100D), read(node, 0x100C)) == (7, 0x1234)
