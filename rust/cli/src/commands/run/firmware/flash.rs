//! The file that is an emulated board's flash.

use std::fs::{self, File};
use std::path::Path;

use miette::{IntoDiagnostic, WrapErr, miette};
use nix::fcntl::{Flock, FlockArg};
use nix::sys::memfd::{MFdFlags, memfd_create};

/// Each emulator has its own layout. Without a folder the file lasts until the command ends.
pub fn open(folder: Option<&Path>, is_cortex_m: bool) -> miette::Result<Flock<File>> {
    let name = if is_cortex_m {
        "flash-mps2.bin"
    } else {
        "flash-native-sim.bin"
    };
    let file = match folder {
        Some(folder) => fs::create_dir_all(folder).and_then(|()| {
            File::options()
                .read(true)
                .append(true)
                .create(true)
                .open(folder.join(name))
        }),
        None => memfd_create(name, MFdFlags::MFD_CLOEXEC)
            .map(File::from)
            .map_err(Into::into),
    };
    let place = folder.unwrap_or(Path::new("memory")).display();
    let file = file
        .into_diagnostic()
        .wrap_err_with(|| format!("cannot keep the state in {place}"))?;
    Flock::lock(file, FlockArg::LockExclusiveNonblock)
        .map_err(|_| miette!("cannot keep the state in {place}: another gateway is using it"))
}
