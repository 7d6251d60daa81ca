//! Values in their ASCII form.

use core::fmt::{self, Write};

use fieldspan_od::{Abort, DataType};

use super::words::{Words, place_in, unsigned};
use super::{Failure, IS_FULL};

/// By their numbers, from 1 on. A space is in no word, so the gaps match nothing but an empty one.
const TYPES: &str =
    "b i8 i16 i32 u8 u16 u32 r32 vs os us    d i24 r64 i40 i48 i56 i64 u24  u40 u48 u56 u64";
const BASE64: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

/// The type that a word such as `u16` names.
pub fn data_type(word: impl AsRef<[u8]>) -> Option<DataType> {
    let word = Some(word.as_ref()).filter(|it| !it.is_empty())?;
    Some(DataType(place_in(TYPES, word)? as u16 + 1))
}

/// Puts the next value's bytes at the start of `buffer`, and returns their number.
pub fn parse(words: &mut Words, data_type: DataType, buffer: &mut [u8]) -> Result<usize, Failure> {
    let mut len = 0;
    let mut push = |byte| {
        *buffer.get_mut(len).ok_or(Failure::MEMORY)? = byte;
        len += 1;
        Ok(())
    };
    if words.is_over() {
        return Err(Failure::SYNTAX);
    } else if let Some(size) = data_type.size() {
        let raw = number(words.word(), data_type).ok_or(Failure::SYNTAX)?;
        raw.to_le_bytes()
            .into_iter()
            .take(size)
            .try_for_each(push)?;
    } else if data_type != DataType::VISIBLE_STRING {
        base64(words.word(), &mut push)?;
    } else if words.take(b'"') {
        loop {
            words
                .until(|&it| it == b'"')
                .iter()
                .try_for_each(|&it| push(it))?;
            match (words.take(b'"'), words.take(b'"')) {
                (true, true) => push(b'"')?,
                (true, false) => break,
                (false, _) => return Err(Failure::SYNTAX),
            }
        }
    } else {
        words.word().iter().try_for_each(|&it| push(it))?;
    }
    Ok(len)
}

fn number(word: &[u8], data_type: DataType) -> Option<u64> {
    if IS_FULL && data_type.is_real() {
        let text = core::str::from_utf8(word).ok()?;
        return match data_type {
            DataType::REAL32 => text
                .parse()
                .ok()
                .filter(|it: &f32| it.is_finite())
                .map(|it| it.to_bits().into()),
            _ => text
                .parse()
                .ok()
                .filter(|it: &f64| it.is_finite())
                .map(f64::to_bits),
        };
    }
    let (mask, is_signed) = (data_type.mask(), data_type.is_signed());
    match word {
        [b'-', digits @ ..] if is_signed => unsigned(digits)
            .filter(|&it| it <= mask / 2 + 1)
            .map(u64::wrapping_neg),
        // Hex gives the bits, also those of a negative number.
        [b'0', b'x' | b'X', ..] => unsigned(word).filter(|&it| it <= mask),
        _ => unsigned(word).filter(|&it| it <= mask >> u8::from(is_signed)),
    }
}

fn base64(word: &[u8], push: &mut impl FnMut(u8) -> Result<(), Failure>) -> Result<(), Failure> {
    let mut rest = Words(word);
    let (mut bits, mut count) = (0u32, 0);
    for letter in rest.until(|&it| it == b'=') {
        let digit = BASE64
            .iter()
            .position(|it| it == letter)
            .ok_or(Failure::SYNTAX)?;
        (bits, count) = (bits << 6 | digit as u32, count + 6);
        if count >= 8 {
            count -= 8;
            push((bits >> count) as u8)?;
        }
    }
    match (count, rest.0) {
        (0 | 2 | 4, b"") | (2, b"=") | (4, b"==") => Ok(()),
        _ => Err(Failure::SYNTAX),
    }
}

/// The number in `data`. Some devices always send four bytes, which is fine if no bit is lost.
pub fn number_in(data_type: DataType, size: usize, data: &[u8]) -> Result<u64, Abort> {
    let whole = data
        .iter()
        .rev()
        .fold(0, |raw, &byte| raw << 8 | u64::from(byte));
    let raw = whole & data_type.mask();
    let is_widened =
        whole == raw || data_type.is_signed() && whole as u32 == data_type.sign_extend(raw) as u32;
    match data.len() {
        len if len == size => Ok(whole),
        4 if size < 4 && is_widened => Ok(raw),
        _ => Err(Abort::LENGTH_MISMATCH),
    }
}

pub fn write_number(f: &mut fmt::Formatter, data_type: DataType, raw: u64) -> fmt::Result {
    let signed = data_type.sign_extend(raw);
    match data_type {
        DataType::REAL32 if IS_FULL => write!(f, "{}", f32::from_bits(raw as u32)),
        DataType::REAL64 if IS_FULL => write!(f, "{}", f64::from_bits(raw)),
        _ if data_type.is_signed() && signed < 0 => write!(f, "-{}", signed.unsigned_abs()),
        _ => write!(f, "{raw}"),
    }
}

pub fn write_text(f: &mut fmt::Formatter, data: &[u8]) -> fmt::Result {
    f.write_char('"')?;
    for &byte in data.iter().take_while(|&&it| it != 0) {
        match byte {
            b'"' => f.write_str("\"\""),
            b' '..=b'~' => f.write_char(byte.into()),
            // A line end in a device's text would pass for the next answer.
            _ => f.write_char('?'),
        }?;
    }
    f.write_char('"')
}

pub fn write_base64(f: &mut fmt::Formatter, data: &[u8]) -> fmt::Result {
    for group in data.chunks(3) {
        let bits = group
            .iter()
            .fold(0, |bits, &byte| bits << 8 | usize::from(byte));
        let bits = bits << (8 * (3 - group.len()));
        for place in 0..4 {
            let letter = BASE64
                .get(bits >> (18 - 6 * place) & 63)
                .filter(|_| place <= group.len());
            f.write_char(letter.map_or('=', |&it| it.into()))?;
        }
    }
    Ok(())
}
