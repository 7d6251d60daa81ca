//! The generated plants.

use std::collections::BTreeSet;

use fieldspan_plant::plant::Point;
use fieldspan_sim::{Simulation, Verdict};

use crate::plants::{coal_conveyor, factory};
use crate::{assert_all_well, ms, parse, trial};

fn all_run(sim: &Simulation) -> bool {
    let mut members = sim.members().iter();
    members.all(|it| it.status.is_operational() || !it.powered)
}

#[test]
fn the_coal_conveyor_boots_delivers_and_survives_a_swap_and_the_loss_of_its_manager() {
    let mut sim = parse(&coal_conveyor(1));
    let build = sim.build();
    let is_entry = |point: &Point| matches!(point, Point::Entry(_));
    let (points, variables): (Vec<_>, Vec<_>) =
        (build.links.iter()).partition(|it| is_entry(&it.from.point) || is_entry(&it.to.point));
    let variables: BTreeSet<_> = variables.iter().map(|it| &it.from.name).collect();
    assert_eq!((build.gateways.len(), build.devices.len()), (11, 44));
    assert_eq!((points.len(), variables.len()), (1056, 280));
    assert!(build.networks[0].pdos.len() > 500);
    assert_eq!(build.warnings, []);

    assert!(sim.run_until(ms(10_000), |sim| sim.boot_time(0).is_some()));
    let boot = sim.boot_time(0).unwrap();
    println!("{boot:?}");
    // The negotiation and the wait for the first heartbeats leave the bus idle.
    assert!(
        boot.traffic.busy < boot.took && boot.took < boot.traffic.busy + ms(1500),
        "{boot:?}"
    );
    sim.run_for(ms(600));
    assert_all_well(&trial(&mut sim, 500, &[]));

    sim.swap("belt7_io2").unwrap();
    assert_eq!(sim.read("belt7_io2.1020:01"), Ok(0));
    assert!(sim.run_until(ms(3000), all_run));
    assert_ne!(sim.read("belt7_io2.1020:01"), Ok(0));
    sim.run_for(ms(600));
    assert_all_well(&trial(&mut sim, 500, &[]));

    // Only a new manager can configure the module that is swapped next.
    sim.set_power("belt1", false).unwrap();
    sim.swap("belt9_io1").unwrap();
    assert!(sim.run_until(ms(8000), all_run));
    sim.run_for(ms(1000));
    let report = trial(&mut sim, 500, &[]);
    for link in &report.links {
        let is_gone = |name: &str| name.starts_with("belt1.");
        if !is_gone(&link.from) && !is_gone(&link.to) {
            assert!(
                link.verdict == Verdict::Passed && link.delivered > 0,
                "{link:?}"
            );
        }
    }
    assert_eq!(sim.read("belt2.upstream1"), Ok(0));
}

#[test]
fn twenty_gateways_in_two_levels_boot_and_deliver() {
    assert_all_well(&trial(&mut parse(&factory(10, 3)), 1500, &[]));
}

#[test]
#[ignore = "takes half a minute in a debug build"]
fn twenty_gateways_and_a_thousand_devices_boot_and_deliver() {
    let mut sim = parse(&factory(10, 50));
    assert_eq!(
        (sim.build().gateways.len(), sim.build().devices.len()),
        (20, 1001)
    );
    assert_all_well(&trial(&mut sim, 1500, &[]));
}
