"""The online commands on one link, and a python-canopen device for them to find."""

import json
import struct

import canopen
from canopen.objectdictionary import ODRecord, ODVariable, datatypes

from rig.process import PLANTS


class Tool:
    def __init__(self, fieldspan, network, *options):
        self._fieldspan = fieldspan
        self._options = ("--via", getattr(network, "link", network), *options)

    def call(self, *arguments):
        return self._fieldspan.call(*map(str, (*arguments, *self._options)))

    def text(self, *arguments):
        result = self.call(*arguments)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout.strip()

    def json(self, *arguments):
        return json.loads(self.text(*arguments, "--json"))

    def error(self, *arguments):
        result = self.call(*arguments)
        assert result.returncode == 1, result.stdout + result.stderr
        return result.stderr

    def nodes(self, *arguments):
        return {row["node"]: row for row in self.json("scan", *arguments)["nodes"]}


def variable(name, index, subindex, data_type, default=None):
    entry = ODVariable(name, index, subindex)
    entry.data_type, entry.default = data_type, default
    return entry


def device(bus, node, name="Test drive"):
    """The drive's dictionary, with a name, a real number, a domain and program download."""
    dictionary = canopen.import_od(str(PLANTS / "drive.eds"), node)
    dictionary.add_object(variable("Name", 0x1008, 0, datatypes.VISIBLE_STRING, name))
    dictionary.add_object(variable("Gain", 0x2000, 0, datatypes.REAL32, 0.0))
    dictionary.add_object(variable("Table", 0x2001, 0, datatypes.DOMAIN, b""))
    for index, data_type in ((0x1F50, datatypes.DOMAIN), (0x1F51, datatypes.UNSIGNED8)):
        record = ODRecord(f"Program {index:X}", index)
        record.add_member(variable("First", index, 1, data_type, 1))
        dictionary.add_object(record)
    return bus.network.add_node(canopen.LocalNode(node, dictionary))


class LssDevice:
    """An LSS slave written from the frame layouts alone."""

    def __init__(self, bus, identity):
        self.identity, self.node, self.rate, self.stored = identity, 0xFF, None, None
        self.selected = False
        self._bus, self._matched = bus, 0
        bus.network.subscribe(0x7E5, self._receive)

    def _answer(self, *answer):
        self._bus.send(0x7E4, bytes(answer).ljust(8, b"\0"))

    def _receive(self, _can_id, data, _timestamp):
        command, value, bit, part, following = struct.unpack("<BIBBB", data)
        if command == 0x04:
            self.selected = value == 1
        elif 0x40 <= command <= 0x43:
            earlier = command == 0x40 or self._matched == command - 0x40
            fits = earlier and self.identity[command - 0x40] == value
            self._matched = command - 0x3F if fits else 0
            if self._matched == 4:
                self.selected = True
                self._answer(0x44)
        elif command == 0x51 and self.node == 0xFF and not self.selected:
            if bit == 0x80:
                self._matched = 0
                self._answer(0x4F)
            elif part == self._matched and self.identity[part] >> bit == value >> bit:
                self._matched, self.selected = following, bit == 0 and following < part
                self._answer(0x4F)
        elif self.selected:
            self._configure(command, data)

    def _configure(self, command, data):
        if command == 0x11:
            self.node = data[1]
        elif command == 0x13:
            self.rate = data[2]
        elif command == 0x17:
            self.stored = (self.node, self.rate)
        self._answer(command, self.node if command == 0x5E else 0)
