//! What the devices of a gateway's POWERLINK network hold when it cannot run them.

use fieldspan_plant::{Plant, link};
use fieldspan_sim::Simulation;

use crate::managing_node::{booted, example, faults, try_parse};
use crate::{ms, repository};

const PART: &str = "[[links]]\nfrom = 'controller.part'\non_loss = 9\n\
    to = ['width.Part number', 'reference.Part number']\n";

fn parts(sim: &Simulation) -> [i128; 2] {
    ["width", "reference"].map(|it| sim.read(&format!("{it}.Part number")).unwrap())
}

fn running(keys: &str) -> Simulation {
    let text = example().replace("multiplex = 4", &format!("multiplex = 4{keys}")) + PART;
    let mut sim = booted(try_parse(&text).unwrap());
    sim.force("controller.part", 1234).unwrap();
    assert!(sim.run_until(ms(500), |sim| parts(sim) == [1234; 2]));
    sim
}

#[test]
fn the_loss_of_a_mandatory_node_leaves_the_others_with_their_values_on_loss() {
    for reaction in ["stop-all", "reset-all"] {
        let mut sim = running(&format!(", on_mandatory_loss = '{reaction}'"));
        sim.unplug("encoder").unwrap();
        assert!(sim.run_until(ms(100), |sim| {
            !sim.status("width").unwrap().is_operational()
        }));
        if reaction == "reset-all" {
            sim.run_for(ms(1000));
        }
        assert_eq!(parts(&sim), [9; 2], "{reaction}");
    }
}

#[test]
fn after_a_crash_devices_that_cannot_be_started_get_them_by_sdo() {
    let mut sim = running("");
    sim.set_power("gw", false).unwrap();
    sim.unplug("encoder").unwrap();
    sim.run_for(ms(100));
    assert_eq!(parts(&sim), [1234; 2]);
    sim.set_power("gw", true).unwrap();
    sim.run_for(ms(2000));
    assert!(!sim.status("width").unwrap().is_operational());
    assert_eq!(parts(&sim), [9; 2]);
}

#[test]
fn a_device_whose_fixed_mapping_is_not_its_files_is_never_started() {
    let folder = repository().join("examples/measurement");
    let build = |position: &str| {
        let read = |name: &str| {
            let text = std::fs::read_to_string(folder.join(name))?;
            Ok(text.replace("0x0020000000002010", position).into_bytes())
        };
        link(&Plant::parse("test", &example(), read).unwrap()).unwrap()
    };
    let mut real = build("0x0020003000002010");
    real.gateways = build("0x0020000000002010").gateways;
    let mut sim = Simulation::new(real).unwrap();
    sim.run_for(ms(3000));
    let fault = "node 1 has other PDOs than planned: 1A00:01 is 20003000002010h, and should be 20000000002010h";
    assert!(
        faults(&sim).iter().any(|it| it.ends_with(fault)),
        "{:#?}",
        faults(&sim)
    );
    assert!(!sim.status("encoder").unwrap().is_operational());
}

#[test]
fn reset_all_arms_a_device_that_listens_to_another_gateway() {
    let text = example().replace("2.5ms", "5ms").replace(
        "multiplex = 4",
        "multiplex = 4, on_mandatory_loss = 'reset-all'",
    ) + "[gateways.two]\nports.rig = { node = 9, mandatory = true }\n"
        + &PART.replace("controller", "two");
    let mut sim = booted(try_parse(&text).unwrap());
    sim.force("two.part", 1234).unwrap();
    assert!(sim.run_until(ms(500), |sim| parts(sim) == [1234; 2]));
    sim.set_power("two", false).unwrap();
    sim.run_for(ms(1000));
    assert_eq!(parts(&sim), [9; 2]);
}

#[test]
fn a_gateway_with_another_builds_layout_is_never_started() {
    let build = |names: [&str; 2]| {
        let link = |it| format!("[[links]]\nfrom = 'gw.{it}'\nto = 'two.{it}'\ntype = 'u16'\n");
        let text = example().replace("2.5ms", "5ms") + "[gateways.two]\nports.rig = { node = 9 }\n";
        try_parse(&(text + &names.map(link).concat()))
            .unwrap()
            .build()
            .clone()
    };
    let mut mixed = build(["speed", "torque"]);
    booted(Simulation::new(mixed.clone()).unwrap());
    mixed.gateways[1] = build(["torque", "speed"]).gateways.remove(1);
    let mut sim = Simulation::new(mixed).unwrap();
    sim.run_for(ms(3000));
    let fault = "node 9 has other PDOs than planned: 2001:01 is";
    assert!(
        faults(&sim).iter().any(|it| it.contains(fault)),
        "{:#?}",
        faults(&sim)
    );
    assert!(!sim.status("two.rig").unwrap().is_operational());
    assert!(sim.status("width").unwrap().is_operational());
}
