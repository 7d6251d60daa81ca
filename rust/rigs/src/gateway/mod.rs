//! A gateway in a dialogue. On a POWERLINK port the test is the MN, with these actions:
//!
//! | Action | Does |
//! |---|---|
//! | `boot` | takes the CN to Operational |
//! | `cycle 0102`, `unready 0102` | one cycle whose PReq has this payload, with RD set or clear |
//! | `pres 0102` | checks the payload of the last PRes |
//! | `command 22` | an NMT command |

pub mod board;
pub mod device;
pub mod flash;
pub mod net;
pub mod server;
pub mod storage;

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::builder::{PortBuilder, configuration};
use fieldspan_gateway::{Gateway, Link, Protocol};
use fieldspan_od::Instant;

use crate::dialogue::{Device, Dialogue};
use crate::hex;
use crate::wire::Wire;

pub type Rig = Dialogue<Box<Gateway>>;

/// The ports of most tests: node 5 on network 1, and node 6 on network 2.
pub fn first() -> PortBuilder {
    PortBuilder::new(Protocol::Canopen, 1, 5)
}

pub fn second() -> PortBuilder {
    PortBuilder::new(Protocol::Canopen, 2, 6)
}

pub fn link(network: u8, source: &str, target: &str, bits: u8) -> Link {
    Link::new(
        network,
        source.parse().unwrap(),
        target.parse().unwrap(),
        bits,
    )
}

/// A gateway that is powered on. Its boot-ups are off the wire.
pub fn gateway(ports: &[PortBuilder]) -> Rig {
    let mut rig = Dialogue::new(Box::new(Gateway::new()));
    rig.device.load(&configuration(ports)).unwrap();
    rig.device.start(Instant::ZERO, &mut rig.wire);
    rig.take();
    rig
}

impl Device for Box<Gateway> {
    fn node_id(&self, port: usize) -> u8 {
        self.port(port).unwrap().node
    }

    fn receive(&mut self, wire: &mut Wire, port: usize, frame: &CanFrame) {
        self.receive_can(wire.now, port, frame, wire);
    }

    fn ready(&mut self, wire: &mut Wire, port: usize) {
        self.can_ready(wire.now, port, wire);
    }

    fn poll(&mut self, wire: &mut Wire) {
        Gateway::poll(self, wire.now, wire);
    }

    fn deadline(&self) -> Instant {
        self.next_deadline()
    }

    fn finish_resets(&mut self, wire: &mut Wire) {
        while self.is_resetting() {
            Gateway::poll(self, wire.now, wire);
        }
    }

    fn act(&mut self, wire: &mut Wire, port: usize, action: &str) {
        let node = self.node_id(port);
        let soa = "05 FF F0 FD 00 00 00 00 20".to_string();
        let cycle = |flags, payload: &str| {
            let len = hex(payload).len();
            let preq = format!("03 {node:02X} F0 00 {flags} 00 00 00 {len:02X}00 {payload}");
            vec!["01 FF F0".into(), preq, soa.clone()]
        };
        let command = |code| vec![format!("06 {node:02X} F0 04 {code}")];
        let frames = match action.split_once(' ').unwrap_or((action, "")) {
            ("boot", "") => {
                let idle = cycle("00", "");
                [
                    vec![soa.clone()],
                    idle.clone(),
                    command("24"),
                    idle,
                    command("21"),
                ]
                .concat()
            }
            ("cycle", payload) => cycle("01", payload),
            ("unready", payload) => cycle("00", payload),
            ("command", code) => command(code),
            ("pres", payload) => {
                let (pres, payload) = (wire.last_ethernet(), hex(payload));
                assert_eq!(
                    (pres[14], &pres[24..24 + payload.len()]),
                    (0x04, &payload[..])
                );
                return;
            }
            _ => panic!("unknown action `{action}`"),
        };
        for body in frames {
            let mac = match &body[..2] {
                "01" => "01111E000001",
                "05" => "01111E000003",
                "06" => "01111E000004",
                _ => "000000000000",
            };
            let mut frame = hex(&format!("{mac} 0200000000F0 88AB {body}"));
            frame.resize(frame.len().max(60), 0);
            self.receive_ethernet(wire.now, port, &frame, wire);
        }
    }
}
