//! Text logs of CAN frames: candump's log and screen forms, and Copley's CANview.

use std::io::{BufRead, Read};
use std::time::Duration;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use fieldspan_canopen::CanFrame;
use fieldspan_plant::plant::parse_bytes;

use super::{Item, Recorded, Sink};
use crate::connection::Frame;
use crate::online::{Error, Result};

const LONGEST_LINE: usize = 4096;
/// So many lines without a frame at the start show that a file is something else.
const MAX_LEADING_LINES: usize = 200;
const DAY: u64 = 86_400;

pub fn read(source: &mut dyn BufRead, head: &[u8], sink: Sink) -> Result<()> {
    let encoding: &Encoding = match head {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    // A byte-order mark overrides the guess.
    let mut decoder = encoding.new_decoder();
    let (mut text, mut chunk) = (String::new(), [0; LONGEST_LINE]);
    let (mut number, mut has_frame, mut skipped) = (0, false, Vec::new());
    loop {
        let len = Read::read(source, &mut chunk)?;
        text.reserve(4 * LONGEST_LINE);
        _ = decoder.decode_to_string(&chunk[..len], &mut text, len == 0);
        // A CR at the end may be half of a CR LF.
        let whole = if len == 0 {
            text.len()
        } else {
            text.trim_end_matches('\r')
                .rfind(['\r', '\n'])
                .map_or(0, |at| at + 1)
        };
        let lines: String = text.drain(..whole).collect();
        for line in lines.replace("\r\n", "\n").split_terminator(['\r', '\n']) {
            number += 1;
            let line = line.trim_matches(|it: char| {
                it.is_whitespace() || matches!(it, '\0' | '\x1A' | '\u{FEFF}')
            });
            match parse(line) {
                Some(frame) => {
                    has_frame = true;
                    skipped
                        .drain(..)
                        .for_each(|why| _ = sink(Item::Skipped(why)));
                    if sink(Item::Frame(frame)).is_break() {
                        return Ok(());
                    }
                }
                None if line.is_empty() || line.starts_with('#') => {}
                None if has_frame => {
                    _ = sink(Item::Skipped(format!("line {number} is not a CAN frame")))
                }
                None => skipped.push(format!("line {number} is not a CAN frame")),
            }
        }
        if text.len() > LONGEST_LINE {
            return Err(unknown(&format!(
                "line {} is longer than {LONGEST_LINE} bytes",
                number + 1
            )));
        } else if !has_frame && (len == 0 || skipped.len() > MAX_LEADING_LINES) {
            return Err(unknown(
                skipped.first().map_or("it holds no frame", String::as_str),
            ));
        } else if len == 0 {
            return Ok(());
        }
    }
}

fn unknown(cause: &str) -> Error {
    Error::advise(
        cause,
        "this reads pcap, pcapng, CANview logs, and candump lines such as `(1.000000) can0 185#3702`",
    )
}

fn parse(line: &str) -> Option<Recorded<'_>> {
    let (time, rest) = match line.strip_prefix('(').and_then(|it| it.split_once(')')) {
        Some((stamp, rest)) => (Some(stamp_time(stamp.trim())?), rest),
        None => (None, line),
    };
    let words: Vec<&str> = rest.split_whitespace().collect();
    let (time, channel, frame) = match words[..] {
        [channel, frame] | [channel, frame, "R" | "T"] if frame.contains('#') => {
            (time, channel, compact(frame)?)
        }
        [micros, kind, id, ref data @ ..] if kind.ends_with(':') => (
            Some(Duration::from_micros(micros.parse().ok()?)),
            "",
            canview(kind, id, data)?,
        ),
        [channel, "RX" | "TX", _, _, id, len, ref data @ ..]
        | [channel, id, len, ref data @ ..] => (time, channel, screen(id, len, data)?),
        _ => return None,
    };
    Some(Recorded {
        time,
        channel,
        frame: Frame::Can(frame),
    })
}

/// `1682489978.627243`, or with `candump -tA` `2023-04-26 06:19:38.627243`.
fn stamp_time(stamp: &str) -> Option<Duration> {
    let (whole, fraction) = stamp.split_once(['.', ',']).unwrap_or((stamp, "0"));
    let digits = |text: &str| {
        text.bytes()
            .all(|it| it.is_ascii_digit())
            .then(|| text.parse::<u64>().ok())?
    };
    let parts: Vec<u64> = whole
        .split(['-', ' ', ':'])
        .map(digits)
        .collect::<Option<_>>()?;
    let seconds = match parts[..] {
        [seconds] => seconds,
        [
            year @ 1970..10_000,
            month @ 1..=12,
            day @ 1..=31,
            hour @ ..24,
            minute @ ..60,
            second @ ..=60,
        ] => {
            // With March as the first month, the leap day comes last.
            let (year, month) = if month < 3 {
                (year - 1, month + 9)
            } else {
                (year, month - 3)
            };
            let days =
                365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day
                    - 719_469;
            DAY * days + 3600 * hour + 60 * minute + second
        }
        _ => return None,
    };
    Some(Duration::new(
        seconds,
        digits(format!("{fraction:0<9}").get(..9)?)? as u32,
    ))
}

/// Three digits are an 11-bit ID, and eight a 29-bit one. Error frames have a higher bit set.
fn build(id: &str, frame: impl FnOnce(u32) -> Option<CanFrame>) -> Option<CanFrame> {
    id.bytes().all(|it| it.is_ascii_hexdigit()).then_some(())?;
    match (id.len(), u32::from_str_radix(id, 16).ok()?) {
        (3, id @ ..0x800) => frame(id),
        (8, id @ ..0x2000_0000) => Some(frame(id)?.with_flags(CanFrame::EXTENDED)),
        _ => None,
    }
}

fn data_frame(id: u32, hex: &str, flags: u8) -> Option<CanFrame> {
    let longest = if flags & CanFrame::FD == 0 { 8 } else { 64 };
    let data = parse_bytes(hex).filter(|it| it.len() <= longest)?;
    Some(CanFrame::new(id, &data).with_flags(flags))
}

/// `185#3702`, `705#R1` or `185##13702`.
fn compact(word: &str) -> Option<CanFrame> {
    let (id, body) = word.split_once('#')?;
    build(id, |id| {
        match body.split_at_checked(1).unwrap_or_default() {
            ("R" | "r", "") => Some(CanFrame::remote(id, 0)),
            ("R" | "r", len) => Some(CanFrame::remote(
                id,
                len.parse().ok().filter(|&it| it <= 8)?,
            )),
            ("#", rest) => {
                let (flags, hex) = rest.split_at_checked(1)?;
                let switches = u8::from_str_radix(flags, 16).ok()? & 1;
                data_frame(
                    id,
                    hex,
                    CanFrame::FD | (switches * CanFrame::BIT_RATE_SWITCH),
                )
            }
            // A DLC above 8 follows an underscore.
            _ => data_frame(id, &body.split('_').next()?.replace('.', ""), 0),
        }
    })
}

/// `185  [2]  37 02`. The length of an FD frame has two digits.
fn screen(id: &str, len: &str, data: &[&str]) -> Option<CanFrame> {
    let digits = len.strip_prefix('[')?.strip_suffix(']')?;
    let (len, flags): (u8, _) = (
        digits.parse().ok()?,
        if digits.len() == 2 { CanFrame::FD } else { 0 },
    );
    build(id, |id| match data {
        ["remote", "request"] if len <= 8 => Some(CanFrame::remote(id, len)),
        _ => {
            let (bytes, rest) = data.split_at_checked(len.into())?;
            let is_whole = bytes.iter().all(|it| it.len() == 2)
                && rest.first().is_none_or(|it| it.starts_with('\''));
            data_frame(id, &bytes.concat(), flags).filter(|_| is_whole)
        }
    })
}

/// `CAN0: 0x00000185 - 0x37 0x02` or `RTR0: 0x00000701`.
fn canview(kind: &str, id: &str, data: &[&str]) -> Option<CanFrame> {
    let id = id.strip_prefix("0x")?;
    build(
        id.strip_prefix("00000")
            .filter(|it| *it < "8")
            .unwrap_or(id),
        |id| match (kind.get(..3)?, data) {
            ("RTR", []) => Some(CanFrame::remote(id, 0)),
            ("CAN", ["-", bytes @ ..]) => data_frame(id, &bytes.concat().replace("0x", ""), 0),
            _ => None,
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(line: &str) -> Option<CanFrame> {
        match parse(line)?.frame {
            Frame::Can(frame) => Some(frame),
            _ => None,
        }
    }

    #[test]
    fn every_form_gives_the_same_frame() {
        let plain = CanFrame::new(0x185, &[0x37, 0x02]);
        for (line, expected) in [
            ("(1.5) can0 185#3702", plain),
            ("(1.5) can0 185#37.02 R", plain),
            ("  can0  185   [2]  37 02", plain),
            (
                " (001.500000)  can0  RX - -  185   [2]  37 02   '7.'",
                plain,
            ),
            ("1500000 CAN0: 0x00000185 - 0x37 0x02 ", plain),
            (
                "(1.5) can0 00000185#3702",
                plain.with_flags(CanFrame::EXTENDED),
            ),
            ("can0 185 [02] 37 02", plain.with_flags(CanFrame::FD)),
            (
                "can0 185##13702",
                plain.with_flags(CanFrame::FD | CanFrame::BIT_RATE_SWITCH),
            ),
            ("can0 705#R1", CanFrame::remote(0x705, 1)),
            ("can0 705 [1] remote request", CanFrame::remote(0x705, 1)),
        ] {
            assert_eq!(frame(line.trim()), Some(expected), "{line}");
        }
    }

    #[test]
    fn a_damaged_line_is_no_frame() {
        for line in [
            "can0 185#370",
            "can0 885#37",
            "can0 185#é0",
            "can0 185#é",
            "can0 185 [3] 37 02",
            "can0 185 [1] 37 02",
            "can0 20000004#00",
            "(x) can0 185#",
        ] {
            assert_eq!(frame(line), None, "{line}");
        }
    }

    #[test]
    fn a_date_is_a_time() {
        assert_eq!(
            stamp_time("2023-04-26 06:19:38.627243"),
            stamp_time("1682489978.627243")
        );
    }
}
