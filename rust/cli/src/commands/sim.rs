//! `fieldspan sim`: runs a plant in virtual time, and checks its nodes and links.

mod faults;
mod output;

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::time::Duration;

use fieldspan_plant::plant::parse_micros;
use fieldspan_plant::{Build, Plant, link};
use fieldspan_sim::{CableAction, Fault, Pcapng, Simulation, Trial, try_faults};
use miette::{IntoDiagnostic, Result, bail, miette};

use output::{print_events, print_results, to_json};

const SHOWN_FAILURES: usize = 10;
/// Well within what a clock of 64-bit nanoseconds holds.
const LONGEST: Duration = Duration::from_secs(365 * 24 * 3600);

#[derive(clap::Args)]
pub struct Args {
    /// The plant file.
    plant: PathBuf,
    /// How long to run, in virtual time.
    #[arg(long = "for", value_name = "TIME", default_value = "10s", value_parser = time)]
    duration: Duration,
    /// Write every frame to this pcapng file.
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Pull the cable of a device, a gateway or GATEWAY.NETWORK, such as drive@2s. Repeatable.
    #[arg(long, value_name = "NAME@TIME", value_parser = |text: &str| cable(text, false))]
    unplug: Vec<CableAction>,
    /// Plug a cable in again. Repeatable.
    #[arg(long, value_name = "NAME@TIME", value_parser = |text: &str| cable(text, true))]
    replug: Vec<CableAction>,
    /// Try every single fault in turn, and tell what each output does.
    #[arg(long, conflicts_with_all = ["duration", "pcap", "unplug", "replug"])]
    faults: bool,
    /// Try only the faults of this device, gateway, GATEWAY.NETWORK or network. Repeatable.
    #[arg(long, value_name = "NAME", requires = "faults")]
    only: Vec<String>,
    /// Write report.html with the table of faults to this folder.
    #[arg(short, long, value_name = "DIR", requires = "faults")]
    output: Option<PathBuf>,
    /// Print the events and results as JSON.
    #[arg(long)]
    json: bool,
}

fn time(text: &str) -> Result<Duration, &'static str> {
    let micros = if text == "0" {
        Some(0)
    } else {
        parse_micros(text)
    };
    let time = micros.map(Duration::from_micros);
    let time = time.ok_or("expected a time with its unit, such as 10s or 500ms")?;
    (time <= LONGEST)
        .then_some(time)
        .ok_or("the longest time is a year")
}

fn cable(text: &str, plugged: bool) -> Result<CableAction, &'static str> {
    let (name, at) = text
        .rsplit_once('@')
        .ok_or("expected NAME@TIME, such as drive@2s")?;
    Ok(CableAction {
        time: time(at)?,
        name: name.to_owned(),
        plugged,
    })
}

pub fn run(args: Args) -> Result<()> {
    if args.duration.is_zero() {
        bail!("--for must be longer than zero");
    }
    let build = link(&Plant::load(&args.plant)?)?;
    for warning in &build.warnings {
        eprintln!("warning: {warning}");
    }
    if args.faults {
        return run_faults(&build, &args);
    }
    let mut sim = Simulation::new(build).into_diagnostic()?;
    let actions = [args.unplug, args.replug].concat();
    let mut trial = Trial::new(&mut sim, args.duration, actions).into_diagnostic()?;
    match &args.pcap {
        Some(path) => run_captured(&mut trial, &mut sim, path)?,
        None => while trial.step(&mut sim).into_diagnostic()? {},
    }

    let report = trial.report(&sim);
    if args.json {
        println!("{:#}", to_json(&sim, &report));
    } else {
        print_events(&sim);
        print_results(&sim, &report);
    }
    conclude(&report.failures)
}

fn run_faults(build: &Build, args: &Args) -> Result<()> {
    let plant = &build.plant;
    let sim = Simulation::new(build.clone()).into_diagnostic()?;
    for name in &args.only {
        if plant.networks.iter().all(|it| it.name != *name) {
            sim.find(name).into_diagnostic()?;
        }
    }
    let page = args
        .output
        .as_ref()
        .map(|folder| folder.join("report.html"));
    let cannot_write = |path: &Path, error| miette!("cannot write {}: {error}", path.display());
    if let Some((folder, page)) = args.output.as_ref().zip(page.as_ref()) {
        fs::create_dir_all(folder).map_err(|error| cannot_write(page, error))?;
        spare_inputs(plant, page, "report")?;
    }
    let wanted = |it: &Fault| args.only.is_empty() || args.only.contains(&it.name);
    let report = try_faults(build, wanted).into_diagnostic()?;
    match args.json {
        true => println!("{:#}", faults::to_json(&report)),
        false => faults::print(&report),
    }
    if let Some(page) = page {
        let html = faults::to_html(build, &report);
        fs::write(&page, html).map_err(|error| cannot_write(&page, error))?;
    }
    conclude(&report.failures())
}

fn conclude(failures: &[String]) -> Result<()> {
    match failures.len() {
        0 => Ok(()),
        count => {
            let mut lines = failures[..count.min(SHOWN_FAILURES)].join("\n");
            if count > SHOWN_FAILURES {
                lines += &format!("\nand {} more", count - SHOWN_FAILURES);
            }
            bail!("the plant has failed:\n{lines}")
        }
    }
}

fn spare_inputs(plant: &Plant, path: &Path, what: &str) -> Result<()> {
    let mut inputs = plant.inputs.iter().flat_map(fs::canonicalize);
    if fs::canonicalize(path).is_ok_and(|path| inputs.any(|input| input == path)) {
        bail!(
            "{} is an input of this plant, and the {what} would overwrite it",
            path.display()
        );
    }
    Ok(())
}

fn run_captured(trial: &mut Trial, sim: &mut Simulation, path: &Path) -> Result<()> {
    let plant = &sim.build().plant;
    spare_inputs(plant, path, "capture")?;
    let cannot_write = |error| miette!("cannot write {}: {error}", path.display());
    let file = BufWriter::new(File::create(path).map_err(cannot_write)?);
    let mut capture = Pcapng::new(file, plant).map_err(cannot_write)?;
    sim.record_frames();
    let mut goes_on = true;
    while goes_on {
        goes_on = trial.step(sim).into_diagnostic()?;
        for frame in sim.take_frames() {
            capture.write(&frame).map_err(cannot_write)?;
        }
    }
    capture.finish().map(drop).map_err(cannot_write)
}
