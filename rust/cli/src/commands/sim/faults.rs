//! `fieldspan sim --faults`: what each output does at each single fault.

use std::time::Duration;

use fieldspan_plant::Build;
use fieldspan_sim::{FaultReport, Row, Subject};
use serde_json::{Value, json};

use super::output::millis;
use crate::table::table;

/// A terminal gets like faults folded into one row if there would be more rows than this.
const MOST_ROWS: usize = 150;
const COLUMNS: [&str; 4] = ["Fault", "Runs again", "Outputs", "Do"];
const LEGEND: &str = "Times count from the start of the fault, and are the longest of a row. \
    Outputs that are not named go on following their sources. \
    \"Runs again\" counts from the end of the fault.";

fn some_of(names: &[&str], most: usize) -> String {
    match names.len() {
        0 => "all".to_owned(),
        count if count <= most => names.join(", "),
        count => format!("{} and {} more", names[0], count - 1),
    }
}

fn cells(row: &Row, most_names: usize) -> [String; 4] {
    let names: Vec<&str> = row.faults.iter().map(|it| &*it.name).collect();
    let fault = match row.faults[0].subject {
        Subject::Plant => row.faults[0].to_string(),
        _ => format!("{}: {}", some_of(&names, 1), row.faults[0].kind.name()),
    };
    let seconds = |it: Duration| format!("{:.1} s", it.as_secs_f64());
    [
        fault,
        row.recovery.map_or("-".to_owned(), seconds),
        some_of(&row.outputs, most_names),
        row.behaviour(),
    ]
}

fn notes(report: &FaultReport) -> Vec<String> {
    let windows = report.windows().into_iter();
    let windows = windows.map(|it| format!("WINDOW {}: {}", it.name(), it.explanation()));
    let word = match report.failures().is_empty() {
        true => "Passed",
        false => "Failed",
    };
    let summary = format!("{word} after {} trials.", report.results.len());
    let notes = [LEGEND.to_owned()].into_iter().chain(windows);
    notes.chain([summary]).collect()
}

pub fn print(report: &FaultReport) {
    let rows: Vec<_> = report
        .rows(MOST_ROWS)
        .iter()
        .map(|it| cells(it, 2))
        .collect();
    println!("{}", table(COLUMNS, &rows));
    println!("Each fault was tried by itself. --json and -o name every fault and output.");
    notes(report).iter().for_each(|it| println!("{it}"));
}

/// The page that `build` writes, with the table.
pub fn to_html(build: &Build, report: &FaultReport) -> String {
    let summary = report.rows(MOST_ROWS);
    let all = report.rows(usize::MAX);
    let whole = |rows: &[Row]| {
        rows.iter()
            .map(|it| cells(it, usize::MAX))
            .collect::<Vec<_>>()
    };
    if summary.len() == all.len() {
        return build.report_with_faults(&notes(report), COLUMNS, &whole(&all), &[]);
    }
    let subjects = all.chunk_by(|a, b| a.faults[0].name == b.faults[0].name);
    let details = subjects.filter(|it| it[0].faults[0].subject != Subject::Plant);
    let details: Vec<_> = details
        .map(|it| (&*it[0].faults[0].name, whole(it)))
        .collect();
    let summary: Vec<_> = summary.iter().map(|it| cells(it, 2)).collect();
    build.report_with_faults(&notes(report), COLUMNS, &summary, &details)
}

pub fn to_json(report: &FaultReport) -> Value {
    let faults = report.results.iter().map(|result| {
        let outputs = result.outputs.iter().map(|(name, outcome)| {
            let reactions = outcome.reactions.iter();
            let reactions =
                reactions.map(|(it, time)| json!({ "does": it.name(), "after_ms": millis(*time) }));
            json!({
                "output": name,
                "reactions": reactions.collect::<Value>(),
                "windows": outcome.windows.iter().map(|it| it.name()).collect::<Value>(),
                "wrong": outcome.wrong,
            })
        });
        let events = result.events.iter().map(
            |(time, node, event)| json!({ "time_ms": millis(*time), "node": node, "event": event }),
        );
        json!({
            "subject": result.fault.subject.name(),
            "name": result.fault.name,
            "fault": result.fault.kind.name(),
            "runs_again_ms": result.recovery.map(millis),
            "problem": result.problem,
            "outputs": outputs.collect::<Value>(),
            "events": events.collect::<Value>(),
        })
    });
    let failures = report.failures();
    json!({
        "passed": failures.is_empty(),
        "failures": failures,
        "faults": faults.collect::<Value>(),
    })
}
