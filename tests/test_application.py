"""The two programs in examples/application, built as their comments say."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "examples" / "application"

# What the bus gives the program, and what comes out.
DIALOGUE = [
    ("000#010A", ["18A#0000"]),
    ("701#05", []),
    ("20A#F401", ["18A#F401"]),
    ("20A#C409", ["18A#E803"]),
    ("085#1023030000000000", ["18A#0000", "605#4018100100000000"]),
    ("585#43181001FB000000", ["halted by node 5 of vendor 251"]),
    ("085#0000000000000000", ["18A#E803"]),
    ("701#04", ["18A#0000"]),
]


def cargo(*arguments):
    """Returns the files of the last thing that was built."""
    if not shutil.which("cargo"):
        pytest.skip("needs cargo")
    command = ["cargo", *arguments, "--message-format=json-render-diagnostics"]
    output = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    messages = [json.loads(line) for line in output.splitlines()]
    return [message["filenames"] for message in messages if "filenames" in message][-1]


def in_c(folder):
    (library,) = cargo("rustc", "-p", "fieldspan-ffi", "--features=std", "--crate-type=staticlib")
    flags = ["-std=c11", "-Wall", "-Werror", f"-I{ROOT / 'include'}"]
    sources = [EXAMPLE / "limiter.c", library, "-lpthread", "-ldl", "-lm"]
    subprocess.run(["cc", *flags, *sources, "-o", folder / "limiter"], check=True)
    return folder / "limiter"


def in_rust(_):
    return cargo("build", "-p", "fieldspan-gateway", "--example", "limiter")[0]


@pytest.mark.parametrize("program", [in_c, in_rust])
def test_the_example_limits_the_speed_and_halts(program, fieldspan, tmp_path):
    fieldspan.succeed("build", EXAMPLE / "plant.toml", "-o", tmp_path, "--no-write-lock")
    frames = "".join(f"{frame}\n" for frame, _ in DIALOGUE)
    command = [program(tmp_path), tmp_path / "gw.cfg"]
    result = subprocess.run(command, input=frames, capture_output=True, text=True, check=True)
    lines = [line for line in result.stdout.splitlines() if not line.startswith("70A#")]
    assert lines == [line for _, answers in DIALOGUE for line in answers]
