//! A capture file with one interface for each network.

use std::io::{self, Write};

use fieldspan_canopen::CanFrame;
use fieldspan_plant::Plant;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption::{
    IfName, IfTsResol,
};
use pcap_file::{DataLink, Endianness, PcapError};

use crate::{Captured, Packet};

/// The library writes times in nanoseconds, whatever the interface states.
const NANOSECONDS: u8 = 9;

pub struct Pcapng<W: Write>(PcapNgWriter<W>);

impl<W: Write> Pcapng<W> {
    pub fn new(out: W, plant: &Plant) -> io::Result<Self> {
        let mut writer = PcapNgWriter::with_endianness(out, Endianness::Little).map_err(cause)?;
        for network in &plant.networks {
            let interface = InterfaceDescriptionBlock {
                linktype: match network.protocol.is_can() {
                    true => DataLink::CAN_SOCKETCAN,
                    false => DataLink::ETHERNET,
                },
                snaplen: 0,
                options: vec![IfName((&network.name).into()), IfTsResol(NANOSECONDS)],
            };
            writer.write_pcapng_block(interface).map_err(cause)?;
        }
        Ok(Self(writer))
    }

    pub fn write(&mut self, frame: &Captured) -> io::Result<()> {
        let data = match &frame.packet {
            Packet::Can(frame) => &socketcan(frame),
            Packet::Ethernet(bytes) => bytes,
        };
        let packet = EnhancedPacketBlock {
            interface_id: frame.network as u32,
            timestamp: frame.time,
            original_len: data.len() as u32,
            data: data.into(),
            options: Vec::new(),
        };
        self.0.write_pcapng_block(packet).map(drop).map_err(cause)
    }

    pub fn finish(self) -> io::Result<W> {
        let mut out = self.0.into_inner();
        out.flush().map(|()| out)
    }
}

/// The library's own text for an I/O error does not say what failed.
fn cause(error: PcapError) -> io::Error {
    match error {
        PcapError::IoError(error) => error,
        other => io::Error::other(other),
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
