"""A small POWERLINK managing node for one CN. It shares no code with the gateway."""

import queue
import select
import socket
import struct
import threading
import time

from rig.waiting import PATIENCE, eventually, settles

ETHER_TYPE = 0x88AB
MN, CN, EVERYONE = 240, 1, 255
SOC, PREQ, PRES, SOA, ASND = 1, 3, 4, 5, 6
GROUPS = {SOC: 1, SOA: 3, ASND: 4}
NO_SERVICE, IDENT, STATUS, NMT_COMMAND, SDO, INVITE = 0, 1, 2, 4, 5, 0xFF
PRE_OP_1, PRE_OP_2, READY, OPERATIONAL, STOPPED = 0x1D, 0x5D, 0x6D, 0xFD, 0x4D
START, STOP, ENTER_PRE_OP_2, ENABLE_READY = 0x21, 0x22, 0x23, 0x24
RESET_NODE, RESET_CONFIGURATION = 0x28, 0x2A
RD, ER, EC = 0x01, 0x02, 0x08

CYCLE_US = 20_000
# Python on a busy machine keeps no cycle, so the CN is told to put up with a late SoC.
SOC_TOLERANCE_NS = 2_000_000_000
ANSWER_TIMEOUT = 0.5
SEGMENT = 1 << 4
INITIATE, MIDDLE, COMPLETE = SEGMENT, 2 * SEGMENT, 3 * SEGMENT


class AbortError(Exception):
    def __init__(self, code):
        super().__init__(f"SDO abort {code:08X}h")
        self.code = code


class ManagingNode:
    """A thread runs the cycle; the test's own thread decides what happens in it."""

    def __init__(self, interface):
        self.outputs = b""
        self.outputs_ready = True
        self.inputs = None
        self.state = PRE_OP_1
        self.cn_state = None
        self.heard = []
        self.sdo = SdoClient(self)
        self._cn_mac = None
        self._cn_has_frames = False
        self._preq_size = 0
        self._mapping_version = 0
        self._soa_flags = 0
        self._slots = queue.Queue()
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._socket.bind((interface, ETHER_TYPE))
        self._mac = self._socket.getsockname()[4]
        self._running = True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def unplug(self):
        self._running = False
        self._thread.join()
        self._socket.close()

    def boot(self):
        self.configure()
        self.start()

    def configure(self):
        self.identify()
        self._reset(RESET_NODE)
        for flag, echo in ((ER, EC), (0, 0)):
            self._soa_flags = flag
            settles(lambda: self.request(STATUS)[18] & EC, echo)
        self.sdo.write(0x1006, 0, struct.pack("<I", CYCLE_US))
        self.sdo.write(0x1C14, 0, struct.pack("<I", SOC_TOLERANCE_NS))
        (self._mapping_version,) = self.sdo.read(0x1400, 2)

    def start(self):
        self._reset(RESET_CONFIGURATION)
        self.state = PRE_OP_2
        settles(lambda: self.cn_state, PRE_OP_2)
        self.command(ENABLE_READY, READY)
        self.state = OPERATIONAL
        self.command(START, OPERATIONAL)

    def identify(self):
        response = self.request(IDENT)
        self._cn_mac = response[6:12]
        (self._preq_size,) = struct.unpack_from("<H", response, 30)
        return response

    def command(self, command, next_state):
        self.send(NMT_COMMAND, bytes([command, 0]))
        settles(lambda: self.request(STATUS)[20], next_state)

    def request(self, service):
        """Asks for an IdentResponse or a StatusResponse until one comes."""
        return eventually(lambda: self._in_slot(lambda: self._invite(service)))

    def send(self, service, data):
        def transmit():
            self._soa(INVITE, MN)
            self._send(ASND, CN, bytes([service]) + data)

        self._in_slot(transmit)

    def _reset(self, command):
        self.state = PRE_OP_1
        self.command(command, PRE_OP_1)
        self.sdo = SdoClient(self)
        self.identify()

    def _in_slot(self, action):
        results = queue.Queue()
        self._slots.put(lambda: results.put(action()))
        return results.get(timeout=PATIENCE)

    def _run(self):
        while self._running:
            cycle_end = time.monotonic() + CYCLE_US / 1e6
            if self.state != PRE_OP_1:
                self._isochronous_phase()
            self._asynchronous_phase()
            self._listen(cycle_end, lambda _: False)

    def _isochronous_phase(self):
        self._send(SOC, EVERYONE, bytes(19))
        if self.cn_state in (PRE_OP_2, READY, OPERATIONAL):
            flags = RD if self.outputs_ready and self.state == OPERATIONAL else 0
            header = struct.pack("<xBxBxH", flags, self._mapping_version, self._preq_size)
            self._send(PREQ, CN, header + self.outputs.ljust(self._preq_size, b"\0"))
            self._listen(time.monotonic() + ANSWER_TIMEOUT, lambda frame: frame[14] == PRES)

    def _asynchronous_phase(self):
        if self._cn_has_frames:
            self._cn_has_frames = False
            self._invite(INVITE)
        elif not self._slots.empty():
            self._slots.get()()
        elif self.cn_state in (PRE_OP_1, STOPPED):
            self._invite(STATUS)
        else:
            self._soa(NO_SERVICE, 0)

    def _invite(self, service):
        self._soa(service, CN)
        return self._listen(
            time.monotonic() + ANSWER_TIMEOUT,
            lambda frame: frame[14] == ASND and service in (INVITE, frame[17]),
        )

    def _soa(self, service, target):
        self._send(SOA, EVERYONE, bytes([self.state, self._soa_flags, 0, service, target, 0x20]))

    def _send(self, kind, node, body):
        mac = self._cn_mac if kind == PREQ else bytes([0x01, 0x11, 0x1E, 0, 0, GROUPS[kind]])
        header = mac + self._mac + struct.pack(">HBBB", ETHER_TYPE, kind, node, MN)
        self._socket.send((header + body).ljust(60, b"\0"))

    def _listen(self, deadline, is_awaited):
        while select.select([self._socket], [], [], max(0, deadline - time.monotonic()))[0]:
            frame = self._socket.recv(1600)
            self._note(frame)
            if is_awaited(frame):
                return frame
        return None

    def _note(self, frame):
        self.heard.append(frame)
        if frame[14] == PRES:
            (size,) = struct.unpack_from("<H", frame, 22)
            self.inputs = frame[24 : 24 + size] if frame[18] & RD else None
            self.cn_state = frame[17]
        elif frame[17] in (IDENT, STATUS):
            self.cn_state = frame[20]
        else:
            if frame[17] == SDO:
                self.sdo.frames.put(frame)
            return
        self._cn_has_frames = frame[19] & 7 != 0


class SdoClient:
    """SDO over ASnd, for values whose answer fits in one frame."""

    def __init__(self, mn):
        self.frames = queue.Queue()
        self._mn = mn
        self._open = False
        self._sent = self._received = self._transaction = 0

    def read(self, index, subindex):
        return self._transfer(2, [(0, struct.pack("<HBx", index, subindex))])

    def read_number(self, index, subindex):
        return int.from_bytes(self.read(index, subindex), "little")

    def write(self, index, subindex, data):
        self._transfer(1, [(0, struct.pack("<HBx", index, subindex) + data)])

    def write_multiple(self, index, subindex, data):
        """Writes one entry as a list, and returns the list of refusals."""
        return self._transfer(0x31, [(0, struct.pack("<IHBx", 0, index, subindex) + data)])

    def write_in_segments(self, index, subindex, first, middle, last):
        total = 8 + len(first + middle + last)
        opening = struct.pack("<IHBx", total, index, subindex) + first
        self._transfer(1, [(INITIATE, opening), (MIDDLE, middle), (COMPLETE, last)])

    def _connect(self):
        for request, answer in ((b"\0\1", b"\1\1"), (b"\1\2", b"\2\2")):
            self._mn.send(SDO, request + bytes(2))
            assert self.frames.get(timeout=PATIENCE)[18:20] == answer
        self._open = True

    def _send(self, command=b""):
        self._mn.send(SDO, bytes([self._received << 2 | 2, self._sent << 2 | 2, 0, 0]) + command)

    def _transfer(self, command, segments):
        if not self._open:
            self._connect()
        self._transaction = (self._transaction + 1) % 256
        for flags, data in segments:
            self._sent = (self._sent + 1) % 64
            self._send(struct.pack("<xBBBH2x", self._transaction, flags, command, len(data)) + data)
        frame = self._next_command()
        transaction, flags, size = struct.unpack_from("<BBxH", frame, 23)
        assert (transaction, flags & 0xB0) == (self._transaction, 0x80)
        data = frame[30 : 30 + size]
        if flags & 0x40:
            raise AbortError(int.from_bytes(data, "little"))
        return data

    def _next_command(self):
        """Skips bare acknowledgements and repeats, which carry no new send number."""
        self._received = (self._received + 1) % 64
        while (frame := self.frames.get(timeout=PATIENCE))[19] >> 2 != self._received:
            pass
        self._send()
        return frame
