//! A PLC that was programmed for an earlier plant.

use fieldspan_plant::{Build, Lock, Plant, PlantError, link, relayout};
use fieldspan_sim::Simulation;

use crate::{ms, plants};

type Linker = fn(&Plant) -> Result<Build, PlantError>;

const PLCS: [(&str, u8); 2] = [
    ("protocol = 'powerlink', cycle = '10ms'", 240),
    ("protocol = 'canopen', bitrate = 500_000", 2),
];
const ON_LOSS: i128 = 9;

/// The PLC sets the outputs with these numbers, and reads the inputs.
fn machine((line, plc): (&str, u8), numbers: &[u8], lock: &Lock, linker: Linker) -> Build {
    let links = numbers.iter().map(|n| {
        format!(
            "{{ from = 'plc.out{n}', to = 'io.6200:0{n}', on_loss = {ON_LOSS} }},
             {{ from = 'io.6000:0{n}', to = 'plc.in{n}' }},"
        )
    });
    let text = format!(
        "format = 1
        networks.line = {{ id = 1, {line} }}
        networks.cell = {{ id = 2, protocol = 'canopen', bitrate = 500_000 }}
        gateways.gw.ports = {{ line.node = 1, cell = {{ node = 127, manager = true }} }}
        devices.plc = {{ network = 'line', node = {plc} }}
        devices.io = {{ network = 'cell', node = 5, file = 'module.eds', heartbeat = '100ms' }}
        links = [{}]",
        links.collect::<String>()
    );
    let mut plant = Plant::parse("test", &text, |_| Ok(plants::module().into())).unwrap();
    plant.lock = lock.clone();
    linker(&plant).unwrap()
}

/// Runs the gateway of one build under the PLC of another. Returns the four outputs, and input 3.
fn run(gateway: &Build, plc: &Build) -> ([i128; 4], i128) {
    let mut build = gateway.clone();
    (build.signals, build.plant.lock) = (plc.signals.clone(), plc.plant.lock.clone());
    let mut sim = Simulation::new(build).unwrap();
    for signal in plc.signals.iter().filter(|it| it.name.contains("out")) {
        let number: i128 = signal.name["plc.out".len()..].parse().unwrap();
        sim.force(&signal.name, 11 * number).unwrap();
    }
    sim.force("io.6000:03", 77).unwrap();
    sim.run_for(ms(2000));
    let outputs = [1, 2, 3, 4].map(|n| sim.read(&format!("io.6200:0{n}")).unwrap());
    (outputs, sim.read("plc.in3").unwrap())
}

#[test]
fn an_old_plc_runs_on_after_links_are_removed_and_reordered() {
    for plc in PLCS {
        let old = machine(plc, &[1, 2, 3, 4], &Lock::default(), link);
        let new = machine(plc, &[3, 1], &old.plant.lock, link);
        assert_eq!(run(&new, &old), ([11, 0, 33, 0], 77));
        assert_eq!(run(&new, &new), ([11, 0, 33, 0], 77));
    }
}

#[test]
fn a_new_output_on_can_has_its_value_on_loss_until_the_plc_knows_it() {
    let old = machine(PLCS[1], &[1, 3], &Lock::default(), link);
    let new = machine(PLCS[1], &[1, 2, 3], &old.plant.lock, link);
    assert_eq!(run(&new, &old), ([11, ON_LOSS, 33, 0], 77));
    assert_eq!(run(&new, &new), ([11, 22, 33, 0], 77));
}

#[test]
fn after_a_relayout_an_old_plc_drives_nothing() {
    for plc in PLCS {
        let old = machine(plc, &[1, 2, 3], &Lock::default(), link);
        let new = machine(plc, &[3, 1], &old.plant.lock, relayout);
        assert_eq!(run(&new, &old).0, [ON_LOSS, 0, ON_LOSS, 0]);
        assert_eq!(run(&new, &new), ([11, 0, 33, 0], 77));
    }
}
