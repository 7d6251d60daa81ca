//! Frames that are nearly right.

use fieldspan_canopen::CanFrame;
use fieldspan_canopen::sdo::indication::Named;
use fieldspan_gateway::{PortSettings, Protocol};
use fieldspan_od::{Address, Route};
use fieldspan_rigs::Random;

use crate::edges::Edges;

#[rustfmt::skip]
const SDO_COMMANDS: &[u8] = &[
    0x00, 0x01, 0x10, 0x11, 0x20, 0x21, 0x22, 0x30, 0x40, 0x41, 0x43, 0x4F, 0x60, 0x70, 0x80, 0x81, 0xA1, 0xA2,
    0xA3, 0xA4, 0xC1, 0xC2, 0xC6, 0xE0, 0xF0, 0xF0,
];
#[rustfmt::skip]
const USDO_COMMANDS: &[u8] = &[
    0x01, 0x02, 0x03, 0x04, 0x06, 0x07, 0x08, 0x10, 0x11, 0x13, 0x21, 0x22, 0x23, 0x24, 0x26, 0x28, 0x31, 0x32,
    0x33, 0x34, 0x7F,
];
const LSS_COMMANDS: &[u8] = &[
    0x04, 0x11, 0x13, 0x15, 0x17, 0x40, 0x41, 0x42, 0x43, 0x44, 0x4C, 0x4F, 0x51, 0x5A, 0x5E,
];

fn route(random: &mut Random) -> [u8; 5] {
    let hops = random.pick(&[0, 0, 1, 15, 255]);
    [
        random.node(),
        random.node(),
        random.node(),
        random.node(),
        hops,
    ]
}

fn sdo(random: &mut Random, port: &PortSettings) -> Vec<u8> {
    let (mut address, data) = random.entry(port);
    // Few targets, so that an alias often meets its indication.
    let named = Named {
        route: Route::to(random.pick(&[1, 2, 3]), random.pick(&[1, 5])),
        entry: random.pick(&[Named::WHOLE_WAY, Address::new(0x1017, 0), address]),
    };
    if random.one_in(8) {
        address = named.alias();
    }
    let Address { index, sub } = address;
    let ([low, high], len) = (index.to_le_bytes(), data.len());
    let mut bytes = match random.pick(SDO_COMMANDS) {
        _ if (1..=4).contains(&len) && random.one_in(2) => {
            [&[0x23 | (4 - len as u8) << 2, low, high, sub], &data[..]].concat()
        }
        0xF0 => named.frame().into(),
        0xE0 => [&[0xE0, random.node(), 0], &route(random)[1..]].concat(),
        command => [
            &[command, low, high, sub],
            &random.number().to_le_bytes()[..],
        ]
        .concat(),
    };
    bytes.resize(8, 0);
    bytes
}

fn usdo(random: &mut Random, port: &PortSettings) -> Vec<u8> {
    let (Address { index, sub }, data) = random.entry(port);
    let command = match random.one_in(3) {
        true => 0x01,
        false => random.pick(USDO_COMMANDS),
    };
    let to = [port.node, port.node, 0, random.node()];
    let mut bytes = vec![random.pick(&to), command, random.pick(&[1, 2, 0x80, 0xA5])];
    if random.one_in(4) {
        bytes[1] |= 0x80;
        bytes.extend(route(random));
    }
    match command & 0xF {
        3 | 4 | 7 | 8 => bytes.push(random.pick(&[0, 1, 2, 60, 255])),
        kind => {
            bytes.extend([sub, index as u8, (index >> 8) as u8]);
            bytes.extend([random.pick(&[0, 5, 7, 0x0F]), data.len() as u8]);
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

pub fn can(random: &mut Random, port: &PortSettings) -> CanFrame {
    let is_fd = port.protocol == Protocol::CanopenFd;
    let node = u32::from(random.node());
    let (id, mut bytes) = match random.below(24) {
        0 => {
            let command = random.pick(&[1, 1, 1, 1, 1, 1, 1, 1, 2, 0x80, 0x81, 0x82]);
            (0, vec![command, random.node()])
        }
        1 => (0x80, random.few_bytes(2)),
        2 => (
            random.pick(&[0x71, 0x72, 0x73, 0x76, 0x100]),
            random.few_bytes(8),
        ),
        3 | 4 => {
            let code = random.pick(&[0u16, 0x2310, 0x8130, 0xFF70]).to_le_bytes();
            let info = [
                random.byte(),
                random.node(),
                random.node(),
                0x10,
                0x23,
                0xA1,
            ];
            let (head, tail) = (4 * usize::from(is_fd), 8 * usize::from(is_fd));
            let parts = [&[0, 0, 0x15, 5][..head], &code, &info, &[0x10; 8][..tail]];
            (0x80 + node, parts.concat())
        }
        5 | 6 => (0x700 + node, vec![random.pick(&[0, 4, 5, 5, 0x85, 0x7F])]),
        7 => return CanFrame::remote(random.pick(&[0x180, 0x700]) + node, random.byte() % 9),
        8 => {
            let value = random.number().to_le_bytes();
            let bytes = [&[random.pick(LSS_COMMANDS)], &value[..7]].concat();
            (random.pick(&[0x7E4, 0x7E5]), bytes)
        }
        9..13 => (
            0x180 + 0x80 * random.below(8) as u32 + node,
            random.few_bytes(64),
        ),
        13 => (random.below(0x800) as u32, random.few_bytes(64)),
        14..17 if is_fd => (0x580 + node, usdo(random, port)),
        14..17 => (0x580 + node, sdo(random, port)),
        _ if is_fd => (0x600 + node, usdo(random, port)),
        19 => (0x6DF - random.below(16) as u32, sdo(random, port)),
        17 | 18 => (0x600 + node, sdo(random, port)),
        _ => (0x600 + u32::from(port.node), sdo(random, port)),
    };
    bytes.truncate(if is_fd { 64 } else { 8 });
    CanFrame::new(id, &bytes).with_flags(port.frame_flags())
}

/// The result is still a frame that a controller can receive.
pub fn damage_can(random: &mut Random, frame: &mut CanFrame) {
    let len = usize::from(frame.len);
    match random.below(12) {
        0 => frame.id ^= 1 << random.below(11),
        1 if frame.is_fd() => frame.len = CanFrame::len_of_dlc(random.byte() % 16),
        1 => frame.len = random.byte() % 9,
        2 => frame.flags |= CanFrame::EXTENDED,
        3..8 => random.damage(&mut frame.data[..len.min(8)]),
        _ => random.damage(&mut frame.data[..len]),
    }
}

/// A POWERLINK SDO command with its header.
pub fn sdo_command(random: &mut Random, port: &PortSettings) -> Vec<u8> {
    let id = random.pick(&[0, 1, 1, 1, 2, 3, 4, 0x31, 0x32, 0x81, 0x82, 0x83]);
    let flags = random.pick(&[0, 0, 0, 0, 0x10, 0x20, 0x30, 0x40, 0x80, 0x90]);
    let mut body = Vec::new();
    let count = if id & 0x30 != 0 {
        1 + random.below(5)
    } else {
        1
    };
    for n in 1..=count {
        let (Address { index, sub }, mut data) = random.entry(port);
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
            body.extend(route(random).into_iter().chain([0; 3]));
        }
        body.extend(data.iter().filter(|_| id & 3 == 1));
    }
    if flags & 0x30 == 0x10 {
        body.splice(
            ..0,
            (body.len() as u32 + random.pick(&[0, 4, 300])).to_le_bytes(),
        );
    }
    let [low, high] = (body.len() as u16).to_le_bytes();
    [
        &[0, random.byte() % 2, flags, id, low, high, 0, 0],
        &body[..],
    ]
    .concat()
}

/// A new frame for a POWERLINK port. `numbers` are those of the port's last SDO frame.
pub fn ethernet(random: &mut Random, port: &PortSettings, from: u8, numbers: [u8; 2]) -> Vec<u8> {
    let (kind, body) = match random.below(10) {
        0 => (random.pick(&[1, 3, 4, 5, 7, 13]), random.few_bytes(60)),
        1 => (
            5,
            vec![
                0xFD,
                random.byte(),
                0,
                random.pick(&[1, 2, 3, 0xFF]),
                port.node,
                0x20,
            ],
        ),
        2 => {
            let command = random.pick(&[0x21, 0x24, 0x40, 0x60, 0x80, 0xA0]) + random.byte() % 12;
            (
                6,
                [
                    vec![random.pick(&[3, 4]), command, random.node()],
                    random.few_bytes(40),
                ]
                .concat(),
            )
        }
        3 => (
            6,
            [
                vec![
                    random.pick(&[1, 2, 0xA0]),
                    random.byte(),
                    random.byte(),
                    0xFD,
                ],
                random.few_bytes(200),
            ]
            .concat(),
        ),
        _ => (6, [vec![5], sdo_frame(random, port, numbers)].concat()),
    };
    let head = [
        1, 0x11, 0x1E, 0, 0, 4, 2, 0, 0, 0, 0, from, 0x88, 0xAB, kind, port.node, from,
    ];
    let mut frame = [&head[..], &body].concat();
    frame.resize(frame.len().max(60), 0);
    frame
}

/// Follows the port's sequence numbers, or no command would get past that layer.
pub fn sdo_frame(random: &mut Random, port: &PortSettings, [received, sent]: [u8; 2]) -> Vec<u8> {
    match sent & 3 {
        0 => vec![0, 1, 0, 0],
        _ if random.one_in(12) => vec![0, 1, 0, 0],
        1 => vec![sent & !3 | 1, received & !3 | 2, 0, 0],
        _ => {
            let head = vec![sent & !3 | 2, (received & !3 | 2).wrapping_add(4), 0, 0];
            [head, sdo_command(random, port)].concat()
        }
    }
}

pub fn damage_ethernet(random: &mut Random, frame: &mut Vec<u8>) {
    let len = frame.len();
    match random.below(10) {
        0 => frame.resize(random.below(1600) >> random.below(6), random.byte()),
        1..7 => random.damage(&mut frame[len.min(14)..len.min(36)]),
        _ => random.damage(frame),
    }
}
