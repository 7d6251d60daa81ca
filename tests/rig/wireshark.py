"""tshark as the judge of our frames."""

import shutil
import struct
import subprocess

from rig.waiting import PATIENCE

LINKTYPE_ETHERNET, LINKTYPE_CAN_SOCKETCAN = 1, 227
IS_INSTALLED = shutil.which("tshark") is not None


def save_ethernet(path, frames):
    return _save(path, LINKTYPE_ETHERNET, frames)


def save_can(path, messages):
    def as_socketcan(message):
        can_id = message.arbitration_id | message.is_extended_id << 31
        can_id |= message.is_remote_frame << 30
        return struct.pack(">IB3x", can_id, message.dlc) + message.data

    return _save(path, LINKTYPE_CAN_SOCKETCAN, map(as_socketcan, messages))


def _save(path, link_type, packets):
    with path.open("wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 0xFFFF, link_type))
        for number, packet in enumerate(packets):
            file.write(struct.pack("<IIII", number, 0, len(packet), len(packet)) + packet)
    return path


def dissect(path, fields, where=""):
    """One dictionary per frame, with those of the fields that tshark found in it."""
    command = ["tshark", "-n", "-r", path, "-d", "can.subdissector,canopen", "-Y", where]
    command += ["-T", "fields", "-E", "occurrence=f", *(f"-e{field}" for field in fields)]
    result = subprocess.run(
        command, capture_output=True, text=True, timeout=3 * PATIENCE, check=False
    )
    assert result.returncode == 0, result.stderr
    rows = (zip(fields, line.split("\t"), strict=True) for line in result.stdout.splitlines())
    return [{field: _value(text) for field, text in row if text} for row in rows]


def _value(text):
    try:
        return {"True": 1, "False": 0}[text] if text.isalpha() else int(text, 0)
    except (KeyError, ValueError):
        return text


def assert_well_formed(path):
    # tshark passes no remote frame on to CANopen.
    known = "epl || canopen || can.flags.rtr == 1"
    suspect = f"_ws.malformed || _ws.expert.severity == error || !({known})"
    found = dissect(path, ["frame.number", "frame.protocols", "_ws.expert.message"], suspect)
    assert not found, f"tshark objects to frames in {path}: {found[:10]}"


def assert_decodes(path, *expected):
    """Each dictionary of fields and values must match some frame."""
    frames = dissect(path, sorted({field for fields in expected for field in fields}))
    for fields in expected:
        related = [frame for frame in frames if fields.keys() <= frame.keys()]
        matches = any(fields.items() <= frame.items() for frame in related)
        assert matches, f"no frame in {path} has {fields}; some candidates: {related[-5:]}"
