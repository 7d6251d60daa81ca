//! The linker's worst-case latencies against those that the simulator sees.

use std::fmt::Write;

use fieldspan_plant::{Plant, link};
use fieldspan_rigs::Random;
use fieldspan_sim::Simulation;

use crate::{assert_all_well, ms, plants, trial};

/// A tree of up to three CAN networks of any kind, bridged or not, below a POWERLINK network.
fn plant(seed: u64) -> String {
    let random = &mut Random::new(seed);
    let cycle = random.pick(&[5, 10, 20]);
    let mut text = format!(
        "format = 1\nnetworks.n0 = {{ id = 1, protocol = 'powerlink', cycle = '{cycle}ms' }}
        devices.plc = {{ network = 'n0', node = 240 }}\n"
    );
    let sync = random.pick(&["", "", ", cycle = '10ms'", ", cycle = '25ms'"]);
    let (mut modules, mut programs) = (Vec::new(), vec!["plc".to_owned()]);
    for n in 1..2 + random.below(3) {
        let parent = random.below(n);
        let protocol = random.pick(&["'canopen'", "'canopen-fd', data_bitrate = 2_000_000"]);
        let rate = random.pick(&[250_000, 500_000, 1_000_000]);
        let role = match parent != 0 && random.below(2) == 0 {
            true => format!("}} }}, bridge = ['n{parent}', 'n{n}']"),
            false => ", manager = true } }".to_owned(),
        };
        let (id, port, plc, refresh) = (n + 1, n + 10, n + 20, random.pick(&[30, 100, 500]));
        _ = writeln!(
            text,
            "networks.n{n} = {{ id = {id}, protocol = {protocol}, bitrate = {rate}, refresh = '{refresh}ms'{sync} }}
            gateways.g{n} = {{ ports = {{ n{parent}.node = {n}, n{n} = {{ node = {port} {role} }}
            devices.p{n} = {{ network = 'n{n}', node = {plc}, heartbeat = '100ms' }}"
        );
        for m in 0..1 + random.below(4) {
            let (node, beat) = (30 + 10 * n + m, random.pick(&[50, 100, 200]));
            _ = writeln!(
                text,
                "devices.m{node} = {{ network = 'n{n}', node = {node}, file = 'module.eds', heartbeat = '{beat}ms' }}"
            );
            modules.push((format!("m{node}"), 0, 0));
        }
        programs.extend([format!("p{n}"), format!("g{n}")]);
    }
    for number in 0..4 + random.below(24) {
        let [source, target] = [(); 2].map(|()| random.below(modules.len()));
        let from = match &mut modules[source] {
            (name, used @ ..6, _) if random.below(2) == 0 => {
                *used += 1;
                format!("{name}.6402:0{used}")
            }
            _ => format!("{}.out{number}", random.pick(&programs)),
        };
        let program = random.pick(&programs);
        let (to, keys) = match &mut modules[target] {
            (name, _, used @ ..6) if random.below(2) == 0 => {
                *used += 1;
                let mut keys = vec!["", "", "priority = 'high'", "priority = 'low'"];
                keys.push("transmission = 'event'\ninhibit = '7ms'");
                keys.extend((!from.starts_with('g')).then_some("trigger = 'all'"));
                if !sync.is_empty() {
                    keys.extend(["transmission = 0", "transmission = 3", "trigger = 'sync'"]);
                }
                (format!("{name}.6412:0{used}"), random.pick(&keys))
            }
            _ if from.starts_with(&program) => continue,
            _ => (format!("{program}.in{number}"), ""),
        };
        _ = writeln!(
            text,
            "[[links]]\nfrom = '{from}'\nto = '{to}'\ntype = 'i32'\n{keys}"
        );
    }
    text
}

/// `FIELDSPAN_PLANTS=1000` asks for that many. With `--nocapture` it tells how tight the bounds are.
#[test]
fn no_latency_of_a_random_plant_exceeds_its_bound() {
    let count = fieldspan_rigs::setting("FIELDSPAN_PLANTS", 12) as usize;
    let (module, mut ratios) = (plants::module(), Vec::new());
    let (mut simulated, mut refused, mut unbounded) = (0, 0, 0);
    for seed in 0.. {
        if simulated == count {
            break;
        }
        let text = plant(seed);
        let plant = Plant::parse("test", &text, |_| Ok(module.clone().into())).unwrap();
        let build = match link(&plant) {
            Ok(build) => build,
            Err(error) => {
                assert!(error.message.contains("overloaded"), "{error}\n{text}");
                refused += 1;
                continue;
            }
        };
        let bounds = build.links.iter().map(|it| it.latency.bound());
        let Some(bounds) = bounds.collect::<Option<Vec<_>>>() else {
            unbounded += 1;
            continue;
        };
        simulated += 1;
        let sim = &mut Simulation::new(build).unwrap();
        let runs = |sim: &Simulation| sim.members().iter().all(|it| it.status.is_operational());
        assert!(sim.run_until(ms(10_000), runs), "seed {seed}\n{text}");
        sim.run_for(ms(250));
        let report = trial(sim, 2500, &[]);
        assert_all_well(&report);
        for (link, bound) in report.links.iter().zip(bounds) {
            let seen = link.worst_latency.unwrap();
            assert!(seen <= bound, "seed {seed}, {bound:?}: {link:?}\n{text}");
            ratios.push(seen.div_duration_f64(bound));
        }
    }
    ratios.sort_by(f64::total_cmp);
    let [least, low, median, high, most] =
        [0, 10, 50, 90, 100].map(|percent| ratios[(ratios.len() - 1) * percent / 100]);
    println!(
        "{simulated} plants, {} links; {refused} more overloaded, {unbounded} more without a bound\n\
         seen / bound: least {least:.2}, 10 % {low:.2}, median {median:.2}, 90 % {high:.2}, most {most:.3}",
        ratios.len()
    );
    assert!(median > 0.2 && refused + unbounded < simulated);
}

/// With the least inhibit times that their loads allow, these plants have no bounds.
#[test]
fn inhibit_times_are_long_enough_for_bridged_buses_to_have_a_bound() {
    for text in [
        include_str!("busy-bridges/1.toml"),
        include_str!("busy-bridges/2.toml"),
        include_str!("busy-bridges/3.toml"),
    ] {
        let plant = Plant::parse("test", text, |_| Ok(plants::module().into()));
        let build = link(&plant.unwrap()).unwrap();
        assert!(build.links.iter().all(|it| it.latency.bound().is_some()));
    }
}
