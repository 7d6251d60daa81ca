//! How device files spell numbers, values, types and access rights.

use fieldspan_od::DataType;

use super::diagnostic::{Report, quoted};
use super::{AccessType, Entry, Value};

/// An integer, and how it was written.
#[derive(Clone, Copy)]
pub struct Integer {
    pub value: i128,
    /// 0 for a decimal number.
    hex_digits: usize,
    /// A leading zero, with digits that mean another number in octal.
    maybe_octal: bool,
}

impl Integer {
    /// Decimal, `0x1F` or `1Fh`, with or without a sign.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_ascii_lowercase();
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(&text);
        let (digits, radix) = match unsigned.strip_prefix("0x") {
            Some(digits) => (digits.to_owned(), 16),
            None => match unsigned.strip_suffix('h') {
                // The standards print `8000 0080h`. A word such as `each` is no number.
                Some(digits)
                    if digits.len() <= 2
                        || digits.contains(|c: char| c.is_ascii_digit() || c == 'f') =>
                {
                    (digits.replace(' ', ""), 16)
                }
                _ => (unsigned.to_owned(), 10),
            },
        };
        let magnitude = digits_in(&digits, radix)?;
        Some(Self {
            value: i128::from(magnitude) * if text.starts_with('-') { -1 } else { 1 },
            hex_digits: if radix == 16 { digits.len() } else { 0 },
            maybe_octal: radix == 10
                && digits.starts_with('0')
                && digits_in(&digits, 8).is_some_and(|n| n != magnitude),
        })
    }

    /// The raw form of the number. Hex may give the bits of a negative number, also widened.
    fn raw(self, data_type: DataType) -> Option<u64> {
        let mask = i128::from(data_type.mask());
        let (low, high) = if data_type.is_signed() {
            (-(mask >> 1) - 1, mask >> 1)
        } else {
            (0, mask)
        };
        let widths = [data_type.bits()?, 16, 32, 64]
            .into_iter()
            .filter(|_| self.hex_digits > 0 && self.value > 0);
        let negatives = widths
            .filter(|&bits| Some(bits) >= data_type.bits())
            .map(|bits| self.value - (1 << bits));
        let mut readings = std::iter::once(self.value).chain(negatives.filter(|&n| n < 0));
        readings
            .find(|n| (low..=high).contains(n))
            .map(|n| (n & mask) as u64)
    }
}

/// Digits and nothing else: the standard library would also take a sign.
pub fn digits_in(digits: &str, radix: u32) -> Option<u64> {
    digits.chars().all(|c| c.is_digit(radix)).then_some(())?;
    u64::from_str_radix(digits, radix).ok()
}

/// Hex with or without `0x`.
pub fn hex<T: TryFrom<u64>>(text: &str) -> Option<T> {
    digits_in(without_hex_prefix(text.trim()), 16)?
        .try_into()
        .ok()
}

fn without_hex_prefix(text: &str) -> &str {
    text.strip_prefix("0x")
        .or(text.strip_prefix("0X"))
        .unwrap_or(text)
}

pub fn boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "yes" => Some(true),
        "false" | "no" => Some(false),
        number => Some(Integer::parse(number)?.value != 0),
    }
}

/// A type by its name in CiA 301, in an XDD or in IEC 61131.
pub fn type_named(name: &str) -> Option<DataType> {
    let fold = |name: &str| name.replace(['_', ' '], "").to_ascii_uppercase();
    let name = fold(name);
    let name = match name.as_str() {
        "BOOL" => "BOOLEAN",
        "SINT" => "INTEGER8",
        "INT" => "INTEGER16",
        "DINT" => "INTEGER32",
        "LINT" => "INTEGER64",
        "USINT" | "BYTE" | "CHAR" => "UNSIGNED8",
        "UINT" | "WORD" => "UNSIGNED16",
        "UDINT" | "DWORD" => "UNSIGNED32",
        "ULINT" | "LWORD" => "UNSIGNED64",
        "REAL" => "REAL32",
        "LREAL" => "REAL64",
        "STRING" => "VISIBLESTRING",
        "WSTRING" => "UNICODESTRING",
        "BITSTRING" => "OCTETSTRING",
        other => other,
    };
    known_types().find(|data_type| data_type.name().is_some_and(|known| fold(known) == name))
}

pub fn known_types() -> impl Iterator<Item = DataType> {
    let numbers = (1..=DataType::UNSIGNED64.0).chain(DataType::MAC_ADDRESS.0..=DataType::NETTIME.0);
    numbers
        .map(DataType)
        .filter(|data_type| data_type.name().is_some())
}

pub fn access(word: &str) -> Option<AccessType> {
    let word = word.to_ascii_lowercase();
    let word = match word.as_str() {
        "constant" => "const",
        "r" | "read" | "readonly" => "ro",
        "w" | "write" | "writeonly" => "wo",
        "r/w" | "readwrite" => "rw",
        "readwriteinput" => "rwr",
        "readwriteoutput" => "rww",
        other => other,
    };
    AccessType::ALL
        .into_iter()
        .find(|access| access.name() == word)
}

pub fn is_text(data_type: DataType) -> bool {
    matches!(
        data_type,
        DataType::VISIBLE_STRING | DataType::UNICODE_STRING
    )
}

/// A piece of a file: a key and its value, or an attribute.
#[derive(Clone, Copy)]
pub struct Stated<'a> {
    pub name: &'a str,
    pub text: &'a str,
    pub line: usize,
}

impl Stated<'_> {
    /// A plain number. One that cannot be read is reported and counts as absent.
    pub fn number<T: TryFrom<i128>>(self, report: &mut Report) -> Option<T> {
        let integer = Integer::parse(self.text);
        let number = integer.and_then(|integer| integer.value.try_into().ok());
        match integer {
            _ if number.is_none() => self.warn(report, "is not a number in range, and is ignored"),
            Some(Integer {
                maybe_octal: true, ..
            }) => self.warn(report, OCTAL_NOTE),
            _ => {}
        }
        number
    }

    pub fn flag(self, report: &mut Report) -> bool {
        boolean(self.text).unwrap_or_else(|| {
            self.warn(report, "is neither 0 nor 1, and is taken as 0");
            false
        })
    }

    pub fn value(self, entry: &Entry, report: &mut Report) -> Value {
        let mut maybe_octal = false;
        let value = parse_value(self.text, entry.data_type, &mut maybe_octal);
        let Entry {
            address, data_type, ..
        } = entry;
        match value {
            None => self.warn(
                report,
                &format!("of {address} is no {data_type} value, and is not used"),
            ),
            Some(_) if maybe_octal => self.warn(report, &format!("of {address} {OCTAL_NOTE}")),
            Some(_) => {}
        }
        value.unwrap_or_else(|| Value::Unreadable(self.text.to_owned()))
    }

    pub fn warn(self, report: &mut Report, complaint: &str) {
        report.warn(self.line, self.with(complaint));
    }

    pub fn error(self, report: &Report, complaint: &str) -> super::FileError {
        report.error(self.line, self.with(complaint))
    }

    fn with(self, complaint: &str) -> String {
        format!("{} {} {complaint}", self.name, quoted(self.text))
    }
}

const OCTAL_NOTE: &str = "has a leading zero and is read as decimal; some tools read it as octal";

/// Gives an entry the low limit, high limit, default and configured value that a file states.
pub fn assign(entry: &mut Entry, stated: [Option<Stated>; 4], report: &mut Report) {
    let [mut low, mut high, default, configured] =
        stated.map(|stated| Some(stated?.value(entry, report)));
    if let (Some(Value::Number(a)), Some(Value::Number(b)), [Some(low_text), Some(high_text), ..]) =
        (&low, &high, stated)
        && entry
            .data_type
            .compare(*a, *b)
            .is_some_and(|order| order.is_gt())
    {
        low_text.warn(
            report,
            &format!(
                "of {} is above its high limit, so neither is used",
                entry.address
            ),
        );
        [low, high] =
            [low_text, high_text].map(|stated| Some(Value::Unreadable(stated.text.to_owned())));
    }
    (entry.low, entry.high, entry.default, entry.configured) = (low, high, default, configured);
}

fn parse_value(text: &str, data_type: DataType, maybe_octal: &mut bool) -> Option<Value> {
    match data_type {
        DataType::VISIBLE_STRING => Some(Value::text(text)),
        DataType::UNICODE_STRING => Some(Value::Bytes(
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        )),
        DataType::OCTET_STRING | DataType::DOMAIN => octets(text).map(Value::Bytes),
        DataType::REAL32 | DataType::REAL64 => real(text, data_type).map(Value::Number),
        DataType::BOOLEAN if text.starts_with(char::is_alphabetic) => {
            Some(Value::Number(boolean(text)?.into()))
        }
        DataType::MAC_ADDRESS if text.contains([':', '-']) => octets(text)
            .filter(|mac| mac.len() == 6)
            .map(|mac| Value::from_bytes(&mac, data_type)),
        _ => sum(text, data_type, maybe_octal),
    }
}

/// Numbers and at most one `$NODEID`, joined by `+`.
fn sum(text: &str, data_type: DataType, maybe_octal: &mut bool) -> Option<Value> {
    let text = text.trim_start_matches('+');
    let is_node = |term: &&str| term.trim().eq_ignore_ascii_case("$NODEID");
    let (nodes, numbers): (Vec<_>, Vec<_>) = text.split('+').partition(is_node);
    let numbers: Vec<_> = numbers
        .into_iter()
        .map(Integer::parse)
        .collect::<Option<_>>()?;
    *maybe_octal = numbers.iter().any(|number| number.maybe_octal);
    let total = match numbers[..] {
        [only] => only,
        _ => Integer {
            value: numbers.iter().map(|number| number.value).sum(),
            hex_digits: 0,
            maybe_octal: false,
        },
    };
    let raw = total.raw(data_type)?;
    match nodes.len() {
        0 => Some(Value::Number(raw)),
        1 => Some(Value::NodePlus(raw)),
        _ => None,
    }
}

fn real(text: &str, data_type: DataType) -> Option<u64> {
    if let Some(integer) = Integer::parse(text).filter(|integer| integer.hex_digits > 0) {
        // Hex is the IEEE 754 bits. A short one such as 0x10 might as well mean 16.0.
        let is_whole = Some(integer.hex_digits) == data_type.size().map(|size| 2 * size);
        return u64::try_from(integer.value)
            .ok()
            .filter(|&bits| is_whole || bits == 0);
    }
    // A comma before three digits might separate thousands.
    let text = match text.split_once(',') {
        Some((whole, fraction)) if fraction.len() != 3 || whole == "0" => {
            format!("{whole}.{fraction}")
        }
        _ => text.to_owned(),
    };
    if data_type == DataType::REAL32 {
        text.parse::<f32>()
            .ok()
            .filter(|real| real.is_finite())
            .map(|real| real.to_bits().into())
    } else {
        text.parse::<f64>()
            .ok()
            .filter(|real| real.is_finite())
            .map(f64::to_bits)
    }
}

/// Pairs of hex digits in the order of transfer, joined or separated.
fn octets(text: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for group in text.split([' ', '\t', ':', '-']).map(without_hex_prefix) {
        for start in (0..group.len()).step_by(2) {
            bytes.push(digits_in(group.get(start..start + 2)?, 16)? as u8);
        }
    }
    (!bytes.is_empty()).then_some(bytes)
}
