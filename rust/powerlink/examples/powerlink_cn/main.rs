//! Runs the I/O module of device.rs on a board that exists only in memory, and plays its MN.

mod device;

use device::{Board, Device};
use fieldspan_od::Instant;
use fieldspan_powerlink::Event;

/// Two MAC addresses and POWERLINK's EtherType.
const ETHERNET_HEADER: [u8; 14] = [1, 0x11, 0x1E, 0, 0, 4, 2, 0, 0, 0, 0, 240, 0x88, 0xAB];

// Each frame starts with its type, its destination and its source.
const SOC: &[u8] = &[1, 255, 240];
const SOA: &[u8] = &[5, 255, 240, 0x1D];
/// An SoA that lets node 1 send.
const INVITATION: &[u8] = &[5, 255, 240, 0x1D, 0, 0, 0xFF, 1, 0x20];
const SDO: &[u8] = &[6, 1, 240, 5];
const NMT_COMMAND: &[u8] = &[6, 1, 240, 4];
/// Its flags say that the outputs are valid, and that one byte follows.
const PREQ: &[u8] = &[3, 1, 240, 0, 1, 0, 0, 0, 1, 0];

#[derive(Default)]
struct VirtualBoard {
    millis: u64,
    inputs: u8,
    outputs: u8,
    log: String,
}

impl Board for VirtualBoard {
    fn now(&self) -> Instant {
        Instant::from_millis(self.millis)
    }

    fn transmit(&mut self, frame: &[u8]) {
        let frame = &frame[ETHERNET_HEADER.len()..];
        let padding = frame.iter().rev().take_while(|&&byte| byte == 0).count();
        let bytes = format!("{:02X?}", &frame[..frame.len() - padding]);
        self.log += &format!("  <- {}\n", bytes.replace(['[', ',', ']'], ""));
    }

    fn inputs(&self) -> u8 {
        self.inputs
    }

    fn set_outputs(&mut self, outputs: u8) {
        if std::mem::replace(&mut self.outputs, outputs) != outputs {
            self.log += &format!("  outputs are {outputs:08b}\n");
        }
    }

    fn log(&mut self, event: Event) {
        self.log += &format!("  {event}\n");
    }
}

impl Device<VirtualBoard> {
    fn say(&mut self, what: &str) {
        self.io.board.log += &format!("{what}\n");
    }

    fn send(&mut self, header: &[u8], data: &[u8]) {
        let mut frame = [&ETHERNET_HEADER, header, data].concat();
        frame.resize(60, 0);
        self.step(Some(&frame));
    }

    /// The answer waits for an asynchronous slot.
    fn sdo(&mut self, sequence: [u8; 2], command: &[u8]) {
        self.send(SDO, &[&sequence, &[0, 0], command].concat());
        self.send(INVITATION, &[]);
    }

    fn cycle(&mut self, outputs: u8) {
        self.io.board.millis += 10;
        self.send(SOC, &[]);
        self.send(PREQ, &[outputs]);
        self.send(SOA, &[]);
    }
}

#[rustfmt::skip]
fn run() -> String {
    let mut device = Device::new(VirtualBoard::default());
    device.say("Power on");
    device.start(1, [2, 0, 0, 0, 0, 1]).expect("the dictionary is sound");
    device.say("An MN appears");
    device.send(SOA, &[]);
    device.say("SDO: connect, and read the vendor-ID");
    device.sdo([0, 1], &[]);
    device.sdo([1, 2], &[]);
    device.sdo([2, 6], &[0, 1, 0, 2, 4, 0, 0, 0, 0x18, 0x10, 1, 0]);
    device.say("The cycle starts");
    device.cycle(0);
    device.say("NMT: enable ready to operate, and start");
    device.send(NMT_COMMAND, &[0x24]);
    device.send(NMT_COMMAND, &[0x21]);
    device.say("An input goes on, and a PReq sets two outputs");
    device.io.board.inputs = 0b10;
    device.cycle(0b1001);
    device.say("The MN is silent for 100 ms");
    device.io.board.millis += 100;
    device.step(None);
    device.io.board.log
}

fn main() {
    print!("{}", run());
}

#[test]
fn it_prints_what_the_readme_shows() {
    let shown = format!("```text\n{}```", run());
    assert!(include_str!("../../README.md").contains(&shown), "{shown}");
}
