//! Frames that are nearly right.

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::{PortSettings, Protocol};
use fieldspan_od::Address;

use crate::dice::Dice;

#[rustfmt::skip]
const SDO_COMMANDS: &[u8] = &[
    0x00, 0x01, 0x10, 0x11, 0x20, 0x21, 0x22, 0x30, 0x40, 0x41, 0x43, 0x4F, 0x60, 0x70, 0x80, 0x81, 0xA1, 0xA2,
    0xA3, 0xA4, 0xC1, 0xC2, 0xC6, 0xE0,
];
#[rustfmt::skip]
const USDO_COMMANDS: &[u8] = &[
    0x01, 0x02, 0x03, 0x04, 0x06, 0x07, 0x08, 0x10, 0x11, 0x13, 0x21, 0x22, 0x23, 0x24, 0x26, 0x28, 0x31, 0x32,
    0x33, 0x34, 0x7F,
];
const LSS_COMMANDS: &[u8] = &[
    0x04, 0x11, 0x13, 0x15, 0x17, 0x40, 0x41, 0x42, 0x43, 0x44, 0x4C, 0x4F, 0x51, 0x5A, 0x5E,
];

fn route(dice: &mut Dice) -> [u8; 5] {
    let hops = dice.pick(&[0, 0, 1, 15, 255]);
    [dice.node(), dice.node(), dice.node(), dice.node(), hops]
}

fn sdo(dice: &mut Dice, port: &PortSettings) -> Vec<u8> {
    let (Address { index, sub }, data) = dice.entry(port);
    let ([low, high], len) = (index.to_le_bytes(), data.len());
    let mut bytes = match dice.pick(SDO_COMMANDS) {
        _ if (1..=4).contains(&len) && dice.one_in(2) => {
            [&[0x23 | (4 - len as u8) << 2, low, high, sub], &data[..]].concat()
        }
        0xE0 => [&[0xE0, dice.node(), 0], &route(dice)[1..]].concat(),
        command => [&[command, low, high, sub], &dice.number().to_le_bytes()[..]].concat(),
    };
    bytes.resize(8, 0);
    bytes
}

fn usdo(dice: &mut Dice, port: &PortSettings) -> Vec<u8> {
    let (Address { index, sub }, data) = dice.entry(port);
    let command = match dice.one_in(3) {
        true => 0x01,
        false => dice.pick(USDO_COMMANDS),
    };
    let to = [port.node, port.node, 0, dice.node()];
    let mut bytes = vec![dice.pick(&to), command, dice.pick(&[1, 2, 0x80, 0xA5])];
    if dice.one_in(4) {
        bytes[1] |= 0x80;
        bytes.extend(route(dice));
    }
    match command & 0xF {
        3 | 4 | 7 | 8 => bytes.push(dice.pick(&[0, 1, 2, 60, 255])),
        kind => {
            bytes.extend([sub, index as u8, (index >> 8) as u8]);
            bytes.extend([dice.pick(&[0, 5, 7, 0x0F]), data.len() as u8]);
            bytes.extend(
                (kind != 1)
                    .then(|| (data.len() as u32).to_le_bytes())
                    .iter()
                    .flatten(),
            );
        }
    }
    bytes.extend(data);
    bytes
}

pub fn can(dice: &mut Dice, port: &PortSettings) -> CanFrame {
    let is_fd = port.protocol == Protocol::CanopenFd;
    let node = u32::from(dice.node());
    let (id, mut bytes) = match dice.below(24) {
        0 => {
            let command = dice.pick(&[1, 1, 1, 1, 1, 1, 1, 1, 2, 0x80, 0x81, 0x82]);
            (0, vec![command, dice.node()])
        }
        1 => (0x80, dice.bytes(2)),
        2 => (dice.pick(&[0x71, 0x72, 0x73, 0x76, 0x100]), dice.bytes(8)),
        3 | 4 => {
            let code = dice.pick(&[0u16, 0x2310, 0x8130, 0xFF70]).to_le_bytes();
            let info = [dice.byte(), dice.node(), dice.node(), 0x10, 0x23, 0xA1];
            let (head, tail) = (4 * usize::from(is_fd), 8 * usize::from(is_fd));
            let parts = [&[0, 0, 0x15, 5][..head], &code, &info, &[0x10; 8][..tail]];
            (0x80 + node, parts.concat())
        }
        5 | 6 => (0x700 + node, vec![dice.pick(&[0, 4, 5, 5, 0x85, 0x7F])]),
        7 => return CanFrame::remote(dice.pick(&[0x180, 0x700]) + node, dice.byte() % 9),
        8 => {
            let value = dice.number().to_le_bytes();
            let bytes = [&[dice.pick(LSS_COMMANDS)], &value[..7]].concat();
            (dice.pick(&[0x7E4, 0x7E5]), bytes)
        }
        9..13 => (0x180 + 0x80 * dice.below(8) as u32 + node, dice.bytes(64)),
        13 => (dice.below(0x800) as u32, dice.bytes(64)),
        14..17 if is_fd => (0x580 + node, usdo(dice, port)),
        14..17 => (0x580 + node, sdo(dice, port)),
        _ if is_fd => (0x600 + node, usdo(dice, port)),
        17 | 18 => (0x600 + node, sdo(dice, port)),
        _ => (0x600 + u32::from(port.node), sdo(dice, port)),
    };
    bytes.truncate(if is_fd { 64 } else { 8 });
    CanFrame::new(id, &bytes).with_flags(port.frame_flags())
}

/// The result is still a frame that a controller can receive.
pub fn damage_can(dice: &mut Dice, frame: &mut CanFrame) {
    let len = usize::from(frame.len);
    match dice.below(12) {
        0 => frame.id ^= 1 << dice.below(11),
        1 if frame.is_fd() => frame.len = CanFrame::len_of_dlc(dice.byte() % 16),
        1 => frame.len = dice.byte() % 9,
        2 => frame.flags |= CanFrame::EXTENDED,
        3..8 => dice.damage(&mut frame.data[..len.min(8)]),
        _ => dice.damage(&mut frame.data[..len]),
    }
}

/// A POWERLINK SDO command with its header.
pub fn sdo_command(dice: &mut Dice, port: &PortSettings) -> Vec<u8> {
    let id = dice.pick(&[0, 1, 1, 1, 2, 3, 4, 0x31, 0x32, 0x81, 0x82, 0x83]);
    let flags = dice.pick(&[0, 0, 0, 0, 0x10, 0x20, 0x30, 0x40, 0x80, 0x90]);
    let mut body = Vec::new();
    let count = if id & 0x30 != 0 { 1 + dice.below(5) } else { 1 };
    for n in 1..=count {
        let (Address { index, sub }, mut data) = dice.entry(port);
        data.truncate(200);
        let padding = data.len().next_multiple_of(4) - data.len();
        if id == 0x31 {
            let next = (8 + body.len() + 8 + data.len() + padding) * usize::from(n < count);
            body.extend((next as u32).to_le_bytes());
            data.resize(data.len() + padding, 0);
        }
        body.extend([index as u8, (index >> 8) as u8, sub]);
        body.push(padding as u8 * u8::from(id == 0x31));
        if id > 0x80 {
            body.extend(route(dice).into_iter().chain([0; 3]));
        }
        body.extend(data.iter().filter(|_| id & 3 == 1));
    }
    if flags & 0x30 == 0x10 {
        body.splice(
            ..0,
            (body.len() as u32 + dice.pick(&[0, 4, 300])).to_le_bytes(),
        );
    }
    let [low, high] = (body.len() as u16).to_le_bytes();
    [&[0, dice.byte() % 2, flags, id, low, high, 0, 0], &body[..]].concat()
}

/// A new frame for a POWERLINK port. `numbers` are those of the port's last SDO frame.
pub fn ethernet(dice: &mut Dice, port: &PortSettings, from: u8, numbers: [u8; 2]) -> Vec<u8> {
    let (kind, body) = match dice.below(10) {
        0 => (dice.pick(&[1, 3, 4, 5, 7, 13]), dice.bytes(60)),
        1 => (
            5,
            vec![
                0xFD,
                dice.byte(),
                0,
                dice.pick(&[1, 2, 3, 0xFF]),
                port.node,
                0x20,
            ],
        ),
        2 => {
            let command = dice.pick(&[0x21, 0x24, 0x40, 0x60, 0x80, 0xA0]) + dice.byte() % 12;
            (
                6,
                [
                    vec![dice.pick(&[3, 4]), command, dice.node()],
                    dice.bytes(40),
                ]
                .concat(),
            )
        }
        3 => (
            6,
            [
                vec![dice.pick(&[1, 2, 0xA0]), dice.byte(), dice.byte(), 0xFD],
                dice.bytes(200),
            ]
            .concat(),
        ),
        _ => (6, [vec![5], sdo_frame(dice, port, numbers)].concat()),
    };
    let head = [
        1, 0x11, 0x1E, 0, 0, 4, 2, 0, 0, 0, 0, from, 0x88, 0xAB, kind, port.node, from,
    ];
    let mut frame = [&head[..], &body].concat();
    frame.resize(frame.len().max(60), 0);
    frame
}

/// Follows the port's sequence numbers, or no command would get past that layer.
pub fn sdo_frame(dice: &mut Dice, port: &PortSettings, [received, sent]: [u8; 2]) -> Vec<u8> {
    match sent & 3 {
        0 => vec![0, 1, 0, 0],
        _ if dice.one_in(12) => vec![0, 1, 0, 0],
        1 => vec![sent & !3 | 1, received & !3 | 2, 0, 0],
        _ => {
            let head = vec![sent & !3 | 2, (received & !3 | 2).wrapping_add(4), 0, 0];
            [head, sdo_command(dice, port)].concat()
        }
    }
}

pub fn damage_ethernet(dice: &mut Dice, frame: &mut Vec<u8>) {
    let len = frame.len();
    match dice.below(10) {
        0 => frame.resize(dice.below(1600) >> dice.below(6), dice.byte()),
        1..7 => dice.damage(&mut frame[len.min(14)..len.min(36)]),
        _ => dice.damage(frame),
    }
}
