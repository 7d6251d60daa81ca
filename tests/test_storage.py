"""Saved parameters, deployed configurations and program download, with python-canopen as client."""

import hashlib
import random
import struct
import zlib

import canopen
import pytest

from rig import mn as epl
from rig.canbus import read, write
from rig.process import PLANTS
from rig.waiting import eventually, settles

HEARTBEAT = 0x1017
CONFIGURATION = 0x2500
FILE, COMMAND, STATE, FAULT, RUNNING_CRC, WAITING_CRC, FAULT_TEXT = range(1, 8)
BUILT_IN, DEPLOYED, WAITING, SAFE_MODE = range(4)
DATA, CONTROL, SOFTWARE_ID, FLASH_STATUS = 0x1F50, 0x1F51, 0x1F56, 0x1F57
STOP, START, CLEAR = 0, 1, 3
BAD_VALUE = 0x06090030


class Device:
    """The mirror plant's gateway with a state folder, as its left bus sees it."""

    def __init__(self, bench, folder):
        self._bench = bench
        self.folder = folder
        self.left, self.right = bench.bus(), bench.bus()
        self.process = None

    def power_on(self, node=10):
        boot_ups = self.left.watch(0x700 + node)
        self.process = self._bench.gateway(
            "mirror", "--state", self.folder, left=self.left, right=self.right
        )
        self.process.wait_until(lambda: b"\0" in boot_ups())
        return self.node(node)

    def power_cycle(self, node=10):
        self.process.stop()
        return self.power_on(node)

    def node(self, node):
        return self.left.network.add_node(node, canopen.ObjectDictionary())

    def restart(self, command, node):
        boot_ups = self.left.watch(0x700 + node)
        command()
        eventually(lambda: b"\0" in boot_ups())
        return self.node(node)

    def apply(self, old, node):
        return self.restart(lambda: old.sdo.download(CONFIGURATION, COMMAND, b"aply"), node)


@pytest.fixture
def device(bench, tmp_path):
    return Device(bench, tmp_path / "state")


@pytest.fixture
def on_host(fieldspan):
    if fieldspan.firmware:
        pytest.skip("concerns the files of the Linux runtime")


@pytest.fixture
def edited(fieldspan, tmp_path):
    """Builds the configuration of a plant with one text replaced."""

    def build(plant, old, new):
        text = (PLANTS / f"{plant}.toml").read_text()
        assert old in text
        path = tmp_path / "edited.toml"
        path.write_text(text.replace(old, new).replace('"drive.eds"', f'"{PLANTS}/drive.eds"'))
        fieldspan.succeed("build", path, "-o", tmp_path / "edited")
        return (tmp_path / "edited" / "gw.cfg").read_bytes()

    return build


@pytest.fixture
def node_11(edited):
    return edited("mirror", "node = 10", "node = 11")


def download(node, index, subindex, data):
    stream = node.sdo.open(index, subindex, "wb", size=len(data), block_transfer=True, buffering=0)
    with stream:
        for start in range(0, len(data), 7):
            stream.write(data[start : start + 7])


def status(node):
    return read(node, CONFIGURATION, STATE), read(node, CONFIGURATION, FAULT)


def mcuboot_image(size):
    """Returns an image with a protected TLV and no signature, and its ID."""
    protected = struct.pack("<HHHHI", 0x6908, 12, 0x50, 4, 1)
    header = struct.pack("<IIHHII", 0x96F3B83D, 0, 512, len(protected), size, 0).ljust(512, b"\0")
    hashed = header + random.Random(size).randbytes(size) + protected
    digest = hashlib.sha256(hashed).digest()
    tlvs = struct.pack("<HHHH", 0x6907, 40, 0x10, 32) + digest
    return hashed + tlvs, int.from_bytes(digest[:4], "little")


def test_saved_parameters_outlast_the_power_until_they_are_restored(device):
    node = device.power_on()
    configured = read(node, HEARTBEAT)
    assert read(node, 0x1010, 1) == 1
    write(node, HEARTBEAT, 0, 777, 2)
    write(node, 0x1020, 1, 15000, 4)
    node.store()
    write(node, HEARTBEAT, 0, 888, 2)
    node = device.power_cycle()
    assert (read(node, HEARTBEAT), read(node, 0x1020, 1)) == (777, 15000)
    node.restore()
    assert read(node, HEARTBEAT) == 777
    node = device.power_cycle()
    assert (read(node, HEARTBEAT), read(node, 0x1020, 1)) == (configured, 0)


def test_a_deployed_configuration_runs_after_apply_and_stays(device, node_11):
    node = device.power_on()
    download(node, CONFIGURATION, FILE, node_11)
    assert status(node) == (WAITING, 0)
    assert read(node, CONFIGURATION, WAITING_CRC) == zlib.crc32(node_11[:-4])
    node = device.apply(node, 11)
    assert status(node) == (DEPLOYED, 0)
    node = device.power_cycle(11)
    assert node.sdo.upload(CONFIGURATION, FILE) == node_11
    node.sdo.download(CONFIGURATION, COMMAND, b"wipe")
    assert status(device.apply(node, 10)) == (BUILT_IN, 0)


def test_a_corrupt_file_is_refused_and_changes_nothing(device, node_11):
    node = device.power_on()
    with pytest.raises(canopen.SdoAbortedError) as refusal:
        node.sdo.download(CONFIGURATION, FILE, node_11[:20] + b"?" + node_11[21:])
    assert refusal.value.code == BAD_VALUE
    assert b"CRC is wrong" in node.sdo.upload(CONFIGURATION, FAULT_TEXT)
    assert status(device.power_cycle()) == (BUILT_IN, 0)


def test_a_configuration_that_does_not_load_leaves_the_old_one(device, node_11):
    node = device.power_on()
    body = bytearray(node_11[:-4])
    body[body.index(bytes([0, 1, 11])) + 2] = 200
    node.sdo.download(CONFIGURATION, FILE, body + struct.pack("<I", zlib.crc32(body)))
    node = device.apply(node, 10)
    assert status(node) == (BUILT_IN, 5)
    assert b"node ID is 1 to 127" in node.sdo.upload(CONFIGURATION, FAULT_TEXT)


@pytest.mark.usefixtures("on_host")
def test_a_configuration_for_other_networks_leaves_the_old_one(device, edited):
    node = device.power_on()
    node.sdo.download(CONFIGURATION, FILE, edited("mirror", "right", "other"))
    assert status(device.apply(node, 10)) == (BUILT_IN, 5)
    device.process.wait_for("port 1: no network of this name and kind is attached")


@pytest.mark.usefixtures("on_host")
def test_a_corrupt_state_leaves_the_gateway_reachable_and_says_why(device, node_11):
    node = device.power_on()
    node.sdo.download(CONFIGURATION, FILE, node_11)
    device.apply(node, 11)
    device.process.wait_for("are saved")
    device.process.stop()
    with (device.folder / "bank-b.bin").open("r+b") as bank:
        bank.seek(80)
        bank.write(b"?")
    node = device.power_on(11)
    assert status(node) == (SAFE_MODE, 3)
    device.process.wait_for("fault: safe mode, outputs are off: the configuration is corrupt")
    assert device.left.latest(0x8B)[:2] == b"\x00\x63"
    node.sdo.download(CONFIGURATION, FILE, node_11)
    assert status(device.apply(node, 11)) == (DEPLOYED, 0)


@pytest.mark.usefixtures("on_host")
def test_a_state_folder_serves_one_gateway(device, fieldspan):
    device.power_on()
    links = ("--attach", f"left={device.left.link}", "--attach", f"right={device.right.link}")
    second = fieldspan.call("run", PLANTS / "mirror.toml", *links, "--state", device.folder)
    assert second.returncode != 0
    assert "another gateway is using it" in second.stderr


def test_only_a_whole_firmware_image_is_taken(device, fieldspan):
    node = device.power_on()
    running = read(node, SOFTWARE_ID, 1)
    image, software_id = mcuboot_image(20_000)
    write(node, CONTROL, 1, STOP, 1)
    write(node, CONTROL, 1, CLEAR, 1)
    settles(lambda: read(node, FLASH_STATUS, 1), 1 << 1)

    # An initiation and one segment, and then silence.
    device.left.ask(0x60A, struct.pack("<BHBI", 0x21, DATA, 1, len(image)), 0x58A)
    device.left.ask(0x60A, b"\0" + image[:7], 0x58A)
    settles(lambda: read(node, FLASH_STATUS, 1), 1 << 1)

    corrupt = bytearray(mcuboot_image(600)[0])
    corrupt[700] ^= 1
    with pytest.raises(canopen.SdoAbortedError) as refusal:
        node.sdo.download(DATA, 1, corrupt)
    assert (refusal.value.code, read(node, FLASH_STATUS, 1)) == (BAD_VALUE, 3 << 1)
    assert read(node, SOFTWARE_ID, 1) == running

    download(node, DATA, 1, image)
    assert (read(node, FLASH_STATUS, 1), read(node, SOFTWARE_ID, 1)) == (0, software_id)
    if not fieldspan.firmware:  # A boot loader would refuse it: it has no signature.
        node = device.restart(lambda: write(node, CONTROL, 1, START, 1), 10)
        assert (read(node, CONTROL, 1), read(node, SOFTWARE_ID, 1)) == (START, software_id)


def test_another_nodes_program_is_kept(device):
    program = random.Random(1).randbytes(5000)
    download(device.power_on(), 0x1F58, 5, program)
    with device.power_cycle().sdo.open(0x1F58, 5, "rb", block_transfer=True) as stream:
        assert stream.read() == program


def test_an_mn_stores_deploys_and_downloads(bench, edited, tmp_path):
    networks = {"backbone": bench.cable(), "cell": bench.bus()}
    gateway = bench.gateway("machine", "--state", tmp_path / "state", **networks)
    mn = bench.mn()
    mn.boot()
    mn.sdo.write(0x1020, 1, struct.pack("<I", 15000))
    mn.sdo.write(0x1010, 1, b"save")
    gateway.stop()
    mn.unplug()

    gateway = bench.gateway("machine", "--state", tmp_path / "state", **networks)
    mn = bench.mn()
    mn.boot()
    assert mn.sdo.read_number(0x1020, 1) == 15000

    image, software_id = mcuboot_image(100)
    mn.sdo.write_in_segments(DATA, 1, image[:250], image[250:500], image[500:])
    assert mn.sdo.read_number(SOFTWARE_ID, 1) == software_id
    with pytest.raises(epl.AbortError):
        mn.sdo.write(DATA, 1, image[:250])

    file = edited("machine", "node = 127", "node = 126")
    third = len(file) // 3
    mn.sdo.write_in_segments(CONFIGURATION, FILE, file[:third], file[third:-third], file[-third:])
    mn.sdo.write(CONFIGURATION, COMMAND, b"aply")
    gateway.wait_until(lambda: networks["cell"].latest(0x700 + 126))
