//! Device descriptions: EDS, DCF, XDD and XDC files behind one model. See docs/device-files.md.

mod describe;
mod diagnostic;
mod eds;
mod literal;
mod lookup;
mod model;
mod snapshot;
mod text;
mod value;
mod xdd;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use diagnostic::Report;
pub use diagnostic::{FileError, Warning, printable};
pub use lookup::LookupError;
pub use model::{
    AccessType, Commissioning, DeviceFile, DeviceInfo, DynamicChannel, Entry, Format, Keys, Module,
    Network, Object,
};
pub use text::decode;
pub use value::Value;
pub use xdd::XddFeatures;

/// The largest file that is read.
pub const MAX_FILE_BYTES: usize = 32 << 20;
/// The most entries that a file may describe. A few lines of compact objects can stand for millions.
pub const MAX_ENTRIES: usize = 250_000;

impl DeviceFile {
    pub fn load(path: impl AsRef<Path>) -> Result<Self, FileError> {
        let path = path.as_ref();
        Self::parse(&path.display().to_string(), &read_file(path)?)
    }

    /// The content decides the format; `name` only appears in messages.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, FileError> {
        let (text, guess) = text::decode_or_guess(name, bytes)?;
        let mut report = Report::new(name, &text);
        if let Some(Warning { line, message }) = guess {
            report.warn(line, message);
        }
        let read = if text.trim_start().starts_with('<') {
            xdd::read
        } else {
            eds::read
        };
        let file = read(&text, &mut report)?;
        Ok(Self {
            name: name.to_owned(),
            warnings: report.into_warnings(),
            ..file
        })
    }
}

/// Reads no more of a file than [`DeviceFile::parse`] needs to accept or refuse it.
pub fn read_file(path: &Path) -> Result<Vec<u8>, FileError> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| {
            FileError::whole(
                &path.display().to_string(),
                format!("cannot be read: {error}"),
            )
        })?;
    Ok(bytes)
}
