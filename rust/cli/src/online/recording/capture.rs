//! pcap and pcapng, with Ethernet, SocketCAN or Linux's "cooked" headers.

use std::io::BufRead;
use std::time::Duration;

use fieldspan_canopen::CanFrame;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption as Detail;
use pcap_file::pcapng::{Block, PcapNgReader};
use pcap_file::{DataLink, PcapError, TsResolution};

use super::{Item, Recorded, Sink};
use crate::connection::Frame;
use crate::online::{Error, Result};

const NANOS: u128 = 1_000_000_000;
const COOKED_CAN: u16 = 0x000C;
const COOKED_CAN_FD: u16 = 0x000D;

struct Interface {
    name: String,
    link: DataLink,
    ticks_per_second: u128,
}

impl Interface {
    fn item(&self, ticks: Option<u128>, data: &[u8], number: usize) -> Item<'_> {
        let time =
            ticks.map(|it| Duration::from_nanos((it * NANOS / self.ticks_per_second) as u64));
        match frame(self.link, data) {
            Some(frame) => Item::Frame(Recorded {
                time,
                channel: &self.name,
                frame,
            }),
            None => Item::Skipped(format!(
                "packet {number} ({:?}) is not a CAN data or Ethernet frame",
                self.link
            )),
        }
    }
}

fn broken(packets: usize) -> impl Fn(PcapError) -> Error {
    move |why| {
        Error::new(format!(
            "the capture is damaged or cut short after {packets} packets: {why}"
        ))
    }
}

pub fn read_pcap(source: &mut dyn BufRead, sink: Sink) -> Result<()> {
    let mut reader = PcapReader::new(source).map_err(broken(0))?;
    let header = reader.header();
    let ticks_per_second = if header.ts_resolution == TsResolution::NanoSecond {
        NANOS
    } else {
        1_000_000
    };
    let interface = Interface {
        name: String::new(),
        link: header.datalink,
        ticks_per_second,
    };
    let mut count = 0;
    // The checked form refuses a packet that was longer than the snapshot.
    while let Some(packet) = reader.next_raw_packet() {
        let packet = packet.map_err(broken(count))?;
        let ticks = u128::from(packet.ts_sec) * ticks_per_second + u128::from(packet.ts_frac);
        count += 1;
        if sink(interface.item(Some(ticks), &packet.data, count)).is_break() {
            break;
        }
    }
    Ok(())
}

pub fn read_pcapng(source: &mut dyn BufRead, sink: Sink) -> Result<()> {
    let mut reader = PcapNgReader::new(source).map_err(broken(0))?;
    let (mut interfaces, mut count) = (Vec::new(), 0);
    while let Some(block) = reader.next_block() {
        let (place, ticks, data) = match block.map_err(broken(count))? {
            // The library gives the count of ticks as if they were nanoseconds.
            Block::EnhancedPacket(it) => (
                it.interface_id as usize,
                Some(it.timestamp.as_nanos()),
                it.data,
            ),
            Block::SimplePacket(it) => (0, None, it.data),
            Block::InterfaceDescription(it) => {
                let mut interface = Interface {
                    name: String::new(),
                    link: it.linktype,
                    ticks_per_second: 1_000_000,
                };
                for detail in it.options {
                    match detail {
                        Detail::IfName(name) => interface.name = name.trim_end_matches('\0').into(),
                        Detail::IfTsResol(power @ 0x80..) => {
                            interface.ticks_per_second = 1 << (power & 0x7F)
                        }
                        Detail::IfTsResol(power) => {
                            interface.ticks_per_second = 10u128.saturating_pow(power.into())
                        }
                        _ => {}
                    }
                }
                interfaces.push(interface);
                continue;
            }
            Block::SectionHeader(_) => {
                interfaces.clear();
                continue;
            }
            _ => continue,
        };
        let interface = interfaces
            .get(place)
            .ok_or(PcapError::InvalidInterfaceId(place as u32))
            .map_err(broken(count))?;
        count += 1;
        if sink(interface.item(ticks, &data, count)).is_break() {
            break;
        }
    }
    Ok(())
}

fn frame(link: DataLink, data: &[u8]) -> Option<Frame> {
    let (protocol, body) = match link {
        DataLink::ETHERNET => return Some(Frame::Ethernet(data.into())),
        DataLink::CAN_SOCKETCAN => return can(data, u32::from_be_bytes),
        DataLink::LINUX_SLL => (data.get(14..16)?, data.get(16..)?),
        _ if u32::from(link) == 276 => (data.get(..2)?, data.get(20..)?),
        _ => return None,
    };
    match u16::from_be_bytes([protocol[0], protocol[1]]) {
        COOKED_CAN | COOKED_CAN_FD => can(body, u32::from_le_bytes),
        _ => Some(Frame::Ethernet([&[0; 12], protocol, body].concat())),
    }
}

/// Linux's `can_frame` or `canfd_frame`.
fn can(data: &[u8], number: fn([u8; 4]) -> u32) -> Option<Frame> {
    const ERROR: u32 = 1 << 29;
    let (&[a, b, c, d, len, flags, _, _], payload) = data.split_first_chunk()?;
    let id = number([a, b, c, d]);
    (id & ERROR == 0 && len <= 64).then_some(())?;
    let is_fd = flags & 4 != 0 || len > 8 || payload.len() == 64;
    let flag = |is_set, flag| if is_set { flag } else { 0 };
    let flags = flag(id >> 31 != 0, CanFrame::EXTENDED)
        | flag(is_fd, CanFrame::FD)
        | flag(is_fd && flags & 1 != 0, CanFrame::BIT_RATE_SWITCH);
    let frame = match id >> 30 & 1 {
        0 => CanFrame::new(id % ERROR, payload.get(..len.into())?),
        _ => CanFrame::remote(id % ERROR, len),
    };
    Some(Frame::Can(frame.with_flags(flags)))
}
