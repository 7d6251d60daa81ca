"""The manager and the port's files against other people's tools and vendors' device files."""

import os
import random
import re
import subprocess
import sys
import zlib
from contextlib import suppress
from pathlib import Path

import canopen
import pytest
from canopen.objectdictionary import ODArray, ODVariable

from rig.canbus import read, write
from rig.drive import MODE, NODE
from rig.process import PLANTS
from rig.waiting import settles

DATA = Path(os.environ.get("FIELDSPAN_DATA", Path(__file__).parents[2] / "shared" / "data"))
VENDOR_FILES = sorted(path for path in DATA.glob("eds/*") if path.suffix in (".eds", ".dcf"))
NO_FILES = pytest.param(None, marks=pytest.mark.skip(reason="needs the shared data folder"))
MANAGER, BOOT_STATUS, BOOT_STEP, STARTED = 127, 0x2401, 0x2402, (7, 8)

PLANT = """
format = 1
networks.line = {{ id = 1, protocol = "canopen", bitrate = 500_000 }}
networks.cell = {{ id = 2, protocol = "canopen", bitrate = 500_000 }}
gateways.gw.ports = {{ line = {{ node = 10 }}, cell = {{ node = 127, manager = true }} }}
devices.plc = {{ network = "line", node = 1 }}
devices.dut = {{ network = "cell", node = 9, file = "{file}", mandatory = true }}
links = [{{ from = "dut.@online", to = "plc.online" }}, {link}]
"""


def port(bus, node=MANAGER):
    return bus.network.add_node(node, canopen.ObjectDictionary())


class VendorDevice:
    """A LocalNode, with the resets and guarding answers that it leaves to its application."""

    def __init__(self, bus, dictionary):
        self.node = bus.network.add_node(canopen.LocalNode(9, dictionary))
        self._bus, self._toggle = bus, 0
        # A real device has a type even where its file states none; a LocalNode would abort.
        if dictionary[0x1000].default is None:
            dictionary[0x1000].default = 0
        bus.network.subscribe(0, self._on_nmt)
        bus.network.notifier.add_listener(self._on_frame)
        self._reset()

    def _reset(self):
        self.node.nmt.stop_heartbeat()
        self.node.data_store.clear()
        self._toggle = 0
        self.node.nmt.state = "INITIALISING"
        # It looks for 1017h, which not every file has.
        with suppress(KeyError, canopen.SdoAbortedError):
            self.node.nmt.state = "PRE-OPERATIONAL"

    def _on_nmt(self, _can_id, data, _timestamp):
        if data[0] in (0x81, 0x82) and data[1] in (0, 9):
            self._reset()

    def _on_frame(self, frame):
        if frame.is_remote_frame and frame.arbitration_id == 0x709:
            state = 5 if self.node.nmt.state == "OPERATIONAL" else 127
            self._bus.send(0x709, bytes([state | self._toggle]))
            self._toggle ^= 0x80


def inputs(dictionary):
    """The read-only entries that can be mapped, those of profiles first."""
    for index in sorted(dictionary, key=lambda index: (index < 0x6000, index)):
        entry = dictionary[index]
        for variable in entry.values() if hasattr(entry, "values") else [entry]:
            if index >= 0x2000 and variable.pdo_mappable and variable.access_type == "ro":
                yield f"{index:04X}:{variable.subindex:02X}"


@pytest.mark.parametrize("path", VENDOR_FILES or [NO_FILES], ids=lambda it: it and it.name)
def test_a_node_made_from_a_vendor_file_is_booted(bench, fieldspan, tmp_path, path):
    try:
        dictionary = canopen.import_od(str(path), 9)
    except Exception as error:
        pytest.skip(f"python-canopen cannot load it: {error!r}")
    plant = tmp_path / "plant.toml"
    links = [f'{{ from = "dut.{it}", to = "plc.value" }}' for it in list(inputs(dictionary))[:4]]
    for link in [*links, ""]:
        plant.write_text(PLANT.format(file=path.resolve(), link=link))
        if fieldspan.call("build", plant, "-o", tmp_path).returncode == 0:
            break

    bus = bench.bus()
    gateway = bench.gateway(tmp_path / "plant", line=bench.bus(), cell=bus)
    device = VendorDevice(bus, dictionary)
    bench.defer(device.node.nmt.stop_heartbeat)
    gateway.wait_until(lambda: re.search("node 9 (is started|.*status [C-O])", gateway.output))
    manager = port(bus)
    assert read(manager, BOOT_STATUS, 9) == 0, gateway.output
    assert read(manager, BOOT_STEP, 9) in STARTED
    settles(lambda: device.node.nmt.state, "OPERATIONAL")


def test_a_concise_dcf_from_dcfgen_is_applied(bench, tmp_path):
    pytest.importorskip("dcfgen", reason="needs dcf-tools")
    # dcfgen insists on this section.
    eds = (PLANTS / "drive.eds").read_text() + "\n[ManufacturerObjects]\nSupportedObjects=0\n"
    (tmp_path / "drive.eds").write_text(eds)
    (tmp_path / "bus.yml").write_text(f"""
master:
  node_id: {MANAGER}
drive:
  dcf: drive.eds
  node_id: {NODE}
  heartbeat_producer: 120
  tpdo:
    1: {{cob_id: 0x1C5, transmission: 1, mapping: [{{index: 0x6064}}]}}
  sdo:
    - {{index: {MODE}, sub_index: 0, value: 7}}
""")
    dcfgen = Path(sys.executable).with_name("dcfgen")
    subprocess.run([dcfgen, "--no-strict", "bus.yml"], cwd=tmp_path, check=False)
    concise = (tmp_path / "drive.bin").read_bytes()

    bus = bench.bus()
    drive = bench.drive(bus)
    bench.gateway("cell", line=bench.bus(), cell=bus)
    manager = port(bus)
    for broken, code in ((concise[:-1], 0x0607_0013), (concise + b"\0", 0x0607_0012)):
        with pytest.raises(canopen.SdoAbortedError) as refusal:
            manager.sdo.download(0x1F22, NODE, broken)
        assert refusal.value.code == code
    manager.sdo.download(0x1F22, NODE, concise)
    assert manager.sdo.upload(0x1F22, NODE) == concise

    drive.power_on()
    settles(lambda: drive.state, "OPERATIONAL")
    entries = drive.node.sdo
    assert (entries[MODE].raw, entries[0x1017].raw) == (7, 120)
    assert (entries[0x1800][1].raw, entries[0x1800][2].raw) == (0x1C5, 1)
    assert (entries[0x1A00][0].raw, entries[0x1A00][1].raw) == (1, 0x6064_0020)


def test_python_canopen_loads_the_generated_files_and_they_tell_the_truth(bench, build):
    files, bus = build("cell"), bench.bus()
    drive = bench.drive(bus)
    bench.gateway("cell", line=bench.bus(), cell=bus)
    drive.power_on()
    settles(lambda: drive.state, "OPERATIONAL")

    described = canopen.import_od(str(files.folder / "drive.dcf"))
    assert (described.node_id, described[MODE].value) == (NODE, 3)
    for index in (0x1600, 0x1A00):
        assert drive.node.sdo[index][1].raw == described[index][1].value

    manager = bus.network.add_node(MANAGER, files.eds("cell"))
    assert manager.sdo[0x1F82][NODE].raw in (5, 127)
    for index in (0x1F81, 0x1F84, 0x1F85):
        assert manager.sdo[index][NODE].raw == manager.object_dictionary[index][NODE].default != 0
    manager.sdo[0x1F82][NODE].raw = 4
    settles(lambda: drive.state, "STOPPED")


def test_python_canopen_s_lss_master_renames_a_port_and_finds_it_by_fastscan(bench):
    bus = bench.bus()
    bench.gateway("cell", line=bus, cell=bench.bus())
    identity = [read(port(bus, 10), 0x1018, sub) for sub in (1, 2, 3, 4)]
    lss = bus.network.lss
    lss.RESPONSE_TIMEOUT = 10

    assert lss.send_switch_state_selective(*identity)
    assert lss.inquire_node_id() == 10
    lss.configure_node_id(0xFF)
    bus.send(0, b"\x82\x0a")
    # It waits this long for each bit that is 1.
    lss.RESPONSE_TIMEOUT = 0.5
    assert lss.fast_scan() == (True, identity)
    lss.RESPONSE_TIMEOUT = 10
    lss.configure_node_id(33)
    lss.send_switch_state_global(lss.WAITING_STATE)

    settles(lambda: bus.payloads(0x721)[:1], [b"\x00"])
    renamed = port(bus, 33)
    assert read(renamed, 0x1200, 1) == 0x621
    write(renamed, 0x1017, 0, 0, 2)


def test_a_node_id_that_lss_stores_outlasts_the_power(bench, tmp_path):
    left, right = bench.bus(), bench.bus()
    gateway = bench.gateway("mirror", "--state", tmp_path, left=left, right=right)
    lss = left.network.lss
    lss.RESPONSE_TIMEOUT = 10
    lss.send_switch_state_global(lss.CONFIGURATION_STATE)
    lss.configure_node_id(33)
    lss.store_configuration()
    # Unlike LSS, this is confirmed only when the flash has all that is saved.
    port(left, 10).sdo.download(0x1010, 2, b"save")
    gateway.stop()

    bench.gateway("mirror", "--state", tmp_path, left=left, right=right)
    settles(lambda: left.payloads(0x721)[:1], [b"\x00"])
    assert read(port(left, 33), 0x1014) == 0x80 + 33


def test_an_outdated_node_gets_its_program_from_the_flash(bench):
    image = random.Random(302).randbytes(3000)
    bus = bench.bus()
    drive = bench.drive(bus)
    for index, data_type, value in ((0x1F50, 0xF, b""), (0x1F51, 5, 1), (0x1F56, 7, 1)):
        array, entry = ODArray(f"{index:X}", index), ODVariable("Program", index, 1)
        entry.data_type, entry.default = data_type, value
        array.add_member(entry)
        drive.node.object_dictionary.add_object(array)
    commands = []

    def boot_loader(index, subindex, od, data):
        if index == 0x1F51:
            commands.append(data[0])
        elif index == 0x1F50:
            drive.node.object_dictionary[0x1F56][1].default = zlib.crc32(data)

    drive.node.add_write_callback(boot_loader)
    gateway = bench.gateway("cell", line=bench.bus(), cell=bus)
    manager = port(bus)
    if read(manager, 0x1010, 1) == 0:
        pytest.skip("this gateway has no flash")
    manager.sdo.download(0x1F58, NODE, image)
    write(manager, 0x1F55, NODE, zlib.crc32(image), 4)
    write(manager, 0x1F81, NODE, read(manager, 0x1F81, NODE) | 0x60, 4)

    drive.power_on()
    settles(lambda: drive.state, "OPERATIONAL")
    assert (drive.node.data_store[0x1F50][1], commands) == (image, [0, 3, 1])
    assert drive.node.sdo[MODE].raw == 3
    gateway.wait_for("node 5 runs the expected program")
