//! How long a CAN frame occupies the bus, with the stuff bits of its actual contents.

use fieldspan_canopen::CanFrame;

use crate::world::{Nanos, SECOND};

/// ACK slot and delimiter, end of frame, intermission.
const TAIL: u64 = 2 + 7 + 3;
const CRC_DELIMITER: u64 = 1;
const CRC_15: u16 = 0x4599;

#[derive(Clone, Copy)]
struct Stuffer {
    bits: u16,
    last: bool,
    run: u8,
    crc: u16,
}

/// What up to eight bits do to a new stuffer, for each last bit and length of its run. The index has a
/// 1 above those bits. A large plant would spend a quarter of its time on going bit by bit.
static AFTER: [[[Stuffer; 512]; 5]; 2] = {
    let mut table = [[[Stuffer::NEW; 512]; 5]; 2];
    let mut n = 0;
    while n < 2 * 5 * 512 {
        let (last, run, marked) = (n / 512 / 5, n / 512 % 5, n % 512);
        let stuffer = &mut table[last][run][marked];
        (stuffer.last, stuffer.run) = (last == 1, run as u8);
        stuffer.push_bits(marked as u32, (marked | 1).ilog2());
        n += 1;
    }
    table
};

impl Stuffer {
    const NEW: Self = Self {
        bits: 0,
        last: false,
        run: 0,
        crc: 0,
    };

    #[inline(always)]
    fn push(&mut self, value: u32, mut width: u32) {
        while width > 0 {
            let taken = width.min(8);
            width -= taken;
            let mark = 1 << taken;
            let marked = mark | (value >> width) as usize & (mark - 1);
            let after = AFTER[usize::from(self.last)][usize::from(self.run)][marked];
            let remainder = AFTER[0][0][marked ^ usize::from(self.crc >> (15 - taken))].crc;
            *self = Self {
                bits: self.bits + after.bits,
                crc: (self.crc << taken ^ remainder) & 0x7FFF,
                ..after
            };
        }
    }

    const fn push_bits(&mut self, value: u32, mut width: u32) {
        while width > 0 {
            width -= 1;
            let bit = value >> width & 1 != 0;
            let feedback = bit != (self.crc >> 14 & 1 != 0);
            self.crc = (self.crc << 1 ^ if feedback { CRC_15 } else { 0 }) & 0x7FFF;
            self.run = if bit == self.last { self.run + 1 } else { 1 };
            self.last = bit;
            self.bits += 1;
            if self.run == 5 {
                (self.last, self.run) = (!bit, 1);
                self.bits += 1;
            }
        }
    }
}

/// The bits that decide arbitration, in their order: the lowest number wins.
pub fn priority(frame: &CanFrame) -> u32 {
    let remote = u32::from(frame.is_remote());
    if frame.is_extended() {
        (frame.id >> 18) << 21 | 0b11 << 19 | (frame.id & 0x3FFFF) << 1 | remote
    } else {
        frame.id << 21 | remote << 20
    }
}

/// The bits sent at the nominal rate, and those at the data rate.
fn bits(frame: &CanFrame) -> (u64, u64) {
    let switches = frame.is_fd() && frame.flags & CanFrame::BIT_RATE_SWITCH != 0;
    let mut wire = Stuffer::NEW;
    wire.push(0, 1);
    match frame.is_extended() {
        true => wire.push(priority(frame), 32),
        false => wire.push(priority(frame) >> 19, 13),
    }
    if frame.is_fd() {
        // FDF, res, BRS.
        wire.push(0b100 | u32::from(switches), 3);
    } else {
        wire.push(0, 1 + u32::from(frame.is_extended()));
    }
    let arbitration = u64::from(wire.bits);
    // In an FD frame ESI comes first.
    let dlc = CanFrame::dlc_of_len(frame.len.into());
    wire.push(dlc.into(), 4 + u32::from(frame.is_fd()));
    for &byte in frame.payload() {
        wire.push(byte.into(), 8);
    }
    if frame.is_fd() {
        // The stuff count, the CRC, and their fixed stuff bits.
        wire.bits += if frame.len > 16 {
            4 + 21 + 7
        } else {
            4 + 17 + 6
        };
    } else {
        wire.push(wire.crc.into(), 15);
    }
    let body = u64::from(wire.bits) + CRC_DELIMITER;
    match switches {
        true => (arbitration + TAIL, body - arbitration),
        false => (body + TAIL, 0),
    }
}

pub fn duration(frame: &CanFrame, bitrate: u32, data_bitrate: u32) -> Nanos {
    let (nominal, fast) = bits(frame);
    let time = |bits: u64, rate: u32| (bits * SECOND).div_ceil(rate.max(1).into());
    time(nominal, bitrate) + time(fast, data_bitrate.max(bitrate))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_bytes_count_as_their_bits_do() {
        let (mut by_byte, mut by_bit) = (Stuffer::NEW, Stuffer::NEW);
        for n in 0..2000u32 {
            let (value, width) = (n.wrapping_mul(0x9E37_79B9) >> (n % 29), n % 33);
            by_byte.push(value, width);
            by_bit.push_bits(value, width);
            assert_eq!((by_byte.bits, by_byte.crc), (by_bit.bits, by_bit.crc));
        }
    }

    #[test]
    fn an_all_zero_frame_has_a_stuff_bit_after_every_five() {
        // 34 dominant bits up to the end of its CRC of zero, so 47 bits and 6 stuff bits.
        assert_eq!(duration(&CanFrame::new(0, &[]), 500_000, 0), 53 * 2000);
    }

    #[test]
    fn the_crc_is_that_of_can() {
        let mut wire = Stuffer::NEW;
        b"123456789".iter().for_each(|&it| wire.push(it.into(), 8));
        assert_eq!(wire.crc, 0x059E);
    }

    #[test]
    fn eight_bytes_take_111_to_135_bits() {
        let length = |byte| bits(&CanFrame::new(0x2AA, &[byte; 8])).0;
        assert!((0..=255).all(|byte| (111..=135).contains(&length(byte))));
        assert!(length(0x00) >= length(0x55) + 10);
    }

    #[test]
    fn only_the_data_phase_is_fast() {
        let slow = CanFrame::new(0x2AA, &[0x55; 64]);
        let fast = slow.with_flags(CanFrame::BIT_RATE_SWITCH);
        assert_eq!(bits(&fast), (17 + 12, 5 + 512 + 32 + 1));
        assert_eq!(duration(&fast, 500_000, 2_000_000), 29 * 2000 + 550 * 500);
        assert_eq!(duration(&slow, 500_000, 2_000_000), 579 * 2000);
    }

    #[test]
    fn data_beats_remote_beats_extended() {
        let extended = CanFrame::new(0x181 << 18, &[]).with_flags(CanFrame::EXTENDED);
        let frames = [
            CanFrame::new(0x181, &[]),
            CanFrame::remote(0x181, 0),
            extended,
            CanFrame::new(0x182, &[]),
        ];
        assert!(frames.map(|it| priority(&it)).is_sorted_by(|a, b| a < b));
    }
}
