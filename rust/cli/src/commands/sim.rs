//! `fieldspan sim`: runs a plant in virtual time, and checks its nodes and links.

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::time::Duration;

use fieldspan_plant::plant::parse_micros;
use fieldspan_plant::{Plant, link};
use fieldspan_sim::{CableAction, LogEntry, Pcapng, Report, Simulation, Trial, Verdict};
use miette::{IntoDiagnostic, Result, bail, miette};
use serde_json::{Value, json};

const SHOWN_EVENTS: usize = 200;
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
    match report.failures.len() {
        0 => Ok(()),
        count => {
            let mut lines = report.failures[..count.min(SHOWN_FAILURES)].join("\n");
            if count > SHOWN_FAILURES {
                lines += &format!("\nand {} more", count - SHOWN_FAILURES);
            }
            bail!("the plant has failed:\n{lines}")
        }
    }
}

fn run_captured(trial: &mut Trial, sim: &mut Simulation, path: &Path) -> Result<()> {
    let plant = &sim.build().plant;
    let mut inputs = plant.inputs.iter().flat_map(fs::canonicalize);
    if fs::canonicalize(path).is_ok_and(|path| inputs.any(|input| input == path)) {
        bail!(
            "{} is an input of this plant, and the capture would overwrite it",
            path.display()
        );
    }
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

fn load_percent(sim: &Simulation, network: usize) -> f64 {
    (100.0 * sim.traffic(network).busy.div_duration_f64(sim.now())).min(100.0)
}

fn millis(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e6
}

/// One word, and the reason if there is one.
fn outcome(verdict: &Verdict) -> (&'static str, Option<&str>) {
    match verdict {
        Verdict::Passed => ("ok", None),
        Verdict::OnLoss => ("on_loss", None),
        Verdict::Unchecked(why) => ("unchecked", Some(why)),
        Verdict::Failed(why) => ("failed", Some(why)),
    }
}

fn print_events(sim: &Simulation) {
    let events = &sim.log()[..sim.log().len().min(SHOWN_EVENTS)];
    let rows = events.iter().map(|LogEntry { time, member, what }| {
        let name = sim.members()[*member].name.clone();
        [
            format!("{:9.4} s", time.as_secs_f64()),
            name,
            what.to_string(),
        ]
    });
    print_table(["       Time", "Node", "Event"], rows);
    if let more @ 1.. = sim.log().len() - events.len() {
        println!("{more} more events are left out; --json has them all.\n");
    }
}

fn print_results(sim: &Simulation, report: &Report) {
    let networks = &sim.build().plant.networks;
    let shown =
        |time: Option<Duration>| time.map_or("-".to_owned(), |it| format!("{:.1} ms", millis(it)));
    let nodes = sim
        .members()
        .iter()
        .zip(&report.nodes)
        .map(|(member, node)| {
            let result = match (&node.problem, node.required) {
                (None, _) => "ok".to_owned(),
                (Some(why), true) => format!("failed: {why}"),
                (Some(why), false) => format!("not required: {why}"),
            };
            let network = networks[member.network].name.clone();
            [
                member.name.clone(),
                network,
                member.node.to_string(),
                shown(node.started),
                result,
            ]
        });
    print_table(["Node", "Network", "ID", "Operational at", "Result"], nodes);
    let links = report
        .links
        .iter()
        .zip(&sim.build().links)
        .map(|(it, link)| {
            let (word, why) = outcome(&it.verdict);
            [
                format!("{} -> {}", it.from, it.to),
                it.delivered.to_string(),
                shown(it.worst_latency),
                shown(link.latency.bound()),
                shown(it.on_loss_after),
                why.map_or(word.to_owned(), |why| format!("{word}: {why}")),
            ]
        });
    print_table(
        [
            "Link",
            "Values",
            "Worst latency",
            "Bound",
            "on_loss after",
            "Result",
        ],
        links,
    );
    let loads = networks.iter().enumerate().map(|(network, it)| {
        let load = format!("{:.2} %", load_percent(sim, network));
        [
            it.name.clone(),
            sim.traffic(network).frames.to_string(),
            load,
            shown(sim.boot_time(network).map(|it| it.took)),
            shown(sim.boot_time(network).map(|it| it.traffic.busy)),
        ]
    });
    print_table(
        [
            "Network",
            "Frames",
            "Load",
            "Booted at",
            "Least for its frames",
        ],
        loads,
    );
    let word = if report.failures.is_empty() {
        "Passed"
    } else {
        "Failed"
    };
    println!("{word} after {:?} of virtual time.", sim.now());
}

fn print_table<const N: usize>(head: [&str; N], rows: impl Iterator<Item = [String; N]>) {
    let rows: Vec<_> = [head.map(str::to_owned)].into_iter().chain(rows).collect();
    if rows.len() == 1 {
        return;
    }
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: [usize; N] = std::array::from_fn(|column| width(column).unwrap_or(0));
    for row in &rows {
        let cells = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell:width$}  "));
        println!("{}", cells.collect::<String>().trim_end());
    }
    println!();
}

fn to_json(sim: &Simulation, report: &Report) -> Value {
    let networks = &sim.build().plant.networks;
    let events = sim.log().iter().map(|it| {
        json!({
            "time_ms": millis(it.time),
            "node": sim.members()[it.member].name,
            "event": it.what.to_string(),
            "fault": it.what.is_fault(),
        })
    });
    let nodes = sim
        .members()
        .iter()
        .zip(&report.nodes)
        .map(|(member, node)| {
            json!({
                "name": member.name,
                "network": networks[member.network].name,
                "node": member.node,
                "state": member.status.to_string(),
                "required": node.required,
                "operational_at_ms": node.started.map(millis),
                "problem": node.problem,
            })
        });
    let links = report
        .links
        .iter()
        .zip(&sim.build().links)
        .map(|(it, link)| {
            let (result, reason) = outcome(&it.verdict);
            json!({
                "from": it.from,
                "to": it.to,
                "values": it.delivered,
                "worst_latency_ms": it.worst_latency.map(millis),
                "latency_bound_ms": link.latency.bound().map(millis),
                "on_loss_after_ms": it.on_loss_after.map(millis),
                "result": result,
                "reason": reason,
            })
        });
    let loads = networks.iter().enumerate().map(|(network, it)| {
        json!({
            "name": it.name,
            "frames": sim.traffic(network).frames,
            "load_percent": load_percent(sim, network),
            "boot_ms": sim.boot_time(network).map(|it| millis(it.took)),
            "boot_frames": sim.boot_time(network).map(|it| it.traffic.frames),
            "least_boot_ms": sim.boot_time(network).map(|it| millis(it.traffic.busy)),
        })
    });
    json!({
        "passed": report.failures.is_empty(),
        "failures": report.failures,
        "duration_ms": millis(sim.now()),
        "events": events.collect::<Value>(),
        "nodes": nodes.collect::<Value>(),
        "links": links.collect::<Value>(),
        "networks": loads.collect::<Value>(),
    })
}
