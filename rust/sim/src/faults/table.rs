//! The table of what each output does at each fault, with like rows folded into one.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{Fault, FaultReport, FaultResult};
use crate::{Outcome, Reaction, Window};

/// Outputs that do the same at one fault, or at one kind of fault.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Row<'a> {
    pub faults: Vec<&'a Fault>,
    /// Empty if all outputs go on following their sources.
    pub outputs: Vec<&'a str>,
    /// With the longest of their times, and the first of their failures.
    pub outcome: Outcome,
    /// The longest.
    pub recovery: Option<Duration>,
}

impl Row<'_> {
    fn is_like(&self, other: &Self) -> bool {
        let [one, two] = [self, other].map(|it| {
            let kinds: Vec<_> = it.outcome.reactions.iter().map(|it| it.0).collect();
            let (fault, is_wrong) = (it.faults[0], it.outcome.wrong.is_some());
            (
                fault.subject,
                fault.kind,
                kinds,
                &it.outcome.windows,
                is_wrong,
                it.outputs.is_empty(),
            )
        });
        one == two
    }

    /// Such as `stops 502 ms, on_loss 830 ms`.
    pub fn behaviour(&self) -> String {
        let reactions = self.outcome.reactions.iter().map(|(it, time)| match it {
            Reaction::Holds => it.name().to_owned(),
            _ => format!("{} {} ms", it.name(), time.as_micros().div_ceil(1000)),
        });
        let windows = (self.outcome.windows.iter()).map(|it| format!("WINDOW {}", it.name()));
        let wrong = self.outcome.wrong.iter().map(|why| format!("WRONG: {why}"));
        let parts: Vec<_> = reactions.chain(windows).chain(wrong).collect();
        match parts.is_empty() {
            true => "follows".to_owned(),
            false => parts.join(", "),
        }
    }
}

fn fold<'a>(rows: impl Iterator<Item = Row<'a>>) -> Vec<Row<'a>> {
    let mut folded: Vec<Row> = Vec::new();
    for row in rows {
        let Some(like) = folded.iter_mut().find(|it| it.is_like(&row)) else {
            folded.push(row);
            continue;
        };
        for (longest, other) in like.outcome.reactions.iter_mut().zip(row.outcome.reactions) {
            longest.1 = longest.1.max(other.1);
        }
        like.recovery = like.recovery.max(row.recovery);
        like.outputs.extend(row.outputs);
        like.faults.extend(row.faults);
        like.faults.dedup();
    }
    for row in &mut folded {
        let mut seen = BTreeSet::new();
        row.outputs.retain(|&it| seen.insert(it));
    }
    folded
}

impl FaultResult {
    pub fn rows(&self) -> Vec<Row<'_>> {
        let row = |outputs, outcome| Row {
            faults: vec![&self.fault],
            outputs,
            outcome,
            recovery: self.recovery,
        };
        let mut rows = fold((self.outputs.iter()).map(|(name, it)| row(vec![name], it.clone())));
        if rows.is_empty() || self.problem.is_some() {
            let outcome = Outcome {
                wrong: self.problem.clone(),
                ..Outcome::default()
            };
            rows.push(row(Vec::new(), outcome));
        }
        rows
    }
}

impl FaultReport {
    /// The rows of all faults. If they are more than `most`, those of one kind of fault are folded.
    pub fn rows(&self, most: usize) -> Vec<Row<'_>> {
        let mut rows: Vec<_> = self.results.iter().flat_map(FaultResult::rows).collect();
        if rows.len() > most {
            rows = fold(rows.into_iter());
            rows.sort_by_key(|it| (it.faults[0].subject, it.faults[0].kind));
        }
        rows
    }

    /// Those that any fault has opened.
    pub fn windows(&self) -> BTreeSet<Window> {
        let outputs = self.results.iter().flat_map(|it| &it.outputs);
        outputs
            .flat_map(|it| it.1.windows.iter().copied())
            .collect()
    }
}
