//! The recorded files in the shared data folder.

use std::path::PathBuf;
use std::process::Command;

use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::PcapNgReader;

/// Microseconds from the first frame, and the bytes. Frame numbers count from 1, as in Wireshark.
pub type Capture = Vec<(u64, Vec<u8>)>;

pub fn path(name: &str) -> PathBuf {
    crate::data_path("powerlink").join(name)
}

pub fn capture(name: &str) -> Capture {
    let mut bytes = std::fs::read(path(name)).unwrap();
    if bytes.starts_with(&[0x1F, 0x8B]) {
        bytes = Command::new("gzip")
            .arg("-dc")
            .arg(path(name))
            .output()
            .unwrap()
            .stdout;
    }
    let file = bytes.as_slice();
    let mut frames = Vec::new();
    if name.ends_with(".pcapng") {
        let mut reader = PcapNgReader::new(file).unwrap();
        while let Some(block) = reader.next_block() {
            let packet = block.unwrap().into_enhanced_packet();
            frames.extend(packet.map(|packet| (packet.timestamp, packet.data.to_vec())));
        }
    } else {
        let mut reader = PcapReader::new(file).unwrap();
        while let Some(packet) = reader.next_packet() {
            let packet = packet.unwrap();
            frames.push((packet.timestamp, packet.data.to_vec()));
        }
    }
    let start = frames[0].0;
    let relative =
        |(time, bytes): (std::time::Duration, _)| ((time - start).as_micros() as u64, bytes);
    frames.into_iter().map(relative).collect()
}
