//! A sub-system that runs while another network does.

use fieldspan_od::{Duration, Instant, PortId, PortSet};

use super::objects::{FOLLOW, remote};
use super::{directions, port_on, value};
use crate::ports::{Context, Ports};

/// How soon a manager that was not ready is asked again.
const RETRY: Duration = Duration::from_millis(20);

/// Starts and halts the sub-systems, of which `started` run. Returns when to look again.
pub(crate) fn follow(started: &mut PortSet, ports: &mut Ports, cx: &mut Context<'_>) -> Instant {
    let mut deadline = Instant::NEVER;
    for port in ports.all() {
        let dictionaries = ports.dictionaries();
        let leader = port_on(dictionaries, value(dictionaries, port, FOLLOW) as u8);
        // These are NMT commands from the other network, so its rights apply.
        let may_lead = |&it: &PortId| {
            it != port && directions::rights(Some(it), ports.core()) == remote::WRITE
        };
        let Some(leader) = leader.filter(may_lead) else {
            continue;
        };
        let runs = ports.is_operational(leader);
        if runs == started.contains(port) {
            continue;
        } else if !ports.run_network(port, runs, cx) {
            deadline = cx.now + RETRY;
        } else if !started.remove(port) {
            started.insert(port);
        }
    }
    deadline
}
