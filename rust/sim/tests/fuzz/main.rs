//! Seeded fuzzing of the parsers and of running gateways. docs/testing.md has the long form.

mod dice;
mod files;
#[allow(dead_code)]
#[path = "../../../gateway/tests/storage/flash.rs"]
mod flash;
mod frames;
mod net;
#[path = "../../../od/tests/support/random.rs"]
mod random;
mod rules;
mod running;

use std::panic::{AssertUnwindSafe, catch_unwind};

use dice::Dice;

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|it| it.parse().expect(name))
}

/// Runs `quick` times `FIELDSPAN_FUZZ` seeds, from `FIELDSPAN_SEED` on. Returns how many that were.
fn for_seeds(quick: u64, mut case: impl FnMut(&mut Dice)) -> u64 {
    let first = setting("FIELDSPAN_SEED").unwrap_or(0);
    let count = match setting("FIELDSPAN_FUZZ") {
        Some(0) => 1,
        factor => quick * factor.unwrap_or(1),
    };
    let fails =
        |&seed: &u64| catch_unwind(AssertUnwindSafe(|| case(&mut Dice::new(seed)))).is_err();
    let failed: Vec<u64> = (first..first + count).filter(fails).take(8).collect();
    assert!(
        failed.is_empty(),
        "repeat with FIELDSPAN_FUZZ=0 and FIELDSPAN_SEED out of {failed:?}"
    );
    count
}
