//! An SDO and USDO client that shares no code with ours. It works on a server's `DATA`, and panics at an abort.

use fieldspan_od::Duration;
use fieldspan_rigs::gateway::net::Net;
use fieldspan_rigs::gateway::server::crc;

const OWN_NODE: u8 = 3;
const SESSION: u8 = 0x42;
const SDO_ENTRY: [u8; 3] = [0x00, 0x20, 1];
const USDO_ENTRY: [u8; 3] = [1, 0x00, 0x20];

pub struct Client<'a> {
    net: &'a mut Net,
    bus: usize,
    server: u8,
}

pub fn client(net: &mut Net, bus: usize, server: u8) -> Client<'_> {
    net.heard(bus);
    Client { net, bus, server }
}

fn size_at(bytes: &[u8]) -> usize {
    u32::from_le_bytes(*bytes.first_chunk().unwrap()) as usize
}

impl Client<'_> {
    /// `streamed` is block transfer in SDO, and bulk transfer in USDO.
    pub fn write(&mut self, data: &[u8], streamed: bool) {
        let size = (data.len() as u32).to_le_bytes();
        match (self.net.is_fd(self.bus), streamed, data.len()) {
            (true, false, ..=56) => {
                _ = self.ask(0x01, &[&USDO_ENTRY, &[0x0F, size[0]], data], 0x21)
            }
            (true, false, _) => self.write_segments(data, &size),
            (true, true, _) => self.write_bulk(data, &size),
            (false, false, len @ ..=4) => {
                _ = self.ask(0x23 | (4 - len as u8) << 2, &[&SDO_ENTRY, data], 0x60)
            }
            (false, false, _) => self.download_segments(data, &size),
            (false, true, _) => self.download_blocks(data, &size),
        }
    }

    /// USDO has no streamed read.
    pub fn read(&mut self, streamed: bool) -> Vec<u8> {
        match (self.net.is_fd(self.bus), streamed) {
            (true, _) => self.read_segments(),
            (false, false) => self.upload_segments(),
            (false, true) => self.upload_blocks(),
        }
    }

    fn send(&mut self, command: u8, parts: &[&[u8]]) {
        let (node, mut request) = match self.net.is_fd(self.bus) {
            true => (OWN_NODE, vec![self.server, command, SESSION]),
            false => (self.server, vec![command]),
        };
        request.extend(parts.concat());
        request.resize(request.len().max(8), 0);
        self.net.say(self.bus, 0x600 + u32::from(node), &request);
    }

    /// The command of the next answer, and what follows its header.
    fn answer(&mut self) -> (u8, Vec<u8>) {
        let frame = self.net.wait_for(self.bus, 0x580 + u32::from(self.server));
        match (frame.is_fd(), frame.payload()) {
            (true, &[OWN_NODE, command, SESSION, ref rest @ ..]) if command != 0x7F => {
                (command, rest.into())
            }
            (false, &[command, ref rest @ ..]) if command != 0x80 => (command, rest.into()),
            _ => panic!("the answer is {frame:?}"),
        }
    }

    fn ask(&mut self, command: u8, parts: &[&[u8]], expected: u8) -> Vec<u8> {
        self.send(command, parts);
        let (command, rest) = self.answer();
        assert_eq!(command, expected);
        rest
    }

    fn write_segments(&mut self, data: &[u8], size: &[u8]) {
        self.ask(0x02, &[&USDO_ENTRY, &[0x0F, 0], size], 0x22);
        let (most, last) = data.split_at((data.len() - 1) / 60 * 60);
        for (n, segment) in most.chunks(60).enumerate() {
            assert_eq!(self.ask(0x03, &[&[n as u8], segment], 0x23)[0], n as u8);
        }
        self.ask(0x04, &[&[last.len() as u8], last], 0x24);
    }

    fn write_bulk(&mut self, data: &[u8], size: &[u8]) {
        let opened = self.ask(0x06, &[&USDO_ENTRY, &[0x0F, 0], size], 0x26);
        let pause = 100 * u64::from(u16::from_le_bytes([opened[3], opened[4]]));
        let (most, last) = data.split_at((data.len() - 1) / 60 * 60);
        for (n, segment) in most.chunks(60).enumerate() {
            self.send(0x07, &[&[n as u8], segment]);
            self.net
                .run_until(self.net.now + Duration::from_micros(pause));
        }
        self.ask(0x08, &[&[last.len() as u8], last], 0x28);
    }

    fn read_segments(&mut self) -> Vec<u8> {
        self.send(0x11, &[&USDO_ENTRY]);
        let size = match self.answer() {
            (0x31, rest) => return rest[5..][..rest[4].into()].into(),
            (0x32, rest) => size_at(&rest[5..]),
            other => panic!("{other:X?}"),
        };
        let mut data = Vec::new();
        for n in 0..(size - 1) / 60 {
            let segment = self.ask(0x13, &[&[n as u8]], 0x33);
            assert_eq!(segment[0], n as u8);
            data.extend(&segment[1..]);
        }
        let last = self.ask(0x13, &[&[(data.len() / 60) as u8]], 0x34);
        data.extend(&last[1..][..last[0].into()]);
        data
    }

    fn download_segments(&mut self, data: &[u8], size: &[u8]) {
        self.ask(0x21, &[&SDO_ENTRY, size], 0x60);
        for (n, segment) in data.chunks(7).enumerate() {
            let (toggle, last) = ((n as u8 & 1) << 4, 7 * n + 7 >= data.len());
            let command = toggle | (7 - segment.len() as u8) << 1 | u8::from(last);
            self.ask(command, &[segment], 0x20 | toggle);
        }
    }

    fn download_blocks(&mut self, data: &[u8], size: &[u8]) {
        let mut block = self.ask(0xC6, &[&SDO_ENTRY, size], 0xA4)[3];
        let mut number = 0;
        for (n, segment) in data.chunks(7).enumerate() {
            let last = 7 * n + 7 >= data.len();
            number += 1;
            if last || number == block {
                let taken = self.ask(u8::from(last) << 7 | number, &[segment], 0xA2);
                assert_eq!(taken[0], number);
                (block, number) = (taken[1], 0);
            } else {
                self.send(number, &[segment]);
            }
        }
        let unused = (data.len().next_multiple_of(7) - data.len()) as u8;
        self.ask(0xC1 | unused << 2, &[&crc(data).to_le_bytes()], 0xA1);
    }

    fn upload_segments(&mut self) -> Vec<u8> {
        self.send(0x40, &[&SDO_ENTRY]);
        let size = match self.answer() {
            (0x41, rest) => size_at(&rest[3..]),
            (command, rest) => return rest[3..7 - usize::from(command >> 2 & 3)].into(),
        };
        let mut data = Vec::new();
        for n in 0..size.div_ceil(7) {
            let (toggle, len) = ((n as u8 & 1) << 4, (size - 7 * n).min(7));
            let expected = toggle | (7 - len as u8) << 1 | u8::from(7 * n + 7 >= size);
            data.extend(&self.ask(0x60 | toggle, &[], expected)[..len]);
        }
        data
    }

    fn upload_blocks(&mut self) -> Vec<u8> {
        let size = size_at(&self.ask(0xA4, &[&SDO_ENTRY, &[127]], 0xC6)[3..]);
        self.send(0xA3, &[]);
        let mut data = Vec::new();
        for n in 0..size.div_ceil(7) {
            let (number, last) = ((n % 127) as u8 + 1, 7 * n + 7 >= size);
            let (command, segment) = self.answer();
            assert_eq!(command, u8::from(last) << 7 | number);
            data.extend(segment);
            if last || number == 127 {
                self.send(0xA2, &[&[number, 127]]);
            }
        }
        let (command, end) = self.answer();
        data.truncate(data.len() - usize::from(command >> 2 & 7));
        assert_eq!(end[..2], crc(&data).to_le_bytes());
        self.send(0xA1, &[]);
        self.net.run(1);
        data
    }
}
