"""The fieldspan command as a process."""

import json
import os
import signal
import subprocess
import threading
from pathlib import Path

from rig.waiting import PATIENCE, eventually

PLANTS = Path(__file__).parent.parent / "plants"
# Without colours or wrapping, messages can be searched.
ENVIRONMENT = {**os.environ, "NO_GRAPHICS": "1"}


class Process:
    """A command that runs until it is stopped. pytest shows its output when a test fails."""

    def __init__(self, command):
        self.output = ""
        self.child = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=ENVIRONMENT,
            errors="replace",
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.child.stdout as lines:
            for line in lines:
                self.output += line

    def wait_until(self, probe):
        """Like `eventually`, but gives up as soon as the process has ended."""

        def while_running():
            assert self.child.poll() is None, f"it ended early:\n{self.output}"
            return probe()

        return eventually(while_running)

    def type(self, text):
        self.child.stdin.write(text)
        self.child.stdin.flush()

    def wait_for(self, text):
        self.wait_until(lambda: text in self.output)

    def stop(self, request=signal.SIGTERM):
        self.child.send_signal(request)
        try:
            status = self.child.wait(PATIENCE)
        finally:
            self.child.kill()
            self.child.stdin.close()
        self._reader.join(PATIENCE)
        print(*self.child.args, f"\n{self.output}")
        assert status == 0, f"it ended with status {status}:\n{self.output}"


class Fieldspan:
    def __init__(self, binary, firmware):
        self.binary = binary
        self.firmware = firmware

    def call(self, *arguments):
        return subprocess.run(
            [self.binary, *arguments],
            capture_output=True,
            text=True,
            env=ENVIRONMENT,
            timeout=3 * PATIENCE,
            check=False,
        )

    def succeed(self, *arguments):
        result = self.call(*arguments)
        assert result.returncode == 0, result.stdout + result.stderr

    def bus(self, port=0):
        """Returns a running virtual bus, and its port."""
        process = Process([self.binary, "bus", "--listen", f"127.0.0.1:{port}"])
        process.wait_for("\n")
        return process, int(process.output.splitlines()[0].rpartition(":")[2])

    def gateway(self, plant, links, *options):
        command = [self.binary, "run", PLANTS / f"{plant}.toml", *options]
        for network, link in links.items():
            command += ["--attach", f"{network}={link}"]
        if self.firmware:
            command += ["--firmware", self.firmware]
        return Process(command)

    def build(self, plant, folder):
        self.succeed("build", PLANTS / f"{plant}.toml", "-o", folder, "--no-write-lock")
        return Build(folder)


class Build:
    """The generated files, which are all that a PLC's programmer gets."""

    def __init__(self, folder):
        self.folder = folder
        rows = json.loads((folder / "map.json").read_text())["signals"]
        self.signals = {row["name"]: row for row in rows}

    def eds(self, network):
        (path,) = self.folder.glob(f"*{network}.eds")
        return str(path)

    def pack(self, values):
        """The payload that carries these signals."""
        payload, end = 0, 0
        for name, value in values.items():
            row = self.signals[name]
            payload |= value % (1 << row["bits"]) << row["bit_offset"]
            end = max(end, row["bit_offset"] + row["bits"])
        return payload.to_bytes((end + 7) // 8, "little")

    def unpack(self, name, payload):
        """A signal's bits, or None if the payload is missing."""
        if payload is None:
            return None
        row = self.signals[name]
        assert 8 * len(payload) >= row["bit_offset"] + row["bits"]
        return (int.from_bytes(payload, "little") >> row["bit_offset"]) % (1 << row["bits"])
