//! Whole plants in virtual time.

mod bridged;
mod chains;
mod drive_cell;
mod faults;
mod large;
mod latency;
mod layout;
mod managed;
mod managing_node;
mod mn_outputs;
#[path = "../../../../examples/generated/plants.rs"]
mod plants;
mod random;
mod rates;
mod shaped;
mod synchronous;
mod topologies;
mod vendors;

use std::path::{Path, PathBuf};
use std::time::Duration;

use fieldspan_plant::{Plant, link};
use fieldspan_sim::{CableAction, Report, Simulation, Trial, Verdict};

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn load(path: &str) -> Simulation {
    let plant = Plant::load(repository().join(path)).unwrap();
    Simulation::new(link(&plant).unwrap()).unwrap()
}

/// Its device files are those of the drive cell, and the generated module.
fn parse(text: &str) -> Simulation {
    parse_edited(text, |file| file)
}

fn parse_edited(text: &str, edit: impl Fn(String) -> String) -> Simulation {
    let folder = repository().join("examples/drive-cell");
    let file = |name: &str| match name {
        plants::MODULE => Ok(edit(plants::module()).into_bytes()),
        _ => Ok(edit(std::fs::read_to_string(folder.join(name))?).into_bytes()),
    };
    Simulation::new(link(&Plant::parse("test", text, file).unwrap()).unwrap()).unwrap()
}

/// Lasts for `millis` from now. Each cable action is a name, a time in milliseconds, and whether it plugs in.
fn trial(sim: &mut Simulation, millis: u64, cables: &[(&str, u64, bool)]) -> Report {
    let actions = cables.iter().map(|&(name, time, plugged)| CableAction {
        time: ms(time),
        name: name.into(),
        plugged,
    });
    let mut trial = Trial::new(sim, sim.now() + ms(millis), actions.collect()).unwrap();
    while trial.step(sim).unwrap() {}
    trial.report(sim)
}

#[track_caller]
fn assert_all_well(report: &Report) {
    assert_eq!(
        report.failures.first(),
        None,
        "of {}",
        report.failures.len()
    );
    assert_eq!(report.nodes.iter().find_map(|it| it.problem.as_ref()), None);
    let mut links = report.links.iter();
    let idle = links.find(|it| it.verdict != Verdict::Passed || it.delivered == 0);
    assert!(idle.is_none(), "{idle:?}");
}
