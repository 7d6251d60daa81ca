//! `fieldspan build`: links a plant and writes its files.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use fieldspan_plant::{Lock, Plant, link, relayout};
use miette::{Result, bail, miette};

use crate::publish::publish;

#[derive(clap::Args)]
pub struct Args {
    /// The plant file.
    plant: PathBuf,
    /// The folder to write to. It is made if it is missing.
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Print the files, signals, links, PDOs and boot writes as JSON.
    #[arg(long)]
    json: bool,
    /// Pack the PLC's signals anew, and raise the mapping version. The PLC then needs the new files.
    #[arg(long)]
    relayout: bool,
    /// Follow the lock, but do not write it.
    #[arg(long, conflicts_with = "relayout")]
    no_write_lock: bool,
}

type Files = BTreeMap<String, Vec<u8>>;

pub fn run(args: Args) -> Result<()> {
    let plant = Plant::load(&args.plant)?;
    let build = match args.relayout {
        true => relayout(&plant)?,
        false => link(&plant)?,
    };
    for warning in &build.warnings {
        eprintln!("warning: {warning}");
    }
    let files = build.files();
    check_targets(&args.output, &files, &build.plant.inputs)?;
    write_with_lock(&args, &plant.lock, &build.plant.lock, || {
        write_all(&args.output, &files)
            .map_err(|error| miette!("cannot write to {}: {error}", args.output.display()))
    })?;

    let paths = files.keys().map(|name| args.output.join(name));
    let paths = paths.map(|path| path.display().to_string());
    if args.json {
        let mut json = build.to_json();
        json["files"] = paths.collect();
        println!("{json:#}");
    } else {
        paths.for_each(|path| println!("{path}"));
    }
    Ok(())
}

/// Writes the new lock to a temporary file, then the build's files, and then renames the lock. So no
/// file has a layout that could not be recorded, and a failed build changes no lock.
fn write_with_lock(
    args: &Args,
    old: &Lock,
    new: &Lock,
    write_files: impl Fn() -> Result<()>,
) -> Result<()> {
    let path = Lock::path(&args.plant);
    let shown = path.display();
    if old == new || args.no_write_lock {
        if old != new && !old.is_empty() {
            eprintln!("warning: {shown} is out of date: run `fieldspan build` on the plant");
        }
        return write_files();
    }
    // Replace the file behind a symbolic link, and not the link.
    let target = path.canonicalize().unwrap_or(path.clone());
    let mut written = None;
    let published = publish(&target, new.to_string().as_bytes(), |_| {
        if fs::metadata(&target).is_ok_and(|it| it.permissions().readonly()) {
            return Err(io::Error::other("it is read-only"));
        } else if !Lock::load(&args.plant).is_ok_and(|it| it == *old) {
            return Err(io::Error::other("it has changed meanwhile"));
        }
        let outcome = written.insert(write_files()).as_ref();
        outcome.map_or(Err(io::ErrorKind::Other.into()), |()| Ok(()))
    });
    let has_files = written.transpose()?.is_some();
    match published {
        Ok(()) => (new.changes_since(old).iter()).for_each(|it| eprintln!("note: {it}")),
        // A plant that has never had a lock can be built where it lies, as on a read-only share.
        Err(error) if old.is_empty() && !args.relayout => {
            eprintln!("warning: cannot write {shown}: {error}; an edit may move the PLC's signals");
            return if has_files { Ok(()) } else { write_files() };
        }
        Err(error) => bail!(
            help = "make it and its folder writable, and build again",
            "the layout has changed, and {shown} cannot be written: {error}"
        ),
    }
    Ok(())
}

/// Finds what would stop the files halfway, or destroy a file that the plant is made from.
fn check_targets(folder: &Path, files: &Files, inputs: &[PathBuf]) -> Result<()> {
    let inputs: Vec<PathBuf> = inputs.iter().flat_map(fs::canonicalize).collect();
    for path in files.keys().map(|name| folder.join(name)) {
        let shown = path.display();
        if path.is_dir() {
            bail!("cannot write {shown}: it is a folder");
        }
        if fs::canonicalize(&path).is_ok_and(|path| inputs.contains(&path)) {
            bail!(
                help = "choose another folder with -o",
                "{shown} is an input of this plant, and the build would overwrite it"
            );
        }
    }
    Ok(())
}

/// Writes all files to a temporary folder, and only then moves them into place.
fn write_all(folder: &Path, files: &Files) -> io::Result<()> {
    let staging = folder.join(format!(".fieldspan-{}", std::process::id()));
    fs::create_dir_all(&staging)?;
    let stage = |(name, bytes): (&String, &Vec<u8>)| fs::write(staging.join(name), bytes);
    // Syncing only after all are written lets the file system commit them together.
    let sync = |name: &String| {
        File::options()
            .write(true)
            .open(staging.join(name))?
            .sync_all()
    };
    let publish = |name: &String| fs::rename(staging.join(name), folder.join(name));
    let staged = files
        .iter()
        .try_for_each(stage)
        .and_then(|()| files.keys().try_for_each(sync));
    let outcome = staged.and_then(|()| files.keys().try_for_each(publish));
    outcome.and(fs::remove_dir_all(&staging))
}
