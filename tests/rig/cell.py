"""plants/cell.toml, running: a PLC on one CAN bus, and a managed drive on another."""

import canopen

from rig.canbus import read
from rig.drive import NODE
from rig.waiting import settles

CELL_STATUS = 0x2011


class Cell:
    def __init__(self, bench, build):
        self.files = build("cell")
        self.line, self.bus = bench.bus(), bench.bus()
        self.drive = bench.drive(self.bus)
        self.gateway = bench.gateway("cell", line=self.line, cell=self.bus)
        self.port = self.line.network.add_node(10, canopen.ObjectDictionary())
        self.port.nmt.state = "OPERATIONAL"

    def drive_is_good(self):
        return bool(read(self.port, CELL_STATUS, 1) >> NODE & 1)

    def boot_drive(self):
        self.drive.power_on()
        settles(self.drive_is_good, True)
        settles(lambda: self.drive.state, "OPERATIONAL")

    def command(self, control, velocity):
        payload = self.files.pack({"plc.control": control, "plc.velocity": velocity})
        self.line.send(self.files.signals["plc.control"]["frame"], payload)

    def feedback(self):
        return tuple(
            self.files.unpack(name, self.line.latest(self.files.signals[name]["frame"]))
            for name in ("plc.status", "plc.position", "plc.drive_online")
        )
