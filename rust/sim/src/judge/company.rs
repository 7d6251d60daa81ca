//! The held values that travel with others, so that their frame cannot wait for them.

use std::collections::{BTreeMap, BTreeSet};

use fieldspan_gateway::OnLoss;

use super::output::Output;
use crate::Simulation;

/// A gateway's port, and the PLC or further gateway that it sends to. A PRes goes to all.
fn hops(sim: &Simulation, output: &Output) -> Vec<(usize, Option<usize>)> {
    let members = sim.members();
    let hops = output.course.hops.windows(2).filter_map(|hop| {
        let (sender, receiver) = (&members[hop[0]], &members[hop[1]]);
        let is_can = sim.build().plant.networks[sender.network].protocol.is_can();
        let is_onward = sender.actor != receiver.actor && sim.file_of(hop[1]).is_none();
        // Between gateways on CAN a held value can have a PDO of its own.
        let is_shared = is_onward && !(is_can && receiver.is_port());
        (sender.is_port() && is_shared).then_some((hop[0], is_can.then_some(hop[1])))
    });
    hops.collect()
}

pub fn mark(sim: &Simulation, outputs: &mut [Output]) {
    let mut travellers = BTreeMap::<_, BTreeSet<_>>::new();
    for (output, link) in outputs.iter().zip(&sim.build().links) {
        for hop in hops(sim, output) {
            let kind = (link.from.device, link.on_loss == OnLoss::Hold);
            travellers.entry(hop).or_default().insert(kind);
        }
    }
    for output in outputs {
        output.has_company = hops(sim, output).iter().any(|it| travellers[it].len() > 1);
    }
}
