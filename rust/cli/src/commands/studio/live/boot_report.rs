//! Asks a gateway that manages a CANopen network why its nodes have not booted.

use fieldspan_canopen::{BootFailure, UpdateStep};
use fieldspan_od::{Abort, Address, DataType};
use miette::{Result, miette};
use serde_json::{Map, Value, json};

use crate::online::{Client, Member, Site, Target};

const ACTIVE_MANAGER: Address = Address::new(0x2400, 2);
const LETTER: u16 = 0x2401;
/// The entry, the expected value, the actual value and the abort code.
const DETAILS: [u16; 4] = [0x2403, 0x2404, 0x2405, 0x2406];

pub fn read(client: &mut Client, site: &Site) -> Result<Value> {
    let plant = &site.build.plant;
    let mut managers = plant.ports_within(site.network).filter(|it| it.1.manager);
    let ask = |it: (_, &fieldspan_plant::plant::Port)| {
        let active = client.read_number(
            Target::local(it.1.node),
            ACTIVE_MANAGER,
            DataType::UNSIGNED8,
        );
        active
            .ok()
            .map(|active| if active == 0 { it.1.node } else { active as u8 })
    };
    let manager = (site
        .own()
        .protocol
        .is_can()
        .then(|| managers.find_map(ask))
        .flatten())
    .ok_or_else(|| {
        miette!(
            "no gateway answers as the CANopen manager of `{}`",
            site.own().name
        )
    })?;
    let (mut faults, mut lines) = (Map::new(), Vec::new());
    for Member { name, node, .. } in Member::all(plant, site.network) {
        let mut read = |index, data_type| {
            client.read_number(Target::local(manager), Address::new(index, node), data_type)
        };
        let letter = read(LETTER, DataType::UNSIGNED8)? as u8;
        if letter == 0 {
            continue;
        }
        let mut details = [0; 4];
        for (detail, index) in details.iter_mut().zip(DETAILS) {
            *detail = read(index, DataType::UNSIGNED32)? as u32;
        }
        if let Some(failure) = failure(letter, details) {
            lines.push(format!("{name} (node {node}) {failure}"));
            faults.insert(node.to_string(), format!("node {node} {failure}").into());
        }
    }
    if lines.is_empty() {
        lines.push(format!(
            "the manager, node {manager}, reports no boot failure"
        ));
    }
    Ok(json!({ "text": lines.join("\n"), "faults": faults }))
}

/// Rebuilds a failure from the manager's dictionary entries, to show it with the core's text.
fn failure(letter: u8, [entry, expected, actual, abort]: [u32; 4]) -> Option<BootFailure> {
    use UpdateStep::*;
    let (address, step) = Address::from_mapping(entry);
    let (actual, abort) = (
        if abort == 0 {
            Ok(actual)
        } else {
            Err(Abort(abort))
        },
        Abort(abort),
    );
    let steps = [
        FindImage,
        Stop,
        Clear,
        Download,
        Interrupted,
        Flash,
        Verify,
        Start,
        GivenUp,
    ];
    Some(match (letter, actual) {
        (b'B', _) => BootFailure::NoAnswer(abort),
        (b'C' | b'D' | b'M'..=b'O', Ok(actual)) => BootFailure::WrongIdentity {
            address,
            expected,
            actual,
        },
        (b'C' | b'D' | b'M'..=b'O', _) => BootFailure::IdentityUnreadable { address, abort },
        (b'E' | b'F', _) => BootFailure::StateUnknown {
            by_heartbeat: letter == b'E',
        },
        (b'G', _) => BootFailure::NoExpectedSoftware,
        (b'H', _) => BootFailure::WrongSoftware { expected, actual },
        (b'I', _) => BootFailure::UpdateFailed {
            step: steps.into_iter().find(|&it| it as u8 == step)?,
            address,
            expected,
            actual,
        },
        (b'J', _) => BootFailure::ConfigurationRefused { address, abort },
        (b'K', _) => BootFailure::NoErrorControl,
        _ => return None,
    })
}
