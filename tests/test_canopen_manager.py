"""The gateway as the manager of a python-canopen LocalNode, for a PLC on another CAN bus."""

import pytest

from rig.cell import Cell
from rig.drive import CONTROL, MODE, VELOCITY
from rig.waiting import settles


@pytest.fixture
def cell(bench, build):
    return Cell(bench, build)


def test_the_drive_is_configured_started_and_linked(cell):
    assert not cell.drive_is_good()
    cell.boot_drive()
    assert cell.drive.node.sdo[MODE].raw == 3
    assert cell.drive.node.sdo[0x1017].raw == 500
    settles(lambda: cell.drive.outputs, {CONTROL: 6, VELOCITY: 0})

    cell.command(0x000F, -1500)
    settles(lambda: cell.drive.outputs, {CONTROL: 0x000F, VELOCITY: -1500})
    cell.drive.report(0x0237, 0x1234_5678)
    settles(cell.feedback, (0x0237, 0x1234_5678, 1))


def test_a_lost_drive_is_reported_and_booted_again(cell):
    cell.boot_drive()
    cell.command(0x000F, 100)
    cell.drive.report(0x0237, 4711)
    settles(cell.feedback, (0x0237, 4711, 1))

    cell.drive.power_off()
    settles(cell.feedback, (0, 4711, 0))
    assert not cell.drive_is_good()

    cell.boot_drive()
    assert cell.drive.node.sdo[MODE].raw == 3
    settles(cell.feedback, (0x0240, 0, 1))
    settles(lambda: cell.drive.outputs, {CONTROL: 0x000F, VELOCITY: 100})


def test_outputs_stay_safe_until_the_plc_sends_anew(cell):
    cell.boot_drive()
    cell.command(0x000F, 100)
    settles(lambda: cell.drive.outputs, {CONTROL: 0x000F, VELOCITY: 100})

    cell.port.nmt.state = "STOPPED"
    settles(lambda: cell.drive.outputs, {CONTROL: 6, VELOCITY: 0})
    cell.drive.controlwords.clear()
    cell.port.nmt.state = "OPERATIONAL"
    assert cell.drive_is_good()
    cell.command(0x0007, 0)
    settles(lambda: cell.drive.outputs, {CONTROL: 0x0007, VELOCITY: 0})
    assert 0x000F not in cell.drive.controlwords


def test_another_vendors_device_is_neither_configured_nor_started(cell):
    cell.drive.node.object_dictionary[0x1018][1].default = 0x00BAD1D0
    cell.drive.power_on()
    cell.gateway.wait_for("BAD1D0")
    assert cell.drive.node.sdo[MODE].raw == 0
    assert cell.drive.state != "OPERATIONAL"
    assert not cell.drive_is_good()


def test_a_refused_write_is_reported_with_object_and_code(cell):
    cell.drive.node.object_dictionary[MODE].access_type = "ro"
    cell.drive.power_on()
    cell.gateway.wait_for("06010002")
    assert "6060" in cell.gateway.output
    assert cell.drive.state != "OPERATIONAL"
    assert not cell.drive_is_good()
