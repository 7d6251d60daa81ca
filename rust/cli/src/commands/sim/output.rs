//! The events and results of a simulation, as tables and as JSON.

use std::time::Duration;

use fieldspan_sim::{Report, Simulation, Verdict};
use serde_json::{Value, json};

use crate::table::table;

const SHOWN_EVENTS: usize = 200;

fn load_percent(sim: &Simulation, network: usize) -> f64 {
    (100.0 * sim.traffic(network).busy.div_duration_f64(sim.now())).min(100.0)
}

pub fn millis(time: Duration) -> f64 {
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

pub fn print_events(sim: &Simulation) {
    let events = &sim.lines()[..sim.lines().len().min(SHOWN_EVENTS)];
    let rows = events.iter().map(|line| {
        let name = sim.members()[line.member].name.clone();
        [
            format!("{:9.4} s", line.time.as_secs_f64()),
            name,
            line.to_string(),
        ]
    });
    print_table(["       Time", "Node", "Event"], rows);
    if let more @ 1.. = sim.lines().len() - events.len() {
        println!("{more} more events are left out; --json has them all.\n");
    }
}

pub fn print_results(sim: &Simulation, report: &Report) {
    let networks = &sim.build().plant.networks;
    let shown =
        |time: Option<Duration>| time.map_or("-".to_owned(), |it| format!("{:.1} ms", millis(it)));
    let nodes = sim
        .members()
        .iter()
        .zip(&report.nodes)
        .map(|(member, node)| {
            let result = match (&node.problem, node.required) {
                (None, _) if member.status.is_operational() => "ok".to_owned(),
                (None, _) => "ok: has stopped without its gateway".to_owned(),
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
    let rows: Vec<_> = rows.collect();
    if !rows.is_empty() {
        println!("{}", table(head, &rows));
    }
}

pub fn to_json(sim: &Simulation, report: &Report) -> Value {
    let networks = &sim.build().plant.networks;
    let events = sim.lines().iter().map(|it| {
        json!({
            "time_ms": millis(it.time),
            "node": sim.members()[it.member].name,
            "event": it.to_string(),
            "fault": it.is_fault(),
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
