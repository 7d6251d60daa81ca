"""A virtual bus, joined by python-canopen over stock python-can."""

import can
import canopen

from rig.waiting import PATIENCE, eventually

canopen.Network.NOTIFIER_CYCLE = 0.05
canopen.sdo.SdoClient.RESPONSE_TIMEOUT = PATIENCE

BOOT_UP, STOPPED, OPERATIONAL, PRE_OPERATIONAL = b"\x00", b"\x04", b"\x05", b"\x7f"


def join(port):
    channel = f"socket://127.0.0.1:{port}"
    return can.Bus(interface="slcan", channel=channel, sleep_after_open=0, timeout=0.05)


class CanBus:
    """All of a test's nodes share one connection, so `heard` holds the gateway's frames only."""

    def __init__(self, fieldspan):
        self.server, self.port = fieldspan.bus()
        self.link = f"slcan:127.0.0.1:{self.port}"
        self.heard = []
        self.network = canopen.Network(join(self.port))
        self.network.listeners.insert(0, self.heard.append)
        self.network.connect()

    def close(self):
        try:
            self.network.disconnect()
        finally:
            self.server.stop()

    def send(self, can_id, data=b"", remote=False):
        self.network.send_message(can_id, data, remote)

    def payloads(self, can_id):
        return [bytes(frame.data) for frame in self.heard[:] if frame.arbitration_id == can_id]

    def latest(self, can_id):
        return next(reversed(self.payloads(can_id)), None)

    def watch(self, can_id):
        """Returns a probe for the payloads that arrive from now on."""
        earlier = len(self.payloads(can_id))
        return lambda: self.payloads(can_id)[earlier:]

    def ask(self, request_id, data, answer_id, remote=False):
        answers = self.watch(answer_id)
        self.send(request_id, data, remote)
        return eventually(answers)[0]


def read(node, index, subindex=0):
    return int.from_bytes(node.sdo.upload(index, subindex), "little")


def write(node, index, subindex, value, size):
    node.sdo.download(index, subindex, value.to_bytes(size, "little"))


def download(node, entry, data, block):
    with node.sdo.open(*entry, "wb", size=len(data), block_transfer=block) as stream:
        stream.write(data)


def upload(node, entry, block):
    with node.sdo.open(*entry, "rb", block_transfer=block) as stream:
        return stream.read()


def remap(pdo, can_id, variables, transmission_type=255):
    pdo.clear()
    for variable in variables:
        assert pdo.add_variable(*variable) is not None, f"the EDS lacks {variable}"
    pdo.cob_id = can_id
    pdo.trans_type = transmission_type
    pdo.enabled = True
    pdo.save()
    return pdo
