//! The gateway as the MN of 32 CNs. Links lead each node's PRes back to its PReq, so each PReq can be
//! checked against the PRes before it.

use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::{Link, Protocol};
use fieldspan_od::Address;

use crate::rig::{Rig, wrong_frame};

const NODES: u8 = 32;
const MN: u8 = 240;
const CYCLE_MICROS: u64 = 2000;
const RESET_NODE: u8 = 0x28;
const PRE_OPERATIONAL_2: u8 = 0x5D;
const OPERATIONAL: u8 = 0xFD;
/// Far more than a boot or a cycle takes.
const MOST_CALLS: u32 = 100_000;

fn port() -> PortBuilder {
    let port = PortBuilder::new(Protocol::Powerlink, 1, MN).set(0x1006, 0, CYCLE_MICROS);
    (1..=NODES).fold(port, |port, node| {
        let (output, input) = (Address::new(0xA8C0, node), Address::new(0xA440, node));
        let mapping = |it: Address| [64 << 48 | u64::from(it.sub) << 16 | u64::from(it.index)];
        let channel = u16::from(node) - 1;
        port.set(0x1F81, node, 0x0F)
            .set(0x1400 + channel, 1, node.into())
            .set(0x1800 + channel, 1, node.into())
            .list(0x1600 + channel, mapping(output).into_iter())
            .list(0x1A00 + channel, mapping(input).into_iter())
            .link(Link {
                source_node: node,
                ..Link::new(1, output, input, 64)
            })
    })
}

/// As little of the CNs as the MN needs, so that they add few instructions to a count on the host.
struct Network {
    rig: Rig,
    states: [u8; 256],
    answer: [u8; 176],
    cycles: u64,
    /// The PReqs of this cycle that have brought back the last cycle's number.
    echoes: u8,
}

impl Network {
    /// Runs until the next SoA, and tells whether every node has had its data back.
    fn cycle(&mut self) -> bool {
        (self.cycles, self.echoes) = (self.cycles + 1, 0);
        for _ in 0..MOST_CALLS {
            if std::mem::take(&mut self.rig.drivers.ethernet_len) == 0 {
                self.rig.poll_at_deadline();
            } else if !self.react() {
                break;
            }
        }
        self.echoes == NODES
    }

    /// Answers the MN's last frame. False at the end of the cycle.
    fn react(&mut self) -> bool {
        let [
            kind,
            to,
            _,
            service,
            flags,
            _,
            asked,
            target,
            _,
            _,
            data @ ..,
        ]: [u8; 18] = *self.rig.drivers.ethernet[14..].first_chunk().unwrap();
        let state = |node: u8| self.states[usize::from(node)];
        match (kind, asked) {
            (0x03, _) => {
                self.echoes += u8::from(data == (self.cycles - 1).to_le_bytes());
                self.answer[24..32].copy_from_slice(&self.cycles.to_le_bytes());
                let is_ready = u8::from(state(to) == OPERATIONAL);
                self.send(0x04, to, [state(to), is_ready, 0, 0, 0, 8, 0], 60);
            }
            // EC follows ER.
            (0x05, 1 | 2) => self.send(
                0x06,
                target,
                [asked, (flags & 2) << 2, 0, state(target), 0, 0, 0],
                176,
            ),
            (0x06, _) if service == 4 => {
                let next = match flags {
                    0x24 => 0x6D,
                    0x21 => OPERATIONAL,
                    _ => PRE_OPERATIONAL_2,
                };
                match to {
                    255 => self.states.fill(next),
                    _ => self.states[usize::from(to)] = next,
                }
            }
            _ => {}
        }
        kind < 0x05
    }

    fn send(&mut self, kind: u8, node: u8, head: [u8; 7], len: usize) {
        let group = if kind == 0x04 { 2 } else { 4 };
        self.answer[..17].copy_from_slice(&[
            1, 0x11, 0x1E, 0, 0, group, 2, 0, 0, 0, 0, node, 0x88, 0xAB, kind, 255, node,
        ]);
        self.answer[17..24].copy_from_slice(&head);
        if kind != 0x04 {
            self.answer[24..32].fill(0);
        }
        self.rig.advance(20);
        self.rig.ethernet(0, &self.answer[..len]);
    }
}

/// The reset and the boot come once, so they count only towards the longest call.
pub fn cycle(rounds: u32) -> Result<(), String> {
    let mut rig = Rig::start(&[port()])?;
    rig.begin_rounds();
    rig.write(0, Address::new(0x1F9E, 0), RESET_NODE.into())?;
    let mut network = Network {
        rig,
        states: [PRE_OPERATIONAL_2; 256],
        answer: [0; 176],
        cycles: 0,
        echoes: 0,
    };
    if !(0..MOST_CALLS).any(|_| network.cycle()) {
        return Err("the network does not boot".into());
    }
    for round in 0..rounds {
        if !network.cycle() {
            return wrong_frame(round);
        }
    }
    Ok(())
}
