//! `fieldspan inspect`: what a device file or a gateway configuration holds.

mod configuration;
mod device;
mod entries;

use std::path::PathBuf;

use fieldspan_gateway::config::{Configuration, MAGIC};
use fieldspan_plant::device::{DeviceFile, read_file};
use miette::miette;

#[derive(clap::Args)]
pub struct Args {
    /// An EDS, DCF, XDD, XDC or GATEWAY.cfg; the content decides which.
    file: PathBuf,
    /// Prints JSON instead of a table.
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> miette::Result<()> {
    let name = args.file.display().to_string();
    let bytes = read_file(&args.file)?;
    if bytes.starts_with(&MAGIC) {
        let stored = Configuration::parse(&bytes).map_err(|error| miette!("{name}: {error}"))?;
        if args.json {
            println!("{:#}", configuration::json(&stored));
        } else {
            print!("{}", configuration::text(&stored));
        }
        return Ok(());
    }
    let file = DeviceFile::parse(&name, &bytes)?;
    for warning in &file.warnings {
        eprintln!("{name}:{}: warning: {}", warning.line, warning.message);
    }
    if args.json {
        println!("{:#}", device::json(&file));
    } else {
        print!("{}", device::text(&file));
    }
    Ok(())
}
