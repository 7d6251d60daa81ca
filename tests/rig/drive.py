"""A python-canopen LocalNode that behaves like the drive of plants/drive.eds."""

import threading

import canopen

from rig.process import PLANTS

NODE = 5
CONTROL, STATUS, MODE, POSITION, VELOCITY = 0x6040, 0x6041, 0x6060, 0x6064, 0x60FF
START, RESET_NODE, RESET_COMMUNICATION = 0x01, 0x81, 0x82


class Drive:
    """Adds what LocalNode leaves to its application: resets, and PDOs that follow the mapping."""

    def __init__(self, bus):
        self.node = canopen.LocalNode(NODE, str(PLANTS / "drive.eds"))
        self.outputs = {}
        self.controlwords = []
        self.sends_on_start = True
        self._network = bus.network
        self._lock = threading.RLock()
        self.node.rpdo[1].add_callback(self._on_rpdo)

    @property
    def state(self):
        return self.node.nmt.state

    def power_on(self):
        with self._lock:
            self._network.add_node(self.node)
            self._network.subscribe(0, self._on_nmt)
            self._reset()

    def power_off(self):
        with self._lock:
            if self.node.has_network():
                self._network.unsubscribe(0, self._on_nmt)
                self.node.nmt.stop_heartbeat()
                self.node.nmt.state = "STOPPED"
                del self._network[NODE]

    def report(self, status, position):
        with self._lock:
            self.node.sdo[STATUS].raw = status
            self.node.sdo[POSITION].raw = position
            self._transmit()

    def _reset(self):
        self.node.nmt.stop_heartbeat()
        self.node.data_store.clear()
        self.outputs.clear()
        self.node.nmt.state = "INITIALISING"
        self.node.nmt.state = "PRE-OPERATIONAL"

    def _on_nmt(self, _can_id, data, _timestamp):
        command, addressee = data
        with self._lock:
            if addressee not in (0, NODE) or not self.node.has_network():
                return
            if command in (RESET_NODE, RESET_COMMUNICATION):
                self._reset()
            elif command == START:
                self.node.pdo.read()
                if self.sends_on_start:
                    self._transmit()

    def _transmit(self):
        pdo = self.node.tpdo[1]
        if self.state == "OPERATIONAL" and pdo.enabled:
            for variable in pdo:
                variable.raw = self.node.sdo[variable.index].raw
            pdo.transmit()

    def _on_rpdo(self, pdo):
        if self.state == "OPERATIONAL":
            self.outputs = {variable.index: variable.raw for variable in pdo}
            self.controlwords.append(self.outputs[CONTROL])
