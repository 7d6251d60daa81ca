"""Routed access and forwarded errors, with python-canopen, the MN in rig/mn.py and tshark."""

import struct

import canopen
import pytest
from canopen.objectdictionary import ODVariable, datatypes

from rig import mn as epl
from rig.canbus import download, read, upload, write
from rig.drive import MODE, NODE
from rig.waiting import eventually, settles

BACKBONE, CELL, LINE = 1, 2, 3
WINDOW, STORE = 0x2100, 0x3000
REMOTE_ERROR = 0xFF70
UNKNOWN_NETWORK, NO_ANSWER, REFUSED = 0x0800FD1A, 0x0800FD1B, 0x0800FD1C


class Plant:
    def __init__(self, bench):
        self.cell, self.line = bench.bus(), bench.bus()
        self.drive = bench.drive(self.cell)
        store = ODVariable("Store", STORE)
        store.data_type = datatypes.DOMAIN
        self.drive.node.object_dictionary.add_object(store)
        bench.gateway("routed", backbone=bench.cable(), cell=self.cell, line=self.line)
        self.panel = self.line.network.add_node(10, canopen.ObjectDictionary())
        self.drive.power_on()
        settles(lambda: self.drive.state, "OPERATIONAL")


@pytest.fixture
def plant(bench):
    return Plant(bench)


def aim(port, network, node, index, subindex=0):
    for register, (value, size) in enumerate([(network, 1), (node, 1), (index, 2), (subindex, 1)]):
        write(port, WINDOW, register + 1, value, size)


def abort_code(attempt):
    with pytest.raises(canopen.SdoAbortedError) as caught:
        attempt()
    return caught.value.code


def test_python_canopen_uses_the_remote_window(plant):
    panel, drive = plant.panel, plant.drive.node
    aim(panel, CELL, NODE, MODE)
    assert read(panel, WINDOW, 5) == 3
    write(panel, WINDOW, 5, 6, 1)
    assert drive.sdo[MODE].raw == 6

    aim(panel, CELL, NODE, STORE)
    for size in (1, 4, 5, 56, 57, 1500):
        data = bytes((n * 7 + size) % 251 for n in range(size))
        panel.sdo.download(WINDOW, 5, data)
        assert drive.data_store[STORE][0] == data
        assert panel.sdo.upload(WINDOW, 5) == data

    data = bytes(n % 253 for n in range(3000))
    download(panel, (WINDOW, 5), data, block=True)
    assert upload(panel, (WINDOW, 5), block=True) == data


def test_the_window_returns_the_targets_abort_or_the_routers(plant):
    for target, code in [
        ((CELL, NODE, 0x5555), 0x06020000),
        ((9, NODE, 0x1000), UNKNOWN_NETWORK),
        ((CELL, 6, 0x1000), NO_ANSWER),
    ]:
        aim(plant.panel, *target)
        assert abort_code(lambda: plant.panel.sdo.upload(WINDOW, 5)) == code


def test_an_indication_sends_python_canopens_next_transfer_on(plant):
    indication = bytes([0xE0, CELL, 0, NODE, 0, 0, 0, 0])
    assert plant.panel.sdo.request_response(indication) == indication
    assert read(plant.panel, MODE) == 3
    assert abort_code(lambda: read(plant.panel, MODE)) == 0x06020000


def test_a_port_that_may_only_read_cannot_write_or_raise_that(plant):
    port = plant.cell.network.add_node(127, canopen.ObjectDictionary())
    aim(port, LINE, 10, 0x1017)
    assert read(port, WINDOW, 5) == 100
    assert abort_code(lambda: write(port, WINDOW, 5, 7, 2)) == REFUSED
    assert abort_code(lambda: write(port, 0x2101, 1, 2, 1)) == 0x06010002

    aim(plant.panel, CELL, 127, 0x1011, 1)
    assert abort_code(lambda: plant.panel.sdo.download(WINDOW, 5, b"load")) == REFUSED


def test_a_plc_reaches_the_drive_and_stops_it(plant, bench):
    mn = bench.mn()
    mn.boot()

    def aim_plc(node, index, subindex):
        values = (bytes([CELL]), bytes([node]), struct.pack("<H", index), bytes([subindex]))
        for register, value in enumerate(values):
            mn.sdo.write(WINDOW, register + 1, value)

    aim_plc(NODE, MODE, 0)
    assert mn.sdo.read(WINDOW, 5) == b"\x03"
    aim_plc(127, 0x1F82, NODE)
    mn.sdo.write(WINDOW, 5, b"\x04")
    settles(lambda: plant.drive.state, "STOPPED")


def test_an_emcy_shows_in_a_status_response_that_tshark_decodes(plant, bench, tshark, tmp_path):
    mn = bench.mn()
    mn.boot()
    plant.drive.node.emcy.send(0x2310, register=3)
    code = struct.pack("<H", REMOTE_ERROR)
    response = eventually(lambda: (frame := mn.request(epl.STATUS))[34:36] == code and frame)

    entry = "epl.asnd.sres.el.entry"
    tshark.assert_decodes(
        tshark.save_ethernet(tmp_path / "status.pcap", [response]),
        {
            "epl.asnd.svid": epl.STATUS,
            "epl.asnd.sres.en": 1,
            f"{entry}.type.mode": 1,
            f"{entry}.type.profile": 1,
            f"{entry}.code": REMOTE_ERROR,
            f"{entry}.add": int.from_bytes([CELL, NODE, 0x10, 0x23, 0xA1], "little"),
        },
    )


def test_python_canopen_hears_a_far_error_come_and_go(plant):
    emcy = plant.drive.node.emcy
    emcy.send(0x4210, register=9)
    emcy.send(0x2310, register=11)
    source = bytes([CELL, NODE, 0x10, 0x23, 0xA1])

    def active():
        return [(error.code, bytes(error.data)) for error in plant.panel.emcy.active]

    settles(active, [(REMOTE_ERROR, source)])
    emcy.reset()
    settles(active, [])
    assert [bytes(error.data) for error in plant.panel.emcy.log] == [source, source]
