//! The CANopen cases.

use fieldspan_canopen::{CanFrame, cob_id};
use fieldspan_gateway::bridge::objects::MEMBER;
use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::{Link, Protocol};
use fieldspan_od::image::{Image, Variable};
use fieldspan_od::{Address, DataType};

use crate::rig::{Rig, wrong_frame};

pub const OWN_NODE: u8 = 127;
/// PDO n has these IDs plus n.
pub const RPDO_IDS: u16 = 0x181;
pub const TPDO_IDS: u16 = 0x381;

fn words(image: Image, pdo: u16) -> [Address; 4] {
    [0, 2, 4, 6].map(|byte| {
        let offset = 8 * usize::from(pdo) + byte;
        Variable {
            image,
            data_type: DataType::UNSIGNED16,
            offset,
        }
        .address()
        .unwrap()
    })
}

/// A port whose TPDOs carry what the other port's RPDOs bring. The PDOs are dealt out to the nodes.
pub fn port(network: u8, other_network: u8, pdos: u16, nodes: u8) -> PortBuilder {
    let mut port = PortBuilder::new(Protocol::Canopen, network, OWN_NODE);
    for node in 1..=nodes {
        port = port.set(0x1016, node, u64::from(node) << 16 | 0xFFFF);
    }
    for pdo in 0..pdos {
        let (outputs, inputs) = (words(Image::Output, pdo), words(Image::Input, pdo));
        port = port
            .rpdo(
                pdo,
                RPDO_IDS + pdo,
                &outputs.map(|word| word.to_mapping(16)),
            )
            .tpdo(pdo, TPDO_IDS + pdo, &inputs.map(|word| word.to_mapping(16)));
        let node = pdo
            .checked_rem(nodes.into())
            .map_or(0, |node| node as u8 + 1);
        for (source, target) in outputs.into_iter().zip(inputs) {
            port = port.link(Link {
                source_node: node,
                target_node: node,
                ..Link::new(other_network, source, target, 16)
            });
        }
    }
    port
}

/// `pdos` must be a power of two.
pub fn pdo(pdos: u16, nodes: u8, rounds: u32) -> Result<(), String> {
    let mut rig = Rig::start(&[port(1, 2, pdos, nodes), port(2, 1, pdos, nodes)])?;
    for port in 0..2 {
        rig.can(port, &CanFrame::new(cob_id::NMT.into(), &[1, 0]));
        for node in 1..=u32::from(nodes) {
            rig.can(port, &CanFrame::new(0x700 + node, &[5]));
        }
    }
    rig.begin_rounds();

    let mut frame = CanFrame::new(0, &[0; 8]);
    let mut data = 0u64;
    for round in 0..rounds {
        let pdo = round & u32::from(pdos - 1);
        data = data.wrapping_add(0x0007_0005_0003_0001);
        frame.id = u32::from(RPDO_IDS) + pdo;
        frame.data[..8].copy_from_slice(&data.to_le_bytes());
        rig.advance(1);
        rig.can(0, &frame);
        let sent = &rig.drivers;
        if (sent.can_port, sent.can_id, sent.can_len, sent.can_data)
            != (1, u32::from(TPDO_IDS) + pdo, 8, data)
        {
            return wrong_frame(round);
        }
    }
    rig.finish(rounds)
}

pub fn sdo(rounds: u32) -> Result<(), String> {
    let mut rig = Rig::start(&[
        port(1, 2, 1, 0).set(0x1018, 1, 0x1234_5678),
        port(2, 1, 1, 0),
    ])?;
    rig.begin_rounds();
    let request = CanFrame::new(0x67F, &[0x40, 0x18, 0x10, 0x01, 0, 0, 0, 0]);
    let response = u64::from_le_bytes([0x43, 0x18, 0x10, 0x01, 0x78, 0x56, 0x34, 0x12]);
    for round in 0..rounds {
        rig.advance(1);
        rig.can(0, &request);
        let sent = &mut rig.drivers;
        if (
            sent.can_port,
            sent.can_id,
            sent.can_len,
            std::mem::take(&mut sent.can_data),
        ) != (0, 0x5FF, 8, response)
        {
            return wrong_frame(round);
        }
    }
    rig.finish(rounds)
}

/// Expedited transfers of these entries in turn, on a port that has 128 PDOs each way.
fn transfers(entries: &[(u16, u8)], command: u8, answer: u8, rounds: u32) -> Result<(), String> {
    let mut rig = Rig::start(&[port(1, 2, 128, 32), port(2, 1, 128, 32)])?;
    rig.begin_rounds();
    for (round, &(index, sub)) in (0..rounds).zip(entries.iter().cycle()) {
        let [low, high] = index.to_le_bytes();
        rig.advance(1);
        rig.can(
            0,
            &CanFrame::new(0x67F, &[command, low, high, sub, round as u8, 0, 0, 0]),
        );
        let head = rig.drivers.can_data as u32 & !0x0F;
        if head != u32::from_le_bytes([answer, low, high, sub]) {
            return wrong_frame(round);
        }
    }
    rig.finish(rounds)
}

/// Parameters, mapping entries, links and network variables.
pub fn sdo_read(rounds: u32) -> Result<(), String> {
    let entries = [
        (0x1016, 20),
        (0x1870, 1),
        (0x1A11, 3),
        (0x1805, 5),
        (0x2211, 200),
        (0x2210, 9),
        (0xA580, 77),
        (0xA101, 3),
    ];
    transfers(&entries, 0x40, 0x40, rounds)
}

/// Parameters, and a network variable that is linked.
pub fn sdo_write(rounds: u32) -> Result<(), String> {
    transfers(
        &[
            (0x100C, 0),
            (0x1015, 0),
            (0x1470, 5),
            (0x1805, 5),
            (0xA580, 77),
        ],
        0x22,
        0x60,
        rounds,
    )
}

pub fn bridge(rounds: u32) -> Result<(), String> {
    let side = |protocol, network| {
        PortBuilder::new(protocol, network, OWN_NODE).set(MEMBER.index, MEMBER.sub, 1)
    };
    let mut rig = Rig::start(&[side(Protocol::Canopen, 1), side(Protocol::CanopenFd, 2)])?;
    rig.begin_rounds();
    let mut frame = CanFrame::new(0x185, &[0; 8]);
    for round in 0..rounds {
        frame.data[..8].copy_from_slice(&u64::from(round).to_le_bytes());
        rig.advance(1);
        rig.can(0, &frame);
        let sent = &rig.drivers;
        let format = (8, CanFrame::FD | CanFrame::BIT_RATE_SWITCH);
        if (
            sent.can_port,
            sent.can_id,
            (sent.can_len, sent.can_flags),
            sent.can_data,
        ) != (1, 0x185, format, round.into())
        {
            return wrong_frame(round);
        }
    }
    rig.finish(rounds)
}
