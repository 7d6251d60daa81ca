//! From a file's bytes to text with plain line ends.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::diagnostic::Report;
use super::{FileError, MAX_FILE_BYTES};

/// How much of a file's start is looked at to tell its encoding.
const SAMPLE_BYTES: usize = 512;

pub fn decode(name: &str, bytes: &[u8]) -> Result<String, FileError> {
    if bytes.len() > MAX_FILE_BYTES {
        let cause = format!(
            "is larger than {} MiB, the limit for a device file",
            MAX_FILE_BYTES >> 20
        );
        return Err(FileError::whole(name, cause));
    }
    let (marked, mark) = Encoding::for_bom(bytes).unzip();
    let bytes = &bytes[mark.unwrap_or(0)..];
    let text = match marked.or_else(|| unmarked_utf16(bytes)) {
        Some(encoding) if encoding != UTF_8 => encoding.decode_without_bom_handling(bytes).0,
        _ => decode_bytes(bytes),
    };
    // DOS editors end a file with Ctrl-Z, and one uploaded from a device is padded with zeros.
    let text = text
        .trim_end_matches(['\0', '\x1A'])
        .trim_start_matches('\u{FEFF}');
    let text = text
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    let report = Report::new(name, &text);
    if text.trim().is_empty() {
        return Err(report.error(1, "the file is empty"));
    }
    if let Some(line) = text.lines().position(|line| line.contains('\0')) {
        let cause = if bytes.starts_with(b"PK\x03\x04") {
            "this is a ZIP archive: unpack it first"
        } else {
            "binary data: a device file is text in UTF-8, UTF-16 or Windows-1252"
        };
        return Err(report.error(line + 1, cause));
    }
    Ok(text)
}

/// In UTF-16 every other byte of mostly ASCII text is zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let units = || bytes.chunks_exact(2).take(SAMPLE_BYTES / 2);
    let is_high_byte = |high: usize| {
        let ascii = units().filter(|unit| unit[high] == 0 && unit[1 - high] != 0);
        2 * ascii.count() > units().count()
    };
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|&(high, _)| is_high_byte(high))
        .map(|(_, encoding)| encoding)
}

/// Line by line, since a file that went through two editors can hold two encodings.
fn decode_bytes(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(bytes) {
        return text.into();
    }
    if let Some(encoding) = declared(bytes) {
        return encoding.decode_without_bom_handling(bytes).0;
    }
    let lines = bytes.split_inclusive(|&byte| byte == b'\n');
    lines
        .map(|line| match str::from_utf8(line) {
            Ok(text) => text.into(),
            Err(_) => WINDOWS_1252.decode_without_bom_handling(line).0,
        })
        .collect::<String>()
        .into()
}

/// The code page that an XML declaration names.
fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(SAMPLE_BYTES)]);
    let (declaration, _) = start.trim_start().strip_prefix("<?xml")?.split_once("?>")?;
    let label = declaration
        .split_once("encoding")?
        .1
        .split(['"', '\''])
        .nth(1)?;
    Encoding::for_label(label.as_bytes())
        .filter(|&encoding| encoding.is_ascii_compatible() && encoding != UTF_8)
}
