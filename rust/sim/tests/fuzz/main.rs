//! Seeded fuzzing of the parsers and of running gateways. docs/testing.md has the long form.

mod edges;
mod files;
mod frames;
mod net;
mod rules;
mod running;

use std::panic::{AssertUnwindSafe, catch_unwind};

use fieldspan_rigs::{Random, setting};

/// Runs `quick` times `FIELDSPAN_FUZZ` seeds, from `FIELDSPAN_SEED` on. Returns how many that were.
fn for_seeds(quick: u64, mut case: impl FnMut(&mut Random)) -> u64 {
    let first = setting("FIELDSPAN_SEED", 0);
    let count = (quick * setting("FIELDSPAN_FUZZ", 1)).max(1);
    let fails =
        |&seed: &u64| catch_unwind(AssertUnwindSafe(|| case(&mut Random::new(seed)))).is_err();
    let failed: Vec<u64> = (first..first + count).filter(fails).take(8).collect();
    assert!(
        failed.is_empty(),
        "repeat with FIELDSPAN_FUZZ=0 and FIELDSPAN_SEED out of {failed:?}"
    );
    count
}
