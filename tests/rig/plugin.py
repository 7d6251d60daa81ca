"""Options and start-up. pytest would load conftest.py too late when an option has a path."""

import os
from pathlib import Path

import pytest

from rig import namespace

NO_NAMESPACE = pytest.StashKey()


def pytest_addoption(parser):
    target = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).parents[2] / "target"))
    parser.addoption(
        "--fieldspan",
        type=Path,
        default=target / "debug" / "fieldspan",
        metavar="PATH",
        help="the fieldspan command to test (default: the debug build)",
    )
    parser.addoption(
        "--firmware",
        type=Path,
        metavar="IMAGE",
        help="run the gateway as this Zephyr image, not as the Linux runtime",
    )


def pytest_sessionstart(session):
    for option in ("--fieldspan", "--firmware"):
        path = session.config.getoption(option)
        if path and not path.is_file():
            raise pytest.UsageError(f"{path} does not exist: build it, or correct {option}")
    # Now, because a process with threads cannot enter a user namespace.
    session.config.stash[NO_NAMESPACE] = namespace.enter()
