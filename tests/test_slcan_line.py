"""The firmware's slcan parser is C, so it is fuzzed on the host, against the format as a regex."""

import os
import random
import re
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent / "slcan_line"
SOURCE = HERE.parent.parent / "src" / "slcan"
LINES = 50_000 * max(1, int(os.environ.get("FIELDSPAN_FUZZ", "1")))
LENGTHS = [*range(9), 12, 16, 20, 24, 32, 48, 64]
FORMAT = re.compile(rb"([trdb][0-7]\X{2}|[TRDB][01]\X{7})(\X)(\X*)".replace(rb"\X", b"[0-9A-Fa-f]"))


def expected(line, longest):
    """The line as it is written, without a time stamp; nothing if it is no frame."""
    match = FORMAT.fullmatch(line)
    if not match:
        return b""
    head, dlc, data = match.groups()
    length, kind = LENGTHS[int(dlc, 16)], head[:1].lower()
    digits = 0 if kind == b"r" else 2 * length
    if length > (8 if kind in b"tr" else longest) or len(data) not in (digits, digits + 4):
        return b""
    return head[:1] + (head[1:] + dlc + data[:digits]).upper()


def damaged_frame(rng):
    kind, dlc = rng.choice("trdbTRDB"), rng.randrange(16)
    can_id = f"{rng.getrandbits(29):08X}" if kind.isupper() else f"{rng.getrandbits(11):03x}"
    data = rng.randbytes((kind not in "rR") * LENGTHS[dlc] + rng.choice([0, 0, 2])).hex()
    line = bytearray(f"{kind}{can_id}{dlc:X}{data}".encode())
    for _ in range(rng.randrange(3)):
        at = rng.randrange(min(len(line), rng.choice([10, 200])) + 1)
        new = rng.choice([b"", rng.randbytes(1), b"%X" % rng.randrange(256)])
        line[at : at + rng.choice([0, 1, 200])] = new
    return bytes(line).replace(b"\r", b"")


@pytest.mark.parametrize("longest", [8, 64])
def test_it_takes_exactly_the_well_formed_lines(longest, tmp_path):
    program = tmp_path / "echo"
    flags = [
        "-O1",
        "-no-pie",
        "-fsanitize=address,undefined",
        "-fno-sanitize-recover=all",
        "-o",
        program,
    ]
    sources = [f"-I{HERE}", f"-I{SOURCE}", HERE / "echo.c", SOURCE / "line.c"]
    subprocess.run(["cc", f"-DCAN_MAX_DLEN={longest}", *flags, *sources], check=True)
    rng = random.Random(longest)
    lines = [damaged_frame(rng) for _ in range(LINES)]
    # The leak check needs ptrace, which containers refuse.
    options = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
    text = b"".join(line + b"\r" for line in lines)
    output = subprocess.check_output([program], input=text, env=options).split(b"\r")[:-1]
    for line, echo in zip(lines, output, strict=True):
        assert echo == expected(line, longest), line
    assert LINES / 10 < sum(map(bool, output)) < LINES * 0.9
