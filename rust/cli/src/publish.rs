//! Replacing a file in one step.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

/// Writes a temporary file, and renames it to `path` unless `approve` fails.
pub fn publish(
    path: &Path,
    bytes: &[u8],
    approve: impl FnOnce(&Path) -> io::Result<()>,
) -> io::Result<()> {
    let staged = path.with_file_name(format!(".fieldspan-{}.tmp", std::process::id()));
    let mut file = File::create_new(&staged)?;
    let outcome = (file.write_all(bytes).and_then(|()| file.sync_all()))
        .and_then(|()| approve(&staged))
        .and_then(|()| fs::rename(&staged, path));
    if outcome.is_err() {
        _ = fs::remove_file(&staged);
    } else if let Ok(folder) = File::open(path.with_file_name(".")) {
        _ = folder.sync_all();
    }
    outcome
}
