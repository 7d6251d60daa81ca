//! The calls of a case, for src/replay.c to repeat on a Cortex-M. Only with the feature `record`, so
//! that an ordinary build counts no instruction for it.
//!
//! Each record is its kind and its port (8 bits each), two unused bytes, its length and the time in
//! microseconds (32 bits each), and its bytes, padded to a multiple of four. Kind 0 ends the file.

use std::io::{Write, stdout};

use fieldspan_canopen::CanFrame;
use fieldspan_od::Instant;

#[derive(Clone, Copy)]
pub enum Kind {
    Configuration = 1,
    Can,
    Ethernet,
    /// What follows is measured.
    Rounds,
    Poll,
    Save,
    /// An index, a sub-index, an unused byte and a value of 32 bits.
    Write,
}

#[inline(always)]
pub fn write(kind: Kind, port: usize, now: Instant, bytes: &[u8]) {
    if cfg!(feature = "record") {
        let (len, micros) = (bytes.len() as u32, now.as_micros() as u32);
        let head = [
            [kind as u8, port as u8, 0, 0],
            len.to_le_bytes(),
            micros.to_le_bytes(),
        ];
        let padding = &[0; 3][..bytes.len().wrapping_neg() % 4];
        let record = [head.as_flattened(), bytes, padding].concat();
        stdout()
            .write_all(&record)
            .expect("standard output takes the recording");
    }
}

/// In the layout of `struct fieldspan_can_frame`.
#[inline(always)]
pub fn write_can(port: usize, now: Instant, frame: &CanFrame) {
    if cfg!(feature = "record") {
        let bytes = [
            &frame.id.to_le_bytes()[..],
            &[frame.len, frame.flags],
            &frame.data,
        ];
        write(Kind::Can, port, now, &bytes.concat());
    }
}
