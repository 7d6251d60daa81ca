//! The cases whose single calls take longest, on ports that fill the firmware's default capacities.

use fieldspan_canopen::{CanFrame, NmtCommand, cob_id};
use fieldspan_gateway::Link;
use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::objects::LINK_TARGET;
use fieldspan_od::Address;

use crate::canopen::{OWN_NODE, RPDO_IDS, TPDO_IDS, port};
use crate::rig::{Rig, wrong_frame};

const PDOS: u16 = 128;
const NODES: u8 = 32;

fn full_ports() -> [PortBuilder; 2] {
    [port(1, 2, PDOS, NODES), port(2, 1, PDOS, NODES)]
}

fn command(rig: &mut Rig, port: usize, command: NmtCommand) {
    rig.advance(1);
    let frame = CanFrame::new(cob_id::NMT.into(), &[command as u8, OWN_NODE]);
    rig.can(port, &frame);
    rig.poll_until_idle();
}

fn start(rig: &mut Rig, port: usize) {
    command(rig, port, NmtCommand::Start);
    for node in 1..=u32::from(NODES) {
        rig.can(port, &CanFrame::new(0x700 + node, &[5]));
    }
}

fn send_rpdos(rig: &mut Rig, port: usize, data: u64) {
    for pdo in 0..PDOS {
        let frame = CanFrame::new((RPDO_IDS + pdo).into(), &data.to_le_bytes());
        rig.can(port, &frame);
    }
}

/// Tells whether the first port has confirmed it.
fn write(rig: &mut Rig, address: Address, value: u32) -> bool {
    let [low, high] = address.index.to_le_bytes();
    let request = [[0x22, low, high, address.sub], value.to_le_bytes()].concat();
    rig.can(0, &CanFrame::new(0x600 + u32::from(OWN_NODE), &request));
    rig.drivers.can_data.to_le_bytes()[..4] == [0x60, low, high, address.sub]
}

/// A port that carries data is reset, and so is one that manages its nodes.
pub fn reset(rounds: u32) -> Result<(), String> {
    let [device, other] = full_ports();
    let manager = (1..=NODES).fold(other.set(0x1F80, 0, 1), |port, node| {
        port.set(0x1F81, node, 1)
    });
    let mut rig = Rig::start(&[device, manager])?;
    rig.begin_rounds();
    for round in 0..rounds {
        start(&mut rig, 0);
        send_rpdos(&mut rig, 0, u64::MAX - u64::from(round));
        command(&mut rig, 0, NmtCommand::ResetNode);
        let sent = &rig.drivers;
        if (sent.can_port, sent.can_id, sent.can_len) != (0, 0x700 + u32::from(OWN_NODE), 1) {
            return wrong_frame(round);
        }
        rig.drivers.can_port = 0;
        command(&mut rig, 1, NmtCommand::ResetNode);
        if rig.drivers.can_port != 1 {
            return wrong_frame(round);
        }
    }
    Ok(())
}

/// A SYNC puts all RPDOs of one port into effect, and another samples all TPDOs of the second.
pub fn sync(rounds: u32) -> Result<(), String> {
    let [from, to] = full_ports();
    let synchronous =
        |port, first| (0..PDOS).fold(port, |port: PortBuilder, pdo| port.set(first + pdo, 2, 1));
    let mut rig = Rig::start(&[synchronous(from, 0x1400), synchronous(to, 0x1800)])?;
    (0..2).for_each(|port| start(&mut rig, port));
    rig.begin_rounds();
    for round in 0..rounds {
        rig.advance(1);
        send_rpdos(&mut rig, 0, round.into());
        (0..2).for_each(|port| rig.can(port, &CanFrame::new(cob_id::SYNC.into(), &[])));
        let sent = &rig.drivers;
        let last = u32::from(TPDO_IDS + PDOS - 1);
        if (sent.can_port, sent.can_id, sent.can_data) != (1, last, round.into()) {
            return wrong_frame(round);
        }
    }
    rig.finish(rounds * u32::from(PDOS))
}

/// A client turns one link off and on again, and then resets its port.
pub fn relink(rounds: u32) -> Result<(), String> {
    let mut rig = Rig::start(&full_ports())?;
    let address = Link::address(LINK_TARGET, 101);
    let target = rig.gateway.read(0, address).map_err(|it| it.to_string())? as u32;
    rig.begin_rounds();
    for round in 0..rounds {
        for value in [0, target] {
            if !write(&mut rig, address, value) {
                return wrong_frame(round);
            }
        }
        command(&mut rig, 0, NmtCommand::ResetNode);
    }
    rig.finish(3 * rounds)
}

/// A client gives every TPDO an event timer, and these are saved and outlast a reset.
pub fn save(rounds: u32) -> Result<(), String> {
    let mut rig = Rig::start(&full_ports())?;
    let timers = (0..PDOS).map(|pdo| Address::new(0x1800 + pdo, 5));
    rig.begin_rounds();
    for round in 0..rounds {
        let millis = round % 1000 + 1;
        let is_written = timers.clone().all(|timer| write(&mut rig, timer, millis));
        rig.save(0)?;
        command(&mut rig, 0, NmtCommand::ResetNode);
        let is_kept = |timer| rig.gateway.read(0, timer) == Ok(millis.into());
        if !is_written || !timers.clone().all(is_kept) {
            return wrong_frame(round);
        }
    }
    Ok(())
}
