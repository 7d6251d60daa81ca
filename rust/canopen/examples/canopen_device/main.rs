//! Runs the I/O module of device.rs on a board that exists only in memory, and plays its manager.

mod device;

use device::{Board, Device};
use fieldspan_canopen::{CanFrame, Event};
use fieldspan_od::Instant;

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

    fn transmit(&mut self, frame: &CanFrame) -> bool {
        self.log += &format!("  <- {frame:?}\n");
        true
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
    fn happen(&mut self, what: &str, change: impl FnOnce(&mut VirtualBoard)) {
        self.io.board.log += &format!("{what}\n");
        change(&mut self.io.board);
        self.step(None);
    }

    fn send(&mut self, what: &str, id: u32, data: &[u8]) {
        let frame = CanFrame::new(id, data);
        self.io.board.log += &format!("{what}\n  -> {frame:?}\n");
        self.step(Some(&frame));
    }
}

#[rustfmt::skip]
fn run() -> String {
    let mut device = Device::new(VirtualBoard::default());
    device.io.board.log += "Power on\n";
    device.start(5).expect("the dictionary is sound");
    device.send("SDO: read the vendor-ID", 0x605, &[0x40, 0x18, 0x10, 1, 0, 0, 0, 0]);
    device.send("SDO: a heartbeat every 100 ms", 0x605, &[0x2B, 0x17, 0x10, 0, 100, 0, 0, 0]);
    device.send("NMT: start", 0x000, &[1, 5]);
    device.send("RPDO: two outputs on", 0x205, &[0b1001]);
    device.happen("An input goes on", |board| board.inputs = 0b10);
    device.happen("100 ms pass", |board| board.millis += 100);
    device.send("NMT: stop", 0x000, &[2, 5]);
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
