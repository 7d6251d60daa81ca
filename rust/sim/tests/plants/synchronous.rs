//! Values that belong to one SYNC, in several PDOs.

use std::time::Duration;

use fieldspan_sim::Simulation;

use crate::{ms, parse};

/// The two cycles drift apart, so PReqs fall between the PDOs of a SYNC.
fn machine(links: &str) -> Simulation {
    let mut sim = parse(&format!(
        "format = 1
        networks.line = {{ id = 1, protocol = 'powerlink', cycle = '2100us' }}
        networks.cell = {{ id = 2, protocol = 'canopen', bitrate = 125_000, cycle = '10ms' }}
        gateways.gw.ports = {{ line.node = 1, cell = {{ node = 127, manager = true }} }}
        devices.plc = {{ network = 'line', node = 240 }}
        devices.a = {{ network = 'cell', node = 5, file = 'drive.eds' }}
        devices.b = {{ network = 'cell', node = 6, file = 'drive.eds' }}
        links = [{links}]"
    ));
    sim.run_for(ms(2000));
    sim
}

/// Both sources count up together, and both targets must too.
fn assert_in_step(sim: &mut Simulation, sources: [&str; 2], targets: [&str; 2]) {
    for value in 1..=3000 {
        for source in sources {
            sim.force(source, value).unwrap();
        }
        sim.run_for(Duration::from_micros(100));
        let [one, other] = targets.map(|it| sim.read(it).unwrap());
        assert_eq!(one, other, "at {:?}", sim.now());
    }
    assert!(sim.read(targets[0]).unwrap() > 2700);
}

#[test]
fn a_pres_holds_the_inputs_of_one_sync() {
    let sim = &mut machine("{ from = 'a.6064', to = 'plc.a' }, { from = 'b.6064', to = 'plc.b' }");
    assert_in_step(sim, ["a.6064:00", "b.6064:00"], ["plc.a", "plc.b"]);
}

#[test]
fn synchronous_outputs_take_effect_on_one_sync() {
    let sim = &mut machine(
        "{ from = 'plc.a', to = 'a.60FF', transmission = 'sync' },
         { from = 'plc.b', to = 'b.60FF', transmission = 'sync' }",
    );
    assert_in_step(sim, ["plc.a", "plc.b"], ["a.60FF:00", "b.60FF:00"]);
}
