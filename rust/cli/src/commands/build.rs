//! `fieldspan build`: links a plant and writes its files.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use fieldspan_plant::{Plant, link};
use miette::{Result, bail, miette};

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
}

type Files = BTreeMap<String, Vec<u8>>;

pub fn run(args: Args) -> Result<()> {
    let build = link(&Plant::load(&args.plant)?)?;
    for warning in &build.warnings {
        eprintln!("warning: {warning}");
    }
    let files = build.files();
    check_targets(&args.output, &files, &build.plant.inputs)?;
    write_all(&args.output, &files)
        .map_err(|error| miette!("cannot write to {}: {error}", args.output.display()))?;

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

/// No file takes its name until all are whole on disk.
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
