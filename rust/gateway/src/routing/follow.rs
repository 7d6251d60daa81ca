//! A sub-system that runs while another network does.

use fieldspan_od::{Instant, PortId, PortSet};

use super::objects::{FOLLOW, remote};
use super::{TICK, directions, port_on, value};
use crate::ports::{Context, Ports};

/// Starts and halts the sub-systems, of which `started` run. Returns when to look again.
pub(crate) fn follow(started: &mut PortSet, ports: &mut Ports, cx: &mut Context<'_>) -> Instant {
    let mut deadline = Instant::NEVER;
    for port in ports.all() {
        let (dictionaries, number) = (ports.dictionaries(), port.index() as u8);
        let leader = port_on(dictionaries, value(dictionaries, number, FOLLOW) as u8);
        // These are NMT commands from the other network, so its rights apply.
        let may_lead =
            |&it: &u8| it != number && directions::rights(it, ports.core()) == remote::WRITE;
        let Some(leader) = leader
            .filter(may_lead)
            .and_then(|it| PortId::new(it.into()))
        else {
            continue;
        };
        let runs = ports.is_operational(leader);
        if runs == started.contains(port) {
            continue;
        } else if !ports.run_network(port, runs, cx) {
            deadline = cx.now + TICK;
        } else if !started.remove(port) {
            started.insert(port);
        }
    }
    deadline
}
