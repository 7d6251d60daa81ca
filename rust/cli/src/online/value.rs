//! Values as people type and read them.

pub use fieldspan_od::bits::from_le as raw;
use fieldspan_od::{Address, DataType, Limits};
use fieldspan_plant::device::{Value, printable};
use fieldspan_plant::plant::parse_bytes;
use serde_json::json;

use super::{Client, Error, Result, Target};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reading {
    pub data: Vec<u8>,
    pub data_type: Option<DataType>,
}

/// Decimal, `0x1F` or `1Fh`, with or without a sign.
pub fn parse_integer(text: &str) -> Option<i128> {
    let text = text.trim().to_ascii_lowercase().replace('_', "");
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(&text);
    let (digits, radix) = match unsigned.strip_prefix("0x").or(unsigned.strip_suffix('h')) {
        Some(digits) => (digits, 16),
        None => (unsigned, 10),
    };
    digits.chars().all(|it| it.is_digit(radix)).then_some(())?;
    let magnitude = i128::from_str_radix(digits, radix).ok()?;
    Some(if text.starts_with('-') {
        -magnitude
    } else {
        magnitude
    })
}

/// A type by its word in a plant file, in CiA 309-3 or in CiA 301.
pub fn parse_type(text: &str) -> Option<DataType> {
    let word = text.trim().to_ascii_lowercase();
    let word = match word.as_str() {
        "bool" => "b",
        "f32" => "r32",
        "f64" => "r64",
        "string" | "text" => "vs",
        "bytes" | "hex" => "os",
        other => other,
    };
    let is_named = |it: &DataType| {
        it.name()
            .is_some_and(|name| name.eq_ignore_ascii_case(word))
    };
    fieldspan_gateway::ascii::data_type(word)
        .or_else(|| (1..=DataType::NETTIME.0).map(DataType).find(is_named))
}

fn is_hex(text: &str) -> bool {
    let text = text.trim().to_ascii_lowercase();
    text.starts_with("0x") || text.ends_with('h')
}

/// The bytes that carry `text` to an entry of this type.
pub fn encode(text: &str, data_type: DataType, limits: Limits) -> Result<Vec<u8>> {
    let wrong = |wanted: &str| Error::new(format!("{data_type} takes {wanted}, not `{text}`"));
    let Some(size) = data_type.size() else {
        return match data_type {
            DataType::VISIBLE_STRING => Ok(text.into()),
            DataType::UNICODE_STRING => {
                Ok(text.encode_utf16().flat_map(u16::to_le_bytes).collect())
            }
            _ => parse_bytes(text).ok_or_else(|| wrong("hex bytes such as \"01 A0\"")),
        };
    };
    let raw = match (data_type, text.trim().to_ascii_lowercase().as_str()) {
        (DataType::BOOLEAN, "true") => Some(1),
        (DataType::BOOLEAN, "false") => Some(0),
        (DataType::REAL32, text) => text
            .parse()
            .ok()
            .filter(|it: &f32| it.is_finite())
            .map(|it| it.to_bits().into()),
        (DataType::REAL64, text) => text
            .parse()
            .ok()
            .filter(|it: &f64| it.is_finite())
            .map(f64::to_bits),
        _ => {
            let mask = i128::from(data_type.mask());
            // Hex gives the bits, also those of a negative number.
            let range = if data_type.is_signed() && !is_hex(text) {
                -(mask / 2) - 1..=mask / 2
            } else {
                0..=mask
            };
            let number = parse_integer(text).filter(|it| range.contains(it));
            let wanted = format!("a whole number from {} to {}", range.start(), range.end());
            Some((number.ok_or_else(|| wrong(&wanted))? & mask) as u64)
        }
    };
    let raw = raw.ok_or_else(|| wrong("a finite number such as 1.5"))?;
    if limits.check(data_type, raw).is_err() {
        let side = |word, limit: Option<u64>| Some(format!("{word} {}", number(limit?, data_type)));
        let sides: Vec<_> = [side("at least", limits.low), side("at most", limits.high)]
            .into_iter()
            .flatten()
            .collect();
        return Err(Error::advise(
            format!(
                "the device's file allows {}, not {text}",
                sides.join(" and ")
            ),
            "--type writes it all the same",
        ));
    }
    Ok(raw.to_le_bytes()[..size].to_vec())
}

/// Reads an entry that no file describes, to learn the type in which `text` must be written.
pub fn learn_type(
    client: &mut Client,
    target: Target,
    address: Address,
    text: &str,
) -> Result<DataType> {
    let unknown = |why: String| {
        Error::advise(
            format!("the type of {address} is not known: {why}"),
            "add --type, such as u32, i32, f32 or string; or give the device's file with --file or --plant",
        )
    };
    let reading = match client.read(target, address, None, &mut |_| {}) {
        Err(Error::Aborted {
            abort: abort @ fieldspan_od::Abort::WRITE_ONLY,
            ..
        }) => return Err(unknown(abort.to_string())),
        other => other?,
    };
    let is_negative = text.trim().starts_with('-');
    // A bridge states an unsigned number for whatever has that size.
    let stated = reading
        .data_type
        .filter(|&it| it.is_signed() || it.is_real() || it == DataType::VISIBLE_STRING);
    let is_plain_bits = is_hex(text) || parse_integer(text) == Some(0);
    Ok(match (stated, reading.data.len()) {
        (Some(stated), _) => stated,
        (None, 1) if is_negative => DataType::INTEGER8,
        (None, 1) => DataType::UNSIGNED8,
        (None, 2) if is_negative => DataType::INTEGER16,
        (None, 2) => DataType::UNSIGNED16,
        (None, 4) if is_plain_bits => DataType::UNSIGNED32,
        (None, 8) if is_plain_bits => DataType::UNSIGNED64,
        (None, len @ (4 | 8)) => {
            return Err(unknown(format!(
                "its {len} bytes may be an integer or a real number"
            )));
        }
        (None, len) => return Err(unknown(format!("it has {len} bytes"))),
    })
}

pub fn hex(bytes: &[u8]) -> String {
    let pairs: Vec<String> = bytes.iter().map(|byte| format!("{byte:02X}")).collect();
    pairs.join(" ")
}

pub fn number(raw: u64, data_type: DataType) -> serde_json::Value {
    let real = |text: String| {
        text.parse()
            .ok()
            .filter(|it: &f64| it.is_finite())
            .map_or_else(|| json!(text), |it| json!(it))
    };
    match data_type {
        DataType::REAL32 => real(f32::from_bits(raw as u32).to_string()),
        DataType::REAL64 => real(f64::from_bits(raw).to_string()),
        _ if data_type.is_signed() => data_type.sign_extend(raw).into(),
        _ => raw.into(),
    }
}

impl Reading {
    /// Some devices always send four bytes. A shorter type is taken if no bit is lost.
    pub fn into_type(mut self, data_type: DataType) -> Result<Self> {
        if let Some(size) = data_type.size() {
            fieldspan_gateway::ascii::number_in(data_type, size, &self.data).map_err(|_| {
                Error::new(format!(
                    "the node has sent {}, which is no {data_type}",
                    hex(&self.data)
                ))
            })?;
            self.data.truncate(size);
        }
        Ok(Self {
            data_type: Some(data_type),
            ..self
        })
    }

    /// A number, text, or hex bytes. Without a type, 1, 2, 4 or 8 bytes are an unsigned number.
    pub fn value(&self) -> serde_json::Value {
        let (data, len) = (&self.data, self.data.len());
        match self.data_type {
            Some(kind @ (DataType::VISIBLE_STRING | DataType::UNICODE_STRING)) => {
                Value::Bytes(data.clone())
                    .spell(kind)
                    .trim_end_matches('\0')
                    .into()
            }
            Some(kind) if kind.size() == Some(len) => number(raw(data), kind),
            None if matches!(len, 1 | 2 | 4 | 8) => raw(data).into(),
            _ => hex(data).into(),
        }
    }

    /// The value on one line, with the hex form of an unsigned number.
    pub fn text(&self) -> String {
        let is_unsigned = self
            .data_type
            .is_none_or(|it| !it.is_signed() && !it.is_real() && it != DataType::BOOLEAN);
        match self.value() {
            serde_json::Value::String(text) => printable(&text),
            number if is_unsigned => {
                format!("{number} (0x{:01$X})", raw(&self.data), 2 * self.data.len())
            }
            number => number.to_string(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_become_exact_bytes_or_are_refused() {
        for (text, word, bytes) in [
            ("-2", "i16", Some("FE FF")),
            ("0xFFFE", "i16", Some("FE FF")),
            ("65534", "i16", None),
            ("-1", "u8", None),
            ("256", "u8", None),
            ("1.5", "u32", None),
            ("1.5", "f32", Some("00 00 C0 3F")),
            ("1e39", "f32", None),
            ("nan", "f64", None),
            ("true", "bool", Some("01")),
            ("2", "bool", None),
            ("66051", "UNSIGNED24", Some("03 02 01")),
            ("01a0", "bytes", Some("01 A0")),
            ("01a", "bytes", None),
        ] {
            let encoded = encode(text, parse_type(word).unwrap(), Limits::NONE);
            assert_eq!(
                encoded.ok().map(|it| hex(&it)).as_deref(),
                bytes,
                "{text} as {word}"
            );
        }
    }
}
