"""The smart bridge, between python-canopen on a classic bus and the FD nodes of rig/fd.py."""

import random
from types import SimpleNamespace

import canopen
import pytest

from rig.canbus import BOOT_UP, OPERATIONAL, download, read, upload
from rig.fd import FdBus, QuickBus, UsdoAbortError, UsdoClient, UsdoServer
from rig.waiting import eventually, settles

CLASSIC_NODE, FD_NODE, FD_CLIENT = 5, 9, 3
DATA = (0x2000, 1)


@pytest.fixture
def plant(bench, fieldspan):
    classic, fast = bench.bus(), FdBus(fieldspan)
    bench.defer(fast.close)
    gateway = bench.gateway("bridge", classic=classic, fast=fast)
    server = UsdoServer(fast, FD_NODE)
    server.entries[DATA] = b"\0"
    fast.first(0x77F)
    fast.send(0x700 + FD_NODE, BOOT_UP)
    settles(lambda: classic.latest(0x700 + FD_NODE), BOOT_UP)
    node = classic.network.add_node(FD_NODE, canopen.ObjectDictionary())
    yield SimpleNamespace(classic=classic, fast=fast, gateway=gateway, server=server, node=node)
    assert not [frame for frame in classic.heard if frame.is_fd]


@pytest.fixture
def client(plant):
    """An FD client of a python-canopen node."""
    dictionary = canopen.ObjectDictionary()
    for index, data_type in ((0x1000, 0x07), (0x2000, 0x0F)):
        variable = canopen.objectdictionary.ODVariable(f"{index:X}", index)
        variable.data_type, variable.default = data_type, 0x191 if index == 0x1000 else b"\0"
        dictionary.add_object(variable)
    plant.local = plant.classic.network.create_node(CLASSIC_NODE, dictionary)
    plant.classic.send(0x700 + CLASSIC_NODE, BOOT_UP)
    plant.fast.first(0x700 + CLASSIC_NODE)
    return UsdoClient(plant.fast, FD_CLIENT, CLASSIC_NODE)


def round_trip(node, server, size, block):
    data = random.Random(size).randbytes(size)
    download(node, DATA, data, block)
    assert server.entries[DATA] == data
    server.entries[DATA] = data[::-1]
    assert upload(node, DATA, block) == data[::-1]


@pytest.mark.parametrize("block", [False, True], ids=["segmented", "block"])
def test_an_fd_node_is_written_and_read_at_every_size(plant, block):
    for size in range(1, 201):
        round_trip(plant.node, plant.server, size, block)


def test_an_fd_node_is_written_and_read_at_a_mebibyte(plant):
    # The bench's own connection would fall behind, so it leaves the bus.
    plant.classic.network.disconnect()
    with canopen.Network(QuickBus(plant.classic.port)).connect() as network:
        node = network.add_node(FD_NODE, canopen.ObjectDictionary())
        round_trip(node, plant.server, 1 << 20, block=True)


def test_refusals_come_at_the_start_with_their_sdo_codes(plant):
    for index, code in ((0x3000, "06020000"), (0x1000, "06010002")):
        with pytest.raises(canopen.SdoAbortedError, match=code):
            plant.node.sdo.download(index, 1, bytes(5000))
    assert plant.server.commands == [0x02, 0x02]


def test_a_write_without_a_size_finds_the_entrys_own(plant):
    plant.server.sizes[DATA] = 2
    assert plant.classic.ask(0x609, bytes.fromhex("22 0020 01 3412ffff"), 0x589)[0] == 0x60
    assert plant.server.entries[DATA] == b"\x34\x12"


def test_an_fd_client_writes_and_reads_a_classic_node(plant, client):
    for size in (1, 4, 5, 7, 8, 56, 57, 60, 61, 120, 127, 128, 1500):
        data = random.Random(size).randbytes(size)
        client.write(0x2000, 0, data)
        assert plant.local.get_data(0x2000, 0) == data
        assert client.read(0x2000, 0) == data


def test_each_manager_finds_the_device_type_and_the_classic_one_keeps_its_channels(plant, client):
    assert client.read(0x1000, 1) == b"\x91\x01\0\0"
    assert read(plant.node, 0x1000) == 0x00020192
    with pytest.raises(UsdoAbortError, match="61"):
        client.read(0x1000, 1)
    plant.gateway.wait_for("refused while a classic SDO client is active")


def test_nmt_sync_pdos_and_emergencies_cross(plant):
    classic, fast = plant.classic, plant.fast
    plant.node.nmt.send_command(0x01)
    classic.network.sync.transmit()
    classic.send(0x209, b"12345678")
    classic.send(0x085, bytes.fromhex("1023 03 0102030405"))
    for can_id, data in [
        (0x000, "0109"),
        (0x080, ""),
        (0x209, b"12345678".hex()),
        (0x085, "0000 2d01 1023 03 0102030405 10 00 000000000000"),
    ]:
        frame = fast.first(can_id)
        assert (frame.data, frame.bitrate_switch) == (bytes.fromhex(data), True)

    fast.send(0x289, bytes(64))
    fast.send(0x189, b"\x01\x02")
    fast.send(0x709, OPERATIONAL)
    fast.send(0x089, bytes.fromhex("0000 9201 1032 05 0a0b0c0d0e 10 00 000000000000"))
    (error,) = eventually(lambda: plant.node.emcy.active)
    assert (error.code, error.register, error.data) == (0x3210, 5, bytes.fromhex("0a0b0c0d0e"))
    settles(lambda: plant.node.nmt.state, "OPERATIONAL")
    settles(lambda: classic.payloads(0x189), [b"\x01\x02"])
    assert classic.payloads(0x289) == []


def test_a_node_id_on_both_sides_is_reported(plant):
    own = plant.classic.network.add_node(126, canopen.ObjectDictionary())
    plant.classic.send(0x700 + FD_NODE, BOOT_UP)
    settles(lambda: read(own, 0x2301, 4), FD_NODE)
    plant.fast.send(0x700 + FD_NODE, BOOT_UP)
    plant.gateway.wait_for("duplicate node ID: node 9")
