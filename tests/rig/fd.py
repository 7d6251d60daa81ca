"""A CANopen FD bus with a USDO server and client, written from the frame layouts alone."""

import queue
import socket
import struct

import can

from rig.waiting import PATIENCE, eventually

FD_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)
NO_OBJECT, READ_ONLY, BAD_COUNTER, BAD_SIZE, TOO_LONG = 0x33, 0x32, 0x14, 0x15, 0x37
DOMAIN = 0x0F


class QuickBus(can.BusABC):
    """slcan over TCP. python-can's own reads byte by byte, which is too slow for a mebibyte."""

    def __init__(self, port):
        super().__init__(channel=port)
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(0.05)
        self._unread = bytearray()

    def send(self, msg, timeout=None):
        dlc = next(dlc for dlc, length in enumerate(FD_LENGTHS) if length >= len(msg.data))
        data = msg.data.ljust(FD_LENGTHS[dlc], b"\0").hex()
        line = f"{'b' if msg.is_fd else 't'}{msg.arbitration_id:03X}{dlc:X}{data}\r"
        self._socket.sendall(line.encode())

    def _recv_internal(self, timeout):
        while (end := self._unread.find(b"\r")) < 0:
            try:
                more = self._socket.recv(65536)
            except TimeoutError:
                return None, False
            if not more:
                raise can.CanOperationError("the bus has gone")
            self._unread += more
        line = self._unread[:end].decode()
        del self._unread[: end + 1]
        message = can.Message(
            arbitration_id=int(line[1:4], 16),
            is_extended_id=False,
            is_fd=line[0] in "bd",
            bitrate_switch=line[0] == "b",
            data=bytes.fromhex(line[5:]),
        )
        return message, False

    def shutdown(self):
        super().shutdown()
        self._socket.close()


class FdBus:
    """All of a test's FD nodes share one connection, so `heard` holds the gateway's frames only."""

    def __init__(self, fieldspan):
        self.server, port = fieldspan.bus()
        self.link = f"slcan:127.0.0.1:{port}"
        self.heard = []
        self._bus = QuickBus(port)
        self._notifier = can.Notifier(self._bus, [self.heard.append], timeout=0.05)

    def close(self):
        try:
            self._notifier.stop()
            self._bus.shutdown()
        finally:
            self.server.stop()

    def listen(self, listener):
        self._notifier.add_listener(listener)

    def send(self, can_id, data=b""):
        self._bus.send(can.Message(arbitration_id=can_id, data=data, is_fd=True))

    def first(self, can_id):
        """Waits for a frame with this CAN-ID."""
        return eventually(lambda: [it for it in self.heard[:] if it.arbitration_id == can_id])[0]


class UsdoAbortError(Exception):
    def __init__(self, code):
        super().__init__(f"USDO abort {code:02X}")
        self.code = code


class UsdoServer:
    """Entries from 2000h on may be written: at any size, unless `sizes` limits it."""

    def __init__(self, bus, node):
        self.entries = {(0x1000, 0): b"\x01", (0x1000, 1): struct.pack("<I", 0x00020192)}
        self.sizes = {}
        self.commands = []
        self._bus, self._node, self._sessions = bus, node, {}
        bus.listen(self._receive)

    def _receive(self, frame):
        client, request = frame.arbitration_id - 0x600, bytes(frame.data)
        if not 0 < client < 0x80 or request[0] != self._node or request[1] == 0x7F:
            return
        command, session = request[1:3]
        self.commands.append(command)
        if command in (0x01, 0x02, 0x11):
            transfer = self._sessions[client, session] = self._serve(command, request[3:])
            request = None
        else:
            transfer = self._sessions[client, session]
        answer, rest = transfer.send(request)
        self._bus.send(0x580 + self._node, bytes([client, answer, session]) + rest)

    def _serve(self, command, body):
        """Yields each answer of one transfer, and is sent the next request."""
        mux = body[:3]
        entry = struct.unpack("<BH", mux)[::-1]
        try:
            if entry not in self.entries:
                raise UsdoAbortError(NO_OBJECT)
            if command == 0x11:
                yield from self._read(mux, self.entries[entry])
            elif entry[0] < 0x2000:
                raise UsdoAbortError(READ_ONLY)
            elif command == 0x02:
                yield from self._write(mux, entry, *struct.unpack_from("<I", body, 5))
            elif body[4] > self.sizes.get(entry, 56):
                raise UsdoAbortError(TOO_LONG)
            else:
                self.entries[entry] = body[5 : 5 + body[4]]
                yield 0x21, mux
        except UsdoAbortError as abort:
            yield 0x7F, mux + bytes([abort.code])

    def _read(self, mux, data):
        if len(data) <= 56:
            yield 0x31, mux + bytes([DOMAIN, len(data)]) + data
            return
        request = yield 0x32, mux + struct.pack("<BxI", DOMAIN, len(data))
        for number, start in enumerate(range(0, len(data), 60)):
            if (request[1], request[3]) != (0x13, number % 256):
                raise UsdoAbortError(BAD_COUNTER)
            segment, last = data[start : start + 60], start + 60 >= len(data)
            command, field = (0x34, len(segment)) if last else (0x33, number % 256)
            request = yield command, bytes([field]) + segment

    def _write(self, mux, entry, size):
        data = bytearray()
        request = yield 0x22, mux
        while request[1] == 0x03:
            if request[3] != len(data) // 60 % 256:
                raise UsdoAbortError(BAD_COUNTER)
            data += request[4:]
            request = yield 0x23, request[3:4]
        data += request[4 : 4 + request[3]]
        if request[1] != 0x04 or len(data) != size:
            raise UsdoAbortError(BAD_SIZE)
        self.entries[entry] = bytes(data)
        yield 0x24, b""


class UsdoClient:
    def __init__(self, bus, node, server):
        self._bus, self._node, self._server, self._session = bus, node, server, 0
        self._answers = queue.Queue()
        bus.listen(self._receive)

    def _receive(self, frame):
        if frame.arbitration_id == 0x580 + self._server and frame.data[0] == self._node:
            self._answers.put(bytes(frame.data))

    def _open(self, command, index, subindex, rest=b""):
        self._session = self._session % 255 + 1
        return self._ask(command, struct.pack("<BH", subindex, index) + rest)

    def _ask(self, command, body):
        self._bus.send(0x600 + self._node, bytes([self._server, command, self._session]) + body)
        answer = self._answers.get(timeout=PATIENCE)
        assert answer[2] == self._session
        if answer[1] == 0x7F:
            raise UsdoAbortError(answer[6])
        return answer

    def read(self, index, subindex):
        answer = self._open(0x11, index, subindex)
        if answer[1] == 0x31:
            return answer[8 : 8 + answer[7]]
        data = b""
        while (answer := self._ask(0x13, bytes([len(data) // 60 % 256])))[1] == 0x33:
            data += answer[4:]
        return data + answer[4 : 4 + answer[3]]

    def write(self, index, subindex, data):
        if len(data) <= 56:
            assert self._open(0x01, index, subindex, bytes([DOMAIN, len(data)]) + data)[1] == 0x21
            return
        assert self._open(0x02, index, subindex, struct.pack("<BxI", DOMAIN, len(data)))[1] == 0x22
        *segments, last = (data[start : start + 60] for start in range(0, len(data), 60))
        for number, segment in enumerate(segments):
            assert self._ask(0x03, bytes([number % 256]) + segment)[1] == 0x23
        assert self._ask(0x04, bytes([len(last)]) + last)[1] == 0x24
