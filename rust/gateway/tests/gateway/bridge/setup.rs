//! The cast of most tests. The gateway is node 7Eh on the classic port 0 and node 7Fh on the FD port 1.
//! Node 5 is classic, node 9 is FD, and node 3 is an FD client.

use fieldspan_gateway::Protocol;
use fieldspan_gateway::builder::PortBuilder;
use fieldspan_rigs::gateway::{Rig, gateway};

pub fn side(protocol: Protocol, network: u8, node: u8) -> PortBuilder {
    PortBuilder::new(protocol, network, node).set(0x2300, 1, 1)
}

pub fn classic() -> PortBuilder {
    side(Protocol::Canopen, 1, 0x7E)
}

pub fn fd() -> PortBuilder {
    side(Protocol::CanopenFd, 2, 0x7F)
}

/// A bridge that has heard nodes 5 and 9 boot.
pub fn bridge_of(classic: PortBuilder, fd: PortBuilder) -> Rig {
    let mut rig = gateway(&[classic, fd]);
    rig.play("+1ms; 705#00 -> 1/705##100; 1/709##100 -> 709#00");
    rig
}

pub fn bridge() -> Rig {
    bridge_of(classic(), fd())
}

pub fn value(rig: &Rig, port: usize, address: &str) -> u64 {
    rig.device.read(port, address.parse().unwrap()).unwrap()
}

/// Bytes that differ from their neighbours, and from those of any other length.
pub fn pattern(len: usize) -> Vec<u8> {
    (0..len).map(|n| ((len + 7 * n) % 251) as u8).collect()
}

/// The hex digits of the bytes `from`, `from + 1`, and so on.
pub fn counting(from: u8, len: u8) -> String {
    (from..from + len).map(|n| format!("{n:02X}")).collect()
}
