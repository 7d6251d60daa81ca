//! What the linker gives up, with a warning, before it refuses a plant.

use std::collections::BTreeSet;

use crate::build::Build;
use crate::diagnostic::{Problem, Result};
use crate::plant::Plant;

/// The terms of one attempt to link.
#[derive(Clone, Default)]
pub(super) struct Terms {
    /// The devices with `boot = false` whose PDOs the linker chooses all the same.
    pub remapped: BTreeSet<usize>,
    /// Whether an overload or a missed deadline is only a warning.
    pub is_lenient: bool,
    /// Without the precautions that cost time: receivers that wait for SYNC, inhibit times, and
    /// counting with the rates at which sources can really send.
    pub is_bare: bool,
    /// Whether a device's PDOs are too few to keep held values apart from those of other sources.
    pub is_tight: bool,
}

/// Links on the best terms that give a build.
pub(super) fn settle(plant: &Plant, link: impl Fn(&Terms) -> Result<Build>) -> Result<Build> {
    let mut terms = Terms::default();
    if let Ok(build) = link(&terms) {
        return Ok(build);
    }
    terms.is_tight = true;
    if let Ok(build) = link(&terms) {
        return Ok(build);
    }
    let devices = plant.devices.iter().enumerate();
    let unbooted = devices.filter(|(_, it)| it.file.is_some() && !it.boot.enabled);
    terms.remapped = unbooted.map(|(position, _)| position).collect();
    // A plant is not refused for our precautions, nor for the traffic of devices that it leaves alone.
    let bare = Terms {
        is_bare: true,
        ..terms.clone()
    };
    terms.is_lenient = link(&bare).is_ok();
    let mut build = link(&terms)?;

    let mut warnings = Vec::new();
    for position in terms.remapped.clone() {
        terms.remapped.remove(&position);
        match link(&terms) {
            Ok(better) => build = better,
            Err(reason) => {
                terms.remapped.insert(position);
                let device = &plant.devices[position];
                let message = format!(
                    "`{0}` has `boot = false`, but the PDOs of its file do not suit the plant: someone else has to write {0}.dcf to it",
                    device.name
                );
                let reason = reason.into_warning(&plant.source).message;
                let problem =
                    Problem::at(&device.span, message).help(format!("as it is, {reason}"));
                warnings.push(problem.into_warning(&plant.source));
            }
        }
    }
    build.warnings.extend(warnings);
    Ok(build)
}
