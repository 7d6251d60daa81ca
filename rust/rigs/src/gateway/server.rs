//! A node with an SDO or USDO server that shares no code with ours. Any entry that exists takes any size.

use std::collections::BTreeMap;

use fieldspan_canopen::CanFrame;

use super::net::FD;

pub const DATA: (u16, u8) = (0x2000, 1);
const BLOCK: u8 = 127;

#[derive(Default)]
pub struct Server {
    pub node: u8,
    pub entries: BTreeMap<(u16, u8), Vec<u8>>,
    pub knows_blocks: bool,
    /// The last NMT command for this node.
    pub command: u8,
    pub requests: usize,
    fd: bool,
    entry: (u16, u8),
    data: Vec<u8>,
    /// Segments so far, in this transfer or block.
    count: usize,
    in_block: bool,
}

pub fn crc(data: &[u8]) -> u16 {
    data.iter().fold(0, |crc, &byte| {
        (0..8).fold(crc ^ u16::from(byte) << 8, |crc, _| {
            (crc << 1) ^ ((crc >> 15) * 0x1021)
        })
    })
}

impl Server {
    pub fn new(node: u8, fd: bool) -> Self {
        let mut server = Self {
            node,
            fd,
            ..Self::default()
        };
        server.entries.insert(DATA, vec![0]);
        server.set(0x1000, fd.into(), 0x0002_0192);
        server
    }

    pub fn set(&mut self, index: u16, sub: u8, value: u32) -> &mut Self {
        self.entries
            .insert((index, sub), value.to_le_bytes().into());
        self
    }

    pub fn answer(&mut self, frame: &CanFrame) -> Option<CanFrame> {
        let (node, flags) = (u32::from(self.node), if self.fd { FD } else { 0 });
        let answer = match (frame.id, frame.payload()) {
            (0, &[command, target]) if target == 0 || target == self.node => {
                self.command = command;
                return (command > 0x80)
                    .then(|| CanFrame::new(0x700 + node, &[0]).with_flags(flags));
            }
            (0x601..0x680, request) if self.fd && request[0] == self.node => {
                let (command, rest) = self.usdo(request[1], &request[3..])?;
                [&[frame.id as u8, command, request[2]], &rest[..]].concat()
            }
            (id, request) if !self.fd && id == 0x600 + node => {
                let mut answer = self.sdo(request)?;
                answer.resize(8, 0);
                answer
            }
            _ => return None,
        };
        self.requests += 1;
        Some(CanFrame::new(0x580 + node, &answer).with_flags(flags))
    }

    /// Starts a transfer, and tells whether its entry exists.
    fn open(&mut self, low: u8, high: u8, sub: u8) -> bool {
        (self.entry, self.count) = ((u16::from_le_bytes([low, high]), sub), 0);
        self.data.clear();
        self.entries.contains_key(&self.entry)
    }

    fn store(&mut self, last: &[u8]) {
        self.data.extend(last);
        self.entries
            .insert(self.entry, std::mem::take(&mut self.data));
    }

    /// The next segment of a read, and whether it is the last.
    fn segment(&mut self, len: usize) -> (&[u8], bool) {
        let rest = &self.entries[&self.entry][len * self.count..];
        self.count += 1;
        (&rest[..rest.len().min(len)], rest.len() <= len)
    }

    fn usdo(&mut self, command: u8, body: &[u8]) -> Option<(u8, Vec<u8>)> {
        if matches!(command, 0x01 | 0x02 | 0x11) && !self.open(body[1], body[2], body[0]) {
            return Some((0x7F, [&body[..3], &[0x33]].concat()));
        }
        if matches!(command, 0x03 | 0x13) {
            assert_eq!(body[0], self.count as u8);
        }
        Some(match command {
            0x01 => {
                self.store(&body[5..][..body[4].into()]);
                (0x21, body[..3].into())
            }
            0x02 => (0x22, body[..3].into()),
            0x03 => {
                self.data.extend(&body[1..61]);
                self.count += 1;
                (0x23, vec![body[0]])
            }
            0x04 => {
                self.store(&body[1..][..body[0].into()]);
                (0x24, vec![])
            }
            0x11 => match &self.entries[&self.entry][..] {
                data if data.len() <= 56 => {
                    (0x31, [&body[..3], &[0x0F, data.len() as u8], data].concat())
                }
                data => (
                    0x32,
                    [&body[..3], &[0x0F, 0], &(data.len() as u32).to_le_bytes()].concat(),
                ),
            },
            0x13 => match self.segment(60) {
                (data, true) => (0x34, [&[data.len() as u8], data].concat()),
                (data, false) => (0x33, [&body[..1], data].concat()),
            },
            0x7F => return None,
            _ => panic!("USDO command {command:02X}"),
        })
    }

    fn sdo(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        let (command, mux) = (request[0], &request[1..4]);
        let addressed =
            |command, value: u32| Some([&[command], mux, &value.to_le_bytes()].concat());
        if self.in_block && command != 0x80 {
            return self.block_segment(request);
        }
        if matches!(command, 0x20..=0x40 | 0xC6) && !self.open(mux[0], mux[1], mux[2]) {
            return addressed(0x80, 0x0602_0000);
        }
        if matches!(command >> 5, 0 | 3) {
            assert_eq!(usize::from(command >> 4 & 1), self.count % 2);
        }
        let toggle = command & 0x10;
        match command {
            0x00..=0x1F => {
                let data = &request[1..8 - usize::from(command >> 1 & 7)];
                self.count += 1;
                if command & 1 == 0 {
                    self.data.extend(data)
                } else {
                    self.store(data)
                }
                Some(vec![0x20 | toggle])
            }
            0x20 | 0x21 => addressed(0x60, 0),
            0x23..=0x2F => {
                self.store(&request[4..8 - usize::from(command >> 2 & 3)]);
                addressed(0x60, 0)
            }
            0x40 => match &self.entries[&self.entry][..] {
                data if data.len() <= 4 => {
                    Some([&[0x43 | (4 - data.len() as u8) << 2], mux, data].concat())
                }
                data => addressed(0x41, data.len() as u32),
            },
            0x60 | 0x70 => {
                let (data, last) = self.segment(7);
                Some(
                    [
                        &[toggle | (7 - data.len() as u8) << 1 | u8::from(last)],
                        data,
                    ]
                    .concat(),
                )
            }
            0x80 => {
                self.in_block = false;
                None
            }
            0xC6 if self.knows_blocks => {
                self.in_block = true;
                addressed(0xA4, BLOCK.into())
            }
            _ if command & 0xE3 == 0xC1 => {
                self.data
                    .truncate(self.data.len() - usize::from(command >> 2 & 7));
                assert_eq!(crc(&self.data).to_le_bytes(), request[1..3]);
                self.store(&[]);
                Some(vec![0xA1])
            }
            _ => addressed(0x80, 0x0504_0001),
        }
    }

    fn block_segment(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        let number = request[0] & 0x7F;
        self.count += 1;
        assert_eq!(usize::from(number), self.count);
        self.data.extend(&request[1..]);
        self.in_block = request[0] == number;
        (number == BLOCK || !self.in_block).then(|| {
            self.count = 0;
            vec![0xA2, number, BLOCK]
        })
    }
}
