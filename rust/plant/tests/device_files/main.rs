//! Reading and writing device files.

mod eds;
mod mutations;
mod real_files;
mod writers;
mod xdd;

use fieldspan_od::Address;
use fieldspan_plant::device::{DeviceFile, Entry};

const QUIRKS: &str = include_str!("quirks.eds");
const SENSOR: &str = include_str!("sensor.xdc");

fn read(text: impl AsRef<[u8]>) -> DeviceFile {
    DeviceFile::parse("test", text.as_ref()).unwrap()
}

/// Asserts that a file is refused at this line, for a cause that has these words.
#[track_caller]
fn assert_refused(text: impl AsRef<[u8]>, line: usize, words: &str) {
    let error = DeviceFile::parse("test", text.as_ref())
        .unwrap_err()
        .to_string();
    assert!(
        error.starts_with(&format!("test:{line}: ")) && error.contains(words),
        "{error}"
    );
}

fn at(address: &str) -> Address {
    address.parse().unwrap()
}

fn entry<'a>(file: &'a DeviceFile, address: &str) -> &'a Entry {
    file.entry(at(address)).unwrap()
}

fn warned_lines(file: &DeviceFile) -> Vec<usize> {
    file.warnings.iter().map(|warning| warning.line).collect()
}
