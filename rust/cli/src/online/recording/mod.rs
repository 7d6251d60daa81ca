//! Frames from a file: a text log of CAN frames, or a pcap or pcapng capture, each also gzipped.
//! The content decides.

mod capture;
mod log;

use std::io::{BufRead, BufReader, Read};
use std::ops::ControlFlow;
use std::time::Duration;

use flate2::read::MultiGzDecoder;

use super::Result;
use crate::connection::Frame;

pub struct Recorded<'a> {
    /// As the file states it; a plain candump has none.
    pub time: Option<Duration>,
    /// The interface's name; it may be empty.
    pub channel: &'a str,
    pub frame: Frame,
}

pub enum Item<'a> {
    Frame(Recorded<'a>),
    /// A part of the file that is not a frame, and why.
    Skipped(String),
}

pub type Sink<'a> = &'a mut dyn FnMut(Item) -> ControlFlow<()>;

/// Streams the file, so its size does not matter.
pub fn read(mut source: impl Read, sink: Sink) -> Result<()> {
    const GZIP: [u8; 2] = [0x1F, 0x8B];
    let mut head = Vec::new();
    source.by_ref().take(2).read_to_end(&mut head)?;
    let mut source = head.chain(source);
    match head == GZIP {
        true => read_unpacked(&mut MultiGzDecoder::new(source), sink),
        false => read_unpacked(&mut source, sink),
    }
}

fn read_unpacked(source: &mut dyn Read, sink: Sink) -> Result<()> {
    let mut head = Vec::new();
    source.take(4).read_to_end(&mut head)?;
    let source: &mut dyn BufRead = &mut BufReader::new(head.chain(source));
    match head[..] {
        [0x0A, 0x0D, 0x0D, 0x0A] => capture::read_pcapng(source, sink),
        [0xA1, 0xB2, ..] | [_, _, 0xB2, 0xA1] => capture::read_pcap(source, sink),
        _ => log::read(source, &head, sink),
    }
}
