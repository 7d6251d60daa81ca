//! A capture file with one interface for each network.

use std::io::{self, Write};

use fieldspan_canopen::CanFrame;
use fieldspan_plant::Plant;

use crate::world::nanos;
use crate::{Captured, Packet};

const SECTION: u32 = 0x0A0D_0D0A;
const BYTE_ORDER: u32 = 0x1A2B_3C4D;
const INTERFACE: u32 = 1;
const PACKET: u32 = 6;
const LINKTYPE_ETHERNET: u32 = 1;
const LINKTYPE_CAN_SOCKETCAN: u32 = 227;
const OPTION_NAME: u16 = 2;
const OPTION_RESOLUTION: u16 = 9;
const NANOSECONDS: u8 = 9;

pub struct Pcapng<W>(W);

impl<W: Write> Pcapng<W> {
    pub fn new(out: W, plant: &Plant) -> io::Result<Self> {
        let mut this = Self(out);
        // Version 1.0, and a section of unknown length.
        this.block(SECTION, &[BYTE_ORDER, 1, u32::MAX, u32::MAX], &[])?;
        for network in &plant.networks {
            let mut options = Vec::new();
            for (code, value) in [
                (OPTION_NAME, network.name.as_bytes()),
                (OPTION_RESOLUTION, &[NANOSECONDS]),
                (0, &[]),
            ] {
                options.extend(code.to_le_bytes());
                options.extend((value.len() as u16).to_le_bytes());
                options.extend(value);
                options.resize(options.len().next_multiple_of(4), 0);
            }
            let link_type = match network.protocol.is_can() {
                true => LINKTYPE_CAN_SOCKETCAN,
                false => LINKTYPE_ETHERNET,
            };
            this.block(INTERFACE, &[link_type, 0], &options)?;
        }
        Ok(this)
    }

    pub fn write(&mut self, frame: &Captured) -> io::Result<()> {
        let data = match &frame.packet {
            Packet::Can(frame) => &socketcan(frame),
            Packet::Ethernet(bytes) => bytes,
        };
        let (time, len) = (nanos(frame.time), data.len() as u32);
        let head = [
            frame.network as u32,
            (time >> 32) as u32,
            time as u32,
            len,
            len,
        ];
        self.block(PACKET, &head, data)
    }

    pub fn finish(mut self) -> io::Result<W> {
        self.0.flush()?;
        Ok(self.0)
    }

    fn block(&mut self, kind: u32, head: &[u32], data: &[u8]) -> io::Result<()> {
        let padded = data.len().next_multiple_of(4);
        let len = (12 + 4 * head.len() + padded) as u32;
        for word in [kind, len].iter().chain(head) {
            self.0.write_all(&word.to_le_bytes())?;
        }
        self.0.write_all(data)?;
        self.0.write_all(&[0; 3][..padded - data.len()])?;
        self.0.write_all(&len.to_le_bytes())
    }
}

/// Linux's `can_frame` or `canfd_frame`, with a big-endian ID.
fn socketcan(frame: &CanFrame) -> Vec<u8> {
    let id = frame.id | u32::from(frame.is_extended()) << 31 | u32::from(frame.is_remote()) << 30;
    let switches = frame.flags & CanFrame::BIT_RATE_SWITCH != 0;
    let flags = u8::from(frame.is_fd()) << 2 | u8::from(switches);
    let mut bytes = [
        &id.to_be_bytes(),
        &[frame.len, flags, 0, 0],
        frame.payload(),
    ]
    .concat();
    bytes.resize(if frame.is_fd() { 72 } else { 16 }, 0);
    bytes
}
