//! The slcan line format: a letter, the ID in hex, one DLC digit, the data in hex, CR.

use fieldspan_canopen::CanFrame;

/// The control line that puts an adapter on the bus.
pub const OPEN: &str = "O\r";

/// Each kind of frame and its letter, which is a capital for a 29-bit ID.
const LETTERS: [(u8, u8); 4] = [
    (b't', 0),
    (b'r', CanFrame::REMOTE),
    (b'd', CanFrame::FD),
    (b'b', CanFrame::FD | CanFrame::BIT_RATE_SWITCH),
];
const LONGEST_CLASSIC: u8 = 8;
/// Adapters can be set to end each line with a time stamp.
const TIME_STAMP_DIGITS: usize = 4;
const LONGEST_LINE: usize = 1 + 8 + 1 + 2 * 64 + TIME_STAMP_DIGITS;
/// An adapter refuses a command with BEL and no CR; people at a terminal send LF.
const LINE_ENDS: &[u8] = b"\r\n\x07";
/// The bit rates of `S0` to `S8`, in kbit/s.
const BITRATES: [u32; 9] = [10, 20, 50, 100, 125, 250, 500, 800, 1000];

/// The control lines that take an adapter off the bus, set its bit rates and put it back on.
pub fn set_up(bitrate: u32, data_bitrate: Option<u32>) -> Result<String, String> {
    let code = BITRATES
        .iter()
        .position(|kilobits| kilobits * 1000 == bitrate);
    let code = code.ok_or_else(|| format!("slcan has no command for {bitrate} bit/s"))?;
    let data_phase = match data_bitrate {
        None => "",
        Some(2_000_000) => "Y2\r",
        Some(5_000_000) => "Y5\r",
        Some(other) => {
            return Err(format!(
                "slcan has no command for a data phase at {other} bit/s"
            ));
        }
    };
    Ok(format!("C\rS{code}\r{data_phase}{OPEN}"))
}

/// Appends the frame's line. FD data is padded with zeros to the next length that a DLC names.
pub fn encode(frame: &CanFrame, line: &mut Vec<u8>) {
    let kind = frame.flags & !CanFrame::EXTENDED;
    let letter = LETTERS.iter().find(|(_, flags)| *flags == kind);
    let Some(&(letter, _)) = letter else {
        return; // No CAN bus could carry it.
    };
    let extended = frame.is_extended();
    let dlc = CanFrame::dlc_of_len(frame.len.into());
    line.push(if extended {
        letter.to_ascii_uppercase()
    } else {
        letter
    });
    push_hex(line, frame.id, id_format(extended).0);
    push_hex(line, dlc.into(), 1);
    if !frame.is_remote() {
        let padded = frame.payload().iter().chain(std::iter::repeat(&0));
        for &byte in padded.take(CanFrame::len_of_dlc(dlc).into()) {
            push_hex(line, byte.into(), 2);
        }
    }
    line.push(b'\r');
}

/// Finds the frames in a byte stream, however it is cut. It skips control and broken lines.
#[derive(Default)]
pub struct Decoder {
    line: Vec<u8>,
}

impl Decoder {
    /// The frames that these bytes complete.
    pub fn frames(&mut self, bytes: &[u8]) -> impl Iterator<Item = CanFrame> {
        bytes.iter().filter_map(|&byte| self.push(byte))
    }

    fn push(&mut self, byte: u8) -> Option<CanFrame> {
        if LINE_ENDS.contains(&byte) {
            let frame = decode(&self.line);
            self.line.clear();
            return frame;
        }
        // One byte too many is kept, so that an endless line is still no frame.
        if self.line.len() <= LONGEST_LINE {
            self.line.push(byte);
        }
        None
    }
}

fn decode(line: &[u8]) -> Option<CanFrame> {
    let (letter, rest) = line.split_first()?;
    let (_, kind) = *LETTERS
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(letter))?;
    let extended = letter.is_ascii_uppercase();
    let (id_digits, highest_id) = id_format(extended);
    let (id, rest) = rest.split_at_checked(id_digits)?;
    let (dlc, digits) = rest.split_at_checked(1)?;
    let dlc = parse_hex(dlc)? as u8;
    let mut frame = CanFrame {
        id: parse_hex(id).filter(|id| *id <= highest_id)?,
        len: CanFrame::len_of_dlc(dlc),
        flags: kind | if extended { CanFrame::EXTENDED } else { 0 },
        data: [0; 64],
    };
    if frame.len > LONGEST_CLASSIC && !frame.is_fd() {
        return None;
    }
    let expected = 2 * frame.payload().len();
    // python-can rounds the DLC of an FD frame up, and leaves the padding out.
    let unpadded = frame.is_fd()
        && digits.len() % 2 == 0
        && digits.len() < expected
        && CanFrame::dlc_of_len(digits.len() / 2) == dlc;
    if !(unpadded || digits.len() == expected || digits.len() == expected + TIME_STAMP_DIGITS) {
        return None;
    }
    let (data, time_stamp) = digits.split_at(expected.min(digits.len()));
    parse_hex(time_stamp)?;
    for (byte, pair) in frame.data.iter_mut().zip(data.chunks(2)) {
        *byte = parse_hex(pair)? as u8;
    }
    Some(frame)
}

/// An ID's number of digits and its highest value.
fn id_format(extended: bool) -> (usize, u32) {
    if extended {
        (8, 0x1FFF_FFFF)
    } else {
        (3, 0x7FF)
    }
}

fn push_hex(line: &mut Vec<u8>, value: u32, digits: usize) {
    let digit = |place: usize| b"0123456789ABCDEF"[(value >> (4 * place)) as usize & 0xF];
    line.extend((0..digits).rev().map(digit));
}

fn parse_hex(digits: &[u8]) -> Option<u32> {
    let append = |value: u32, &digit| Some(value << 4 | char::from(digit).to_digit(16)?);
    digits.iter().try_fold(0, append)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::connection::tests::frame;

    const FAST: u8 = CanFrame::FD | CanFrame::BIT_RATE_SWITCH;
    const LONG: u8 = CanFrame::EXTENDED;

    fn decoded(text: &str) -> Vec<CanFrame> {
        Decoder::default().frames(text.as_bytes()).collect()
    }

    fn encoded(frame: &CanFrame) -> String {
        let mut line = Vec::new();
        encode(frame, &mut line);
        String::from_utf8(line).unwrap()
    }

    #[test]
    fn every_kind_of_frame_matches_its_line() {
        let longest = format!("B00000001F{}\r", "A5".repeat(64));
        for (line, frame) in [
            ("t0800\r", frame(0x080, 0, &[])),
            (
                "t60584018100100000000\r",
                frame(0x605, 0, &[0x40, 0x18, 0x10, 1, 0, 0, 0, 0]),
            ),
            ("T1FFFFFFF2BEEF\r", frame(0x1FFF_FFFF, LONG, &[0xBE, 0xEF])),
            ("r7051\r", frame(0x705, CanFrame::REMOTE, &[0])),
            (
                "R000007058\r",
                frame(0x705, LONG | CanFrame::REMOTE, &[0; 8]),
            ),
            ("d7FF17F\r", frame(0x7FF, CanFrame::FD, &[0x7F])),
            ("D012345670\r", frame(0x123_4567, LONG | CanFrame::FD, &[])),
            (
                "b1859111111111111111111111111\r",
                frame(0x185, FAST, &[0x11; 12]),
            ),
            (&longest, frame(1, LONG | FAST, &[0xA5; 64])),
        ] {
            assert_eq!(encoded(&frame), line);
            assert_eq!(decoded(line), [frame]);
        }
    }

    #[test]
    fn fd_data_is_padded_both_ways() {
        let nine = [1, 2, 3, 4, 5, 6, 7, 8, 9];
        assert_eq!(
            encoded(&frame(0x185, FAST, &nine)),
            "b1859010203040506070809000000\r"
        );
        let padded = frame(0x185, FAST, &[&nine[..], &[0; 3]].concat());
        assert_eq!(decoded("b1859010203040506070809\r"), [padded]);
    }

    #[test]
    fn what_adapters_add_is_ignored() {
        let expected = [
            frame(0x1AB, 0, &[0xCD]),
            frame(0x705, CanFrame::REMOTE, &[0]),
        ];
        assert_eq!(
            decoded("\r\x07t1ab1cdEA5F\rz\rV1013\r\nr7051EA60\r\n"),
            expected
        );
    }

    #[test]
    fn a_broken_line_is_no_frame_and_spares_the_next() {
        let endless = format!("B00000001F{}", "0".repeat(10_000));
        for broken in [
            "t",
            "t18",
            "t185",
            "t185201",
            "t1851012",
            "t18510102",
            "t1851G0",
            "t+851AA",
            "t8000",
            "T200000000",
            "r705101",
            "t1851AAWXYZ",
            "t1859000000000000000000000000",
            "d185201",
            "d185F0102",
            "t18é0",
            &endless,
        ] {
            assert_eq!(
                decoded(&format!("{broken}\rt0800\r")),
                [frame(0x80, 0, &[])],
                "{broken}"
            );
        }
    }

    #[test]
    fn a_line_may_arrive_in_pieces() {
        let mut decoder = Decoder::default();
        assert_eq!(decoder.frames(b"t18").count(), 0);
        assert_eq!(decoder.frames(b"5237").count(), 0);
        let frames: Vec<_> = decoder.frames(b"02\rt0").collect();
        assert_eq!(frames, [frame(0x185, 0, &[0x37, 0x02])]);
    }

    #[test]
    fn seeded_damage_gives_only_frames_that_a_bus_can_carry() {
        const BYTES: &[u8] = b"0189AFfGtTrRdDbB+\r\x07\0\xFF";
        let factor = fieldspan_rigs::setting("FIELDSPAN_FUZZ", 1) as usize;
        let mut random = fieldspan_rigs::Random::new(1);
        let mut below = |limit| random.below(limit);
        let (mut decoder, mut accepted) = (Decoder::default(), 0);
        for _ in 0..20_000 * usize::max(factor, 1) {
            let data = &[0xA5; 64][..below(65) >> below(4)];
            let mut line = Vec::new();
            encode(
                &frame(below(0x800) as u32, below(16) as u8, data),
                &mut line,
            );
            for _ in 0..=below(3) {
                let start = below(line.len() + 1) >> below(4);
                let end = line.len().min(start + below(3));
                line.splice(start..end, vec![BYTES[below(BYTES.len())]; below(3)]);
            }
            for frame in decoder.frames(&line) {
                assert!(frame.id <= id_format(frame.is_extended()).1);
                assert!(frame.len <= if frame.is_fd() { 64 } else { 8 });
                assert_eq!(decoded(&encoded(&frame)), [frame]);
                accepted += 1;
            }
        }
        assert!(accepted > 500, "{accepted}");
    }

    #[test]
    fn set_up_names_the_bit_rates() {
        assert_eq!(set_up(125_000, None).unwrap(), "C\rS4\rO\r");
        assert_eq!(set_up(500_000, Some(2_000_000)).unwrap(), "C\rS6\rY2\rO\r");
        assert!(set_up(83_333, None).unwrap_err().contains("83333"));
        assert!(
            set_up(500_000, Some(4_000_000))
                .unwrap_err()
                .contains("4000000")
        );
    }
}
