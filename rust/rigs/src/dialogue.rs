//! Protocol tests as dialogues in virtual time.
//!
//! A script is steps, one a line or parted by `;`. A step is `ACTION -> FRAME FRAME ...`: exactly
//! those frames must come out, in that order. Without the arrow, none may; `-> ...` takes any.
//! Frames are written as `candump -L` does, and `_` in them is ignored. `1/` before a frame or an
//! action names port 1; port 0 needs no name. `//` starts a comment.
//!
//! | Action | Does |
//! |---|---|
//! | `605#4018100100000000`, `705#R`, `181##10102` | a frame arrives |
//! | `+100ms`, `+250us` | time passes, with a poll at every deadline |
//! | `1017:00=64`, `1019:00=1!06090030` | an SDO write (hex) that succeeds, or aborts with that code |
//! | `1001:00?11`, `1004:00?!06020000` | an SDO read with that result |
//! | `busy`, `busy 2` | the controller refuses frames, at once or after two more |
//! | `ready` | it takes them again |
//!
//! The answer to an SDO action is not listed after the arrow. Other actions go to [`Device::act`].

use fieldspan_canopen::CanFrame;
use fieldspan_od::{Address, Duration, Instant, bits};

use crate::wire::Wire;
use crate::{hex, number};

/// What is under test.
pub trait Device {
    fn node_id(&self, port: usize) -> u8;
    fn receive(&mut self, wire: &mut Wire, port: usize, frame: &CanFrame);
    fn ready(&mut self, wire: &mut Wire, port: usize);
    fn poll(&mut self, wire: &mut Wire);
    fn deadline(&self) -> Instant;
    fn act(&mut self, wire: &mut Wire, port: usize, action: &str);
    fn finish_resets(&mut self, _wire: &mut Wire) {}
}

pub struct Dialogue<D> {
    pub device: D,
    pub wire: Wire,
}

impl<D: Device> Dialogue<D> {
    pub fn new(device: D) -> Self {
        let wire = Wire::default();
        Self { device, wire }
    }

    #[track_caller]
    pub fn play(&mut self, script: &str) -> &mut Self {
        let lines = script.lines().filter_map(|line| line.split("//").next());
        for step in lines.flat_map(|line| line.split(';')).map(str::trim) {
            if step.is_empty() {
                continue;
            }
            let (action, expected) = step.split_once("->").unwrap_or((step, ""));
            self.perform(action.trim());
            let sent = self.take();
            if expected.trim() != "..." {
                let expected = expected.split_whitespace().map(on_port);
                let expected: Vec<_> = expected.map(|(port, text)| (port, frame(text))).collect();
                let Wire { now, log, .. } = &self.wire;
                assert!(
                    sent == expected,
                    "`{step}` at {now:?} gave {sent:?}; the log is {log:?}"
                );
            }
        }
        self
    }

    /// Checks that a log line holds `text`, and forgets the log up to it.
    #[track_caller]
    pub fn logged(&mut self, text: &str) -> &mut Self {
        let log = &mut self.wire.log;
        let Some(found) = log.iter().position(|line| line.contains(text)) else {
            panic!("`{text}` is not in {log:?}");
        };
        log.drain(..=found);
        self
    }

    pub fn count_logged(&self, text: &str) -> usize {
        let lines = self.wire.log.iter();
        lines.filter(|line| line.contains(text)).count()
    }

    /// The frames sent since the last look.
    pub fn take(&mut self) -> Vec<(usize, CanFrame)> {
        std::mem::take(&mut self.wire.sent)
    }

    pub fn receive(&mut self, port: usize, frame: &CanFrame) {
        self.device.receive(&mut self.wire, port, frame);
        // The exit that an NMT command sets off takes a poll for each TPDO.
        while frame.id == 0 && self.device.deadline() <= self.wire.now {
            self.device.poll(&mut self.wire);
        }
        self.device.finish_resets(&mut self.wire);
    }

    pub fn advance(&mut self, micros: u64) {
        let end = self.wire.now + Duration::from_micros(micros);
        while self.device.deadline() <= end {
            self.wire.now = self.wire.now.max(self.device.deadline());
            self.device.poll(&mut self.wire);
            self.device.finish_resets(&mut self.wire);
            assert!(self.device.deadline() > self.wire.now, "a deadline sticks");
        }
        self.wire.now = end;
    }

    /// An expedited transfer: a write if there is a value. The error is the abort code.
    #[track_caller]
    pub fn sdo(&mut self, port: usize, address: Address, value: Option<u32>) -> Result<u32, u32> {
        let node = u32::from(self.device.node_id(port));
        let command = if value.is_some() { 0x22 } else { 0x40 };
        let [low, high] = address.index.to_le_bytes();
        let data = value.unwrap_or(0).to_le_bytes();
        let request = [[command, low, high, address.sub], data].concat();
        self.receive(port, &CanFrame::new(0x600 + node, &request));
        let sent = &mut self.wire.sent;
        let found = sent
            .iter()
            .rposition(|(on, frame)| (*on, frame.id) == (port, 0x580 + node));
        let (_, answer) = sent.remove(found.expect("an SDO answer"));
        assert_eq!((answer.len, &answer.data[1..4]), (8, &request[1..4]));
        let number = bits::from_le(&answer.data[4..8]) as u32;
        match (answer.data[0], value) {
            (0x80, _) => Err(number),
            (0x60, Some(_)) | (0x43 | 0x47 | 0x4B | 0x4F, None) => Ok(number),
            _ => panic!("{answer:?} is no expedited answer"),
        }
    }

    /// Carries out one action, and leaves what it sends on the wire.
    #[track_caller]
    pub fn perform(&mut self, step: &str) {
        let (port, action) = on_port(step);
        let access = action.split_once(['=', '?']);
        if let Some((Ok(address), rest)) = access.map(|(at, rest)| (at.parse(), rest)) {
            let (value, abort) = rest.split_once('!').unwrap_or((rest, ""));
            let written = action.contains('=').then(|| number(value) as u32);
            let expected = match (abort, written) {
                ("", Some(_)) => Ok(0),
                ("", None) => Ok(number(value) as u32),
                _ => Err(number(abort) as u32),
            };
            let outcome = self.sdo(port, address, written);
            assert!(outcome == expected, "`{step}` gave {outcome:X?}");
        } else if let Some(time) = action.strip_prefix('+') {
            let micros = time.replace("ms", "000").replace("us", "");
            self.advance(micros.parse().unwrap());
        } else if let Some(room) = action.strip_prefix("busy") {
            self.wire.room[port] = Some(room.trim().parse().unwrap_or(0));
        } else if action == "ready" {
            self.wire.room[port] = None;
            self.device.ready(&mut self.wire, port);
        } else if action.contains('#') {
            self.receive(port, &frame(action));
        } else {
            self.device.act(&mut self.wire, port, action);
        }
    }
}

fn on_port(text: &str) -> (usize, &str) {
    text.split_once('/')
        .map_or((0, text), |(port, rest)| (port.parse().unwrap(), rest))
}

pub fn frame(text: &str) -> CanFrame {
    let (digits, rest) = text.split_once('#').unwrap();
    let id = number(digits) as u32;
    let frame = match rest.split_at_checked(2) {
        _ if rest == "R" => CanFrame::remote(id, 1),
        Some(("#0", data)) => CanFrame::new(id, &hex(data)).with_flags(CanFrame::FD),
        Some(("#1", data)) => {
            CanFrame::new(id, &hex(data)).with_flags(CanFrame::FD | CanFrame::BIT_RATE_SWITCH)
        }
        _ => CanFrame::new(id, &hex(rest)),
    };
    frame.with_flags(if digits.len() > 3 {
        CanFrame::EXTENDED
    } else {
        0
    })
}
