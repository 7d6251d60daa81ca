//! From a file's bytes to text with plain line ends.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::diagnostic::Report;
use super::{FileError, MAX_FILE_BYTES, Warning};

/// How much of a file's start is looked at to tell its encoding.
const SAMPLE_BYTES: usize = 512;

pub fn decode(name: &str, bytes: &[u8]) -> Result<String, FileError> {
    Ok(decode_or_guess(name, bytes)?.0)
}

/// The text, and a warning if its encoding had to be guessed.
pub fn decode_or_guess(name: &str, bytes: &[u8]) -> Result<(String, Option<Warning>), FileError> {
    if bytes.len() > MAX_FILE_BYTES {
        let cause = format!(
            "is larger than {} MiB, the limit for a device file",
            MAX_FILE_BYTES >> 20
        );
        return Err(FileError::whole(name, cause));
    }
    let (marked, mark) = Encoding::for_bom(bytes).unzip();
    let bytes = &bytes[mark.unwrap_or(0)..];
    let (text, guess) = match marked.or_else(|| unmarked_utf16(bytes)) {
        Some(encoding) if encoding != UTF_8 => {
            (encoding.decode_without_bom_handling(bytes).0, None)
        }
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
    Ok((text, guess))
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

/// UTF-8, a declared code page, or else Windows-1252, which is a guess and says so.
fn decode_bytes(bytes: &[u8]) -> (Cow<'_, str>, Option<Warning>) {
    let first_stray = match str::from_utf8(bytes) {
        Ok(text) => return (text.into(), None),
        Err(error) => error.valid_up_to(),
    };
    if let Some(encoding) = declared(bytes) {
        return (encoding.decode_without_bom_handling(bytes).0, None);
    }
    let legacy = |bytes| WINDOWS_1252.decode_without_bom_handling(bytes).0;
    // A file that went through two editors can hold both. Legacy text is rarely UTF-8 by chance.
    let strays: usize = bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
    let sequences = bytes
        .utf8_chunks()
        .flat_map(|chunk| chunk.valid().chars())
        .filter(|c| !c.is_ascii());
    let text = if sequences.count() >= strays {
        let parts = bytes
            .utf8_chunks()
            .flat_map(|chunk| [chunk.valid().into(), legacy(chunk.invalid())]);
        parts.collect::<String>().into()
    } else {
        legacy(bytes)
    };
    let line = bytes[..first_stray].split(|&byte| byte == b'\n').count();
    let message = "text that is not UTF-8 is read as Windows-1252".to_owned();
    (text, Some(Warning { line, message }))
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
