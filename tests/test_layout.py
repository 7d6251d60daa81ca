"""A gateway whose plant has changed, under a PLC that configures it from the old XDD."""

import shutil
import struct
from xml.etree import ElementTree

import pytest

from rig.drive import CONTROL, VELOCITY
from rig.mn import AbortError
from rig.namespace import Cable
from rig.process import PLANTS, Build
from rig.studio import Studio
from rig.waiting import settles


@pytest.fixture
def plant(tmp_path):
    shutil.copy(PLANTS / "drive.eds", tmp_path)
    return shutil.copyfile(PLANTS / "machine.toml", tmp_path / "plant.toml")


def defaults(xdd, index):
    (found,) = (it for it in ElementTree.parse(xdd).iter() if it.get("index") == f"{index:04X}")
    return [int(it.get("defaultValue"), 0) for it in found]


def write_mapping(mn, xdd):
    count, *entries = defaults(xdd, 0x1600)
    mn.sdo.write(0x1600, 0, b"\0")
    for subindex, entry in enumerate(entries[:count], 1):
        mn.sdo.write(0x1600, subindex, struct.pack("<Q", entry))
    mn.sdo.write(0x1600, 0, bytes([count]))


@pytest.mark.parametrize("relayout", [False, True])
def test_an_old_plc_drives_only_what_has_stayed(bench, fieldspan, plant, relayout):
    # The old PLC has `plc.word` where the new one has `plc.control`.
    text, old = plant.read_text(), plant.parent / "old"
    plant.write_text(text.replace("plc.control", "plc.word"))
    fieldspan.succeed("build", plant, "-o", old)
    plant.write_text(text)
    fieldspan.succeed("build", plant, "-o", plant.parent / "new", *["--relayout"] * relayout)
    cell = bench.bus()
    drive = bench.drive(cell)
    gateway = bench.gateway(plant.with_suffix(""), backbone=bench.cable(), cell=cell)
    drive.power_on()
    mn = bench.mn(Cable.PEER)
    mn.outputs = Build(old).pack({"plc.word": 0x000F, "plc.velocity": -1500})
    mn.configure()
    mn._mapping_version = 0
    write_mapping(mn, old / "gw.backbone.xdd")
    if relayout:
        with pytest.raises(AbortError):
            mn.sdo.write(0x1400, 2, b"\0")
        gateway.wait_for("mapping version 00h, not 10h")
    mn.start()
    settles(lambda: drive.outputs, {CONTROL: 6, VELOCITY: 0 if relayout else -1500})
    if relayout:
        mn._mapping_version = 0x10
        settles(lambda: drive.outputs, {CONTROL: 0x000F, VELOCITY: -1500})


def test_the_studio_follows_the_lock(bench, fieldspan, plant):
    studio = Studio(fieldspan, plant)
    bench.defer(studio.process.stop)
    fieldspan.succeed("build", plant, "-o", plant.parent / "out")
    lock = plant.with_suffix(".lock")
    text = lock.read_text()
    lock.write_text("<<<<<<< HEAD\n" + text)
    assert "plant.lock:1: the lock has a merge conflict" in studio.view["problems"][0]["message"]
    lock.write_text(text)
    assert studio.view["builds"]
    # The signals cannot stay with a gateway that has neither its name nor its node ID.
    plant.write_text(plant.read_text().replace("gateways.gw", "gateways.other"))
    studio.set("gateways", "other", "ports", "backbone", "node", to=7)
    assert "--relayout" in studio.view["problems"][0]["help"]
