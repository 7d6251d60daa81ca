"""A network namespace of the tests' own, so that no frame can reach a real network."""

import ctypes
import os
import subprocess
from pathlib import Path

CLONE_NEWUSER = 0x1000_0000
CLONE_NEWNET = 0x4000_0000


def ip(command):
    subprocess.run(["ip", *command.split()], check=True)


def enter():
    """Moves this process and its future children there. Returns why not, if it cannot."""
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    refusal = ""
    for options, flags in (("-n", CLONE_NEWNET), ("-Urn", CLONE_NEWUSER | CLONE_NEWNET)):
        # There is no way back, so a child tries first.
        trial = ["unshare", options, "ip", "link", "add", "type", "veth"]
        try:
            result = subprocess.run(trial, capture_output=True, text=True, check=False)
        except FileNotFoundError:
            return "needs the unshare command"
        if result.returncode == 0:
            _unshare(flags)
            ip("link set lo up")
            return None
        refusal = result.stderr.strip()
    return f"needs a network namespace with veth devices ({refusal})"


def _unshare(flags):
    user, group = os.geteuid(), os.getegid()
    if ctypes.CDLL(None, use_errno=True).unshare(flags) != 0:
        raise OSError(ctypes.get_errno(), "unshare failed")
    if flags & CLONE_NEWUSER:
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")


class Cable:
    """A veth pair: the gateway's end, and the MN's."""

    GATEWAY = "plk-gateway"
    PEER = "plk-peer"

    def plug(self):
        ip(f"link add name {self.GATEWAY} type veth peer name {self.PEER}")
        ip(f"link set {self.GATEWAY} up")
        ip(f"link set {self.PEER} up")

    def remove(self):
        ip(f"link delete {self.GATEWAY}")
