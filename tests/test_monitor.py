"""monitor: live, on a simulated capture, and on real recordings beside python-can and tshark."""

import collections
import json
import os
import subprocess
from pathlib import Path

import can
import pytest

from rig.process import PLANTS, Process

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("FIELDSPAN_DATA", ROOT.parent / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="needs the recorded traffic")
CAPTURES = sorted(DATA.glob("powerlink/*.cap")) + sorted(DATA.glob("powerlink/*.pcapng"))
LOG = """\
(10.000000) can0 705#00
(10.100000) can0 605#23001A0110004160
(10.110000) can0 585#60001A0100000000
(10.120000) can0 605#2F001A0001000000
(10.130000) can0 585#60001A0000000000
(10.140000) can0 605#4000180100000000
(10.150000) can0 585#4300180185010000
(10.200000) can0 185#3702
(10.300000) can0 185#3702
(10.400000) can0 185#37
(10.500000) can0 085#1032050000000000
(10.600000) can0 585#8060600030000906
(10.700000) can0 08A#70FF8102071042A1
"""


@pytest.fixture
def monitor(fieldspan):
    def rows(*arguments):
        result = fieldspan.call("monitor", "--json", *map(str, arguments))
        assert (result.returncode, result.stderr) == (0, "")
        return [json.loads(line) for line in result.stdout.splitlines()]

    return rows


def test_live_signals_have_the_names_of_the_plant(bench, fieldspan):
    cell = bench.bus()
    plant = ["--plant", PLANTS / "cell.toml", "--network", "cell"]
    monitor = Process([fieldspan.binary, "monitor", "--via", cell.link, *plant])
    bench.defer(monitor.stop)
    monitor.wait_for("listening on")
    drive = bench.drive(cell)
    bench.gateway("cell", line=bench.bus(), cell=cell)
    drive.power_on()
    monitor.wait_until(lambda: drive.outputs)
    drive.report(0x237, -5)
    monitor.wait_for("drive.Statusword = 567 (0x0237)")
    assert " = -5" in monitor.output
    assert "write 6060:00 (Modes of operation) = 3" in monitor.output


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_log_teaches_the_mapping_and_errors_are_in_words(monitor, tmp_path, encoding):
    (tmp_path / "log").write_text(LOG, encoding, newline="\r\n")
    rows = monitor(tmp_path / "log", "--file", f"5={PLANTS}/drive.eds", "--changes")
    assert [(it["time"], it["signals"]) for it in rows if it["signals"]] == [
        (0.2, {"Statusword": 0x237})
    ]
    errors = [it["text"] for it in rows if it["error"]]
    words = [
        "its mapping needs 2",
        "voltage inside the device",
        "invalid value",
        "node 2.7 has error 4210h: device temperature",
    ]
    assert all(word in text for word, text in zip(words, errors, strict=True))


def test_what_is_no_recording_is_refused(fieldspan, tmp_path):
    assert "line 1 is not" in fieldspan.call("monitor", PLANTS / "drive.eds").stderr
    (tmp_path / "log").write_text(LOG.replace("#3702", "#370", 1))
    result = fieldspan.call("monitor", tmp_path / "log")
    assert "line 8 is not" in result.stderr
    assert len(result.stdout.splitlines()) == 12


def test_a_routed_transfer_is_shown_with_its_target(monitor, tmp_path):
    frames = ["6DE#F018100102050000", "6DF#F018100102050000", "6DF#4327E01C2A000000"]
    (tmp_path / "log").write_text("".join(f"(10.000000) line {it}\n" for it in frames))
    rows = monitor(tmp_path / "log", "--plant", PLANTS / "remote_access.toml")
    assert [it["text"] for it in rows[:2]] == ["route 1018:01 to 2.5", "will route 1018:01 to 2.5"]
    assert rows[2]["name"] == "gw"
    assert rows[2]["text"] == "2.5 1018:01 (Identity object.Vendor-ID) = 42 (0x0000002A)"


def test_a_simulated_machine_shows_its_signals_on_both_networks(fieldspan, monitor, tmp_path):
    plant, capture = PLANTS / "machine.toml", tmp_path / "sim.pcapng"
    fieldspan.succeed("sim", plant, "--for", "3s", "--pcap", capture)
    values = collections.defaultdict(set)
    for row in monitor(capture, "--plant", plant):
        # The manager looks for PDOs that the drive's file lacks, and finds none.
        is_absent_pdo = row["data"] in ("80 01 14 01 00 00 02 06", "80 01 18 01 00 00 02 06")
        assert not row["error"] or is_absent_pdo, row
        for name, value in row["signals"].items():
            values[row["channel"], name].add(value)
    assert values["backbone", "plc.velocity"] & values["cell", "drive.Target velocity"] - {0}
    assert values["backbone", "plc.status"] & values["cell", "drive.Statusword"] - {0}
    capture.write_bytes(capture.read_bytes()[:-9])
    result = fieldspan.call("monitor", capture)
    assert (result.returncode, "cut short" in result.stderr) == (1, True)


@needs_data
def test_a_real_candump_agrees_with_python_can(monitor):
    path = DATA / "can-logs/cityscope_first20000.candump.log"
    with can.CanutilsLogReader(path) as reader:
        frames = [(it.arbitration_id, bytes(it.data)) for it in reader]
    assert [(it["id"], bytes.fromhex(it["data"])) for it in monitor(path)] == frames


@needs_data
def test_a_real_drive_shows_the_pdos_that_its_master_has_mapped(fieldspan):
    path = DATA / "can-logs/copley_absolute_move.canview.log"
    result = fieldspan.call("monitor", path, "--file", f"1={DATA}/eds/copley_accelnet.eds")
    assert (len(result.stdout.splitlines()), result.stderr) == (2274, "")
    assert "malformed" not in result.stdout
    assert "Status word = 21047 (0x5237), Amplifier event word = " in result.stdout


@needs_data
@pytest.mark.usefixtures("tshark")
@pytest.mark.parametrize("path", CAPTURES, ids=lambda path: path.stem)
def test_a_real_capture_agrees_with_tshark(monitor, path):
    fields = ["-e", "frame.time_relative", "-e", "epl.mtyp", "-e", "epl.asnd.sdo.cmd.abort.code"]
    command = ["tshark", "-r", path, "-Y", "epl && !icmp", "-T", "fields", *fields]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    kinds = {"SoC": "1", "PReq": "3", "PRes": "4", "SoA": "5"}
    for row, line in zip(monitor(path), lines, strict=True):
        time, kind, abort = line.split("\t")
        assert row["time"] == pytest.approx(float(time), abs=2e-6)
        assert kinds.get(row["kind"], "6") == kind
        assert abort[2:10].upper() in row["text"], row
