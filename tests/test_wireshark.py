"""tshark must read in our frames what we meant by them."""

import canopen
import pytest

from rig import mn as epl
from rig.canbus import read, write
from rig.process import PLANTS
from rig.waiting import eventually, settles


def test_canopen_frames_are_decoded(tshark, bench, tmp_path):
    cell = bench.bus()
    drive = bench.drive(cell)
    bench.gateway("cell", line=bench.bus(), cell=cell)
    drive.power_on()
    eventually(lambda: drive.outputs)
    node = cell.network.add_node(127, canopen.ObjectDictionary())
    read(node, 0x2000, 3)
    with pytest.raises(canopen.SdoAbortedError):
        read(node, 0x5FFF)
    write(node, 0x1017, 0, 50, 2)
    settles(lambda: cell.latest(0x77F), b"\x05")
    drive.power_off()
    eventually(lambda: node.emcy.log)

    tshark.assert_decodes(
        tshark.save_can(tmp_path / "can.pcap", cell.heard[:]),
        {"canopen.node_id": 127, "canopen.nmt_guard.state": 0x00},
        {"canopen.node_id": 127, "canopen.nmt_guard.state": 0x05},
        {"canopen.nmt_ctrl.cd": 0x01, "canopen.nmt_ctrl.node_id": 5},
        {"canopen.cob_id": 0x605, "canopen.sdo.ccs": 1, "canopen.sdo.main_idx": 0x6060},
        {"canopen.sdo.main_idx": 0x2000, "canopen.sdo.data.bytes": "20a10700"},
        {"canopen.sdo.main_idx": 0x5FFF, "canopen.sdo.abort_code": 0x06020000},
        {"canopen.cob_id": 0x205, "canopen.pdo.data.bytes": cell.latest(0x205).hex()},
        {"canopen.cob_id": 0x0FF, "canopen.em.err_code": 0x8130},
    )


def test_powerlink_frames_are_decoded(tshark, bench, tmp_path):
    bench.gateway("machine", backbone=bench.cable(), cell=bench.bus())
    mn = bench.mn()
    mn.boot()
    with pytest.raises(epl.AbortError):
        mn.sdo.read(0x5FFF, 0)

    tshark.assert_decodes(
        tshark.save_ethernet(tmp_path / "epl.pcap", mn.heard[:]),
        {
            "eth.dst": "01:11:1e:00:00:04",
            "epl.src": 1,
            "epl.asnd.ires.state": epl.PRE_OP_1,
            "epl.asnd.ires.features.bit0": 1,
            "epl.asnd.ires.features.bit2": 1,
            "epl.asnd.ires.mtu": 300,
        },
        {"epl.asnd.sres.stat": epl.PRE_OP_1, "epl.asnd.sres.ec": 1},
        {"epl.pres.stat": epl.READY, "epl.pres.rd": 0},
        {"eth.dst": "01:11:1e:00:00:02", "epl.pres.stat": epl.OPERATIONAL, "epl.pres.rd": 1},
        # tshark 4.0 puts only the lowest byte of an abort code into its field.
        {"epl.dest": epl.MN, "epl.asnd.sdo.cmd.response": 1, "epl.asnd.sdo.cmd.abort": 1},
    )


def test_a_simulations_capture_is_decoded(tshark, fieldspan, tmp_path):
    capture = tmp_path / "sim.pcapng"
    fieldspan.succeed("sim", PLANTS / "machine.toml", "--for", "5s", "--pcap", capture)
    tshark.assert_well_formed(capture)
    tshark.assert_decodes(
        capture,
        {"epl.src": epl.MN, "epl.dest": 1, "epl.preq.rd": 1},
        {"epl.src": 1, "epl.pres.stat": epl.OPERATIONAL, "epl.pres.rd": 1},
        {"canopen.cob_id": 0x605, "canopen.sdo.main_idx": 0x6060},
        {"canopen.node_id": 5, "canopen.nmt_guard.state": 0x05},
    )


def test_tshark_does_object_to_a_broken_frame(tshark, tmp_path):
    cut_ident_response = bytes.fromhex("01111e000004 020000000001 88ab 06ff01 01 0000 1d")
    capture = tshark.save_ethernet(tmp_path / "cut.pcap", [cut_ident_response])
    with pytest.raises(AssertionError, match="Malformed"):
        tshark.assert_well_formed(capture)
