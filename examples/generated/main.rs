//! Writes a plant that is too long to keep as a file:
//!
//!     cargo run -p fieldspan-sim --example generate -- coal-conveyor DIR
//!     fieldspan sim DIR/plant.toml

mod plants;

use std::path::Path;
use std::process::ExitCode;
use std::{env, fs, io};

fn write(folder: &Path, plant: &str) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    fs::write(folder.join(plants::MODULE), plants::module())?;
    fs::write(folder.join("plant.toml"), plant)
}

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let (plant, folder) = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["coal-conveyor", folder] => (plants::coal_conveyor(1), folder),
        ["coal-conveyor-x10", folder] => (plants::coal_conveyor(10), folder),
        ["factory", folder] => (plants::factory(10, 50), folder),
        _ => {
            eprintln!("usage: generate coal-conveyor|coal-conveyor-x10|factory DIR");
            return ExitCode::FAILURE;
        }
    };
    match write(Path::new(folder), &plant) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("cannot write to {folder}: {error}");
            ExitCode::FAILURE
        }
    }
}
