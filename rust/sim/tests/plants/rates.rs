//! Sources that change far more often than their bus could tell.

use std::fmt::Write;
use std::time::Duration;

use crate::{ms, parse};

#[test]
fn moving_drives_and_a_fast_plc_stay_within_the_peak_load_and_the_bounds() {
    let mut text = "format = 1
        networks.line = { id = 1, protocol = 'canopen', bitrate = 1_000_000 }
        networks.cell = { id = 2, protocol = 'canopen', bitrate = 125_000 }
        gateways.gw.ports = { line.node = 10, cell = { node = 127, manager = true } }
        devices.plc = { network = 'line', node = 1, heartbeat = '100ms' }\n"
        .to_owned();
    let (mut links, mut ends) = (String::new(), Vec::new());
    for n in 1..=4 {
        _ = writeln!(
            text,
            "devices.d{n} = {{ network = 'cell', node = {n}, file = 'drive.eds' }}"
        );
        ends.push([format!("d{n}.6064:00"), format!("plc.at{n}")]);
    }
    ends.push(["plc.speed".into(), "d1.60FF:00".into()]);
    for [from, to] in &ends {
        _ = write!(links, "{{ from = '{from}', to = '{to}' }},");
    }
    let sim = &mut parse(&format!("{text}links = [{links}]"));
    sim.run_for(ms(2000));

    let (before, step) = (sim.traffic(1).busy, Duration::from_micros(500));
    let bounds = sim.build().links.iter().map(|it| it.latency.bound());
    let bounds: Vec<Duration> = bounds.map(Option::unwrap).collect();
    for value in 1..=2000 {
        for [from, _] in &ends {
            sim.force(from, value).unwrap();
        }
        sim.run_for(step);
        for ([_, to], &bound) in ends.iter().zip(&bounds) {
            let age = step * (value - sim.read(to).unwrap()) as u32;
            assert!(age <= bound, "{to} is {age:?} old, beyond {bound:?}");
        }
    }
    let load = (sim.traffic(1).busy - before).as_secs_f64();
    let peak = sim.build().networks[1].load.peak;
    assert!(0.7 * peak < load && load <= peak, "{load} of {peak}");
}
