//! Random trees of networks, with bridges, and links between all kinds of ends.

use fieldspan_rigs::{Random, setting};

use crate::{assert_all_well, ms, parse, trial};

/// Returns the text, and the names of the gateways.
fn plant(seed: u64) -> (String, Vec<String>) {
    const FD: &str = "'canopen-fd', bitrate = 1_000_000, data_bitrate = 4_000_000";
    const CLASSIC: &str = "'canopen', bitrate = 1_000_000";
    let mut random = Random::new(seed);
    let mut text =
        "format = 1\nnetworks.n0 = { id = 1, protocol = 'powerlink', cycle = '10ms' }\n".to_owned();
    text += "devices.plc = { network = 'n0', node = 240 }\n";
    let (mut modules, mut programs, mut gateways) =
        (Vec::new(), vec!["plc".to_owned()], Vec::new());
    for n in 1..3 + random.below(4) {
        let (parent, protocol) = (random.below(n), [FD, CLASSIC][random.below(2)]);
        let role = match parent != 0 && random.below(2) == 0 {
            true => format!("}} }}, bridge = ['n{parent}', 'n{n}']"),
            false => ", manager = true } }".to_owned(),
        };
        text += &format!(
            "networks.n{n} = {{ id = {}, protocol = {protocol}, cycle = '20ms' }}
            gateways.g{n} = {{ ports = {{ n{parent}.node = {n}, n{n} = {{ node = {} {role} }}
            devices.p{n} = {{ network = 'n{n}', node = {}, heartbeat = '100ms' }}
            devices.a{n} = {{ network = 'n{n}', node = {}, file = 'module.eds', heartbeat = '100ms' }}
            devices.b{n} = {{ network = 'n{n}', node = {}, file = 'module.eds', heartbeat = '100ms' }}\n",
            n + 1, n + 10 * random.below(2), n + 20, n + 30, n + 40,
        );
        modules.extend([format!("a{n}"), format!("b{n}")]);
        programs.extend([format!("p{n}"), format!("g{n}")]);
        gateways.push(format!("g{n}"));
    }
    let mut fed = vec![0; modules.len()];
    for number in 0..12 {
        let from = match random.below(2) {
            0 => format!(
                "{}.6402:0{}",
                modules[random.below(modules.len())],
                1 + random.below(3)
            ),
            _ => format!("{}.out{number}", programs[random.below(programs.len())]),
        };
        let (module, program) = (
            random.below(modules.len()),
            &programs[random.below(programs.len())],
        );
        let (to, trigger) = if random.below(2) == 0 && fed[module] < 6 {
            fed[module] += 1;
            (
                format!("{}.6412:0{}", modules[module], fed[module]),
                ["", "", "trigger = 'sync'"][random.below(3)],
            )
        } else if !from.starts_with(program) {
            (format!("{program}.in{number}"), "")
        } else {
            continue;
        };
        let on_loss = ["", "on_loss = 'hold'", "on_loss = -7"][random.below(3)];
        text += &format!(
            "[[links]]\nfrom = '{from}'\nto = '{to}'\ntype = 'i32'\n{on_loss}\n{trigger}\n"
        );
    }
    (text, gateways)
}

/// The same plant with the keys and the kinds of link that faults bear on.
pub fn varied(seed: u64) -> (String, Vec<String>) {
    const HEARTBEAT: &str = "file = 'module.eds', heartbeat = '100ms'";
    let (mut random, (plain, gateways)) = (Random::new(!seed), plant(seed));
    let mut text = String::new();
    for part in plain.split_inclusive(HEARTBEAT) {
        text += part;
        if part.ends_with(HEARTBEAT) {
            let keys = [
                "",
                "",
                ", keep_alive = true",
                ", store = true",
                ", mandatory = true",
            ];
            text += keys[random.below(keys.len())];
        }
    }
    let [watched, moved, lit] = [0; 3].map(|_| 1 + random.below(gateways.len()));
    for (from, to, keys) in [
        (format!("a{watched}.@online"), "plc.online".to_owned(), ""),
        (
            format!("b{watched}.6402:04-07"),
            "plc.position".to_owned(),
            "transmission = 'sync'",
        ),
        (
            "plc.set".to_owned(),
            format!("b{moved}.6200:01-02"),
            "transmission = 'sync'",
        ),
        (
            format!("a{moved}.6000:01.3"),
            format!("a{lit}.6200:01.5"),
            "on_loss = true",
        ),
    ] {
        text += &format!("[[links]]\nfrom = '{from}'\nto = '{to}'\n{keys}\n");
    }
    (text, gateways)
}

/// `FIELDSPAN_PLANTS` asks for more than a few.
#[test]
fn every_link_of_a_random_plant_delivers_and_recovers() {
    let count = setting("FIELDSPAN_PLANTS", 4);
    let failed = (0..count).filter(|&seed| {
        let (text, gateways) = plant(seed);
        let gateway = gateways[seed as usize % gateways.len()].as_str();
        let run = || {
            let sim = &mut parse(&text);
            assert_all_well(&trial(sim, 1500, &[]));
            let report = trial(sim, 3000, &[(gateway, 2000, false)]);
            assert_eq!(report.failures, [""; 0]);
            sim.replug(gateway).unwrap();
            sim.run_for(ms(2500));
            assert_all_well(&trial(sim, 500, &[]));
        };
        std::panic::catch_unwind(run)
            .inspect_err(|_| println!("seed {seed}, {gateway}"))
            .is_err()
    });
    assert_eq!(failed.collect::<Vec<_>>(), [0u64; 0]);
}
