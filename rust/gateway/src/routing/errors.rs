//! Error forwarding. The gateway keeps what is wrong, not a queue of messages, so a storm merges into
//! a few entries and "error gone" is never dropped.

use fieldspan_canopen::{Emergency, Event as CanEvent};
use fieldspan_od::capacity::{PORTS, REMOTE_ERRORS};
use fieldspan_od::route::MAX_HOPS;
use fieldspan_od::{
    Address, Dictionaries, Dictionary, Duration, Instant, PortDictionary, PortId, PortSet,
};
use fieldspan_powerlink::mn::ManagerEvent;
use fieldspan_powerlink::{ErrorEntry, ErrorMode, Event as PowerlinkEvent};
use heapless::Vec;

use super::objects::{self, Filter};
use super::{Change, RemoteError, is_gateway, network_of, value};
use crate::ports::Ports;

/// One node's errors must leave room for the others', and lasting ones for passing ones.
const LASTING_PER_NODE: usize = REMOTE_ERRORS.div_ceil(4);
const LASTING: usize = REMOTE_ERRORS - REMOTE_ERRORS / 4;
const PASSING_PER_NODE: usize = REMOTE_ERRORS.div_ceil(8);

#[derive(Clone, Copy)]
struct Known {
    error: RemoteError,
    /// Where it was heard, and from whom.
    port: PortId,
    sender: u8,
    is_lasting: bool,
    is_present: bool,
    /// The ports that have yet to be told, and those that show it as present.
    due: PortSet,
    shown: PortSet,
}

impl Known {
    fn is_about(&self, error: RemoteError) -> bool {
        let hops = self.error.hops;
        self.error == RemoteError { hops, ..error }
    }

    fn is_owed_to(&self, port: PortId) -> bool {
        self.due.contains(port) || !self.is_present && self.shown.contains(port)
    }
}

pub(crate) struct Errors {
    /// The one that has waited longest comes first.
    known: Vec<Known, REMOTE_ERRORS>,
    /// When each port may take its next message.
    free_at: [Instant; PORTS],
}

/// The first filter that matches decides. With none, it passes unless some filter names what passes.
fn passes(dictionaries: &Dictionaries, port: PortId, error: RemoteError) -> bool {
    let entry = |sub| dictionaries.entry(port.index(), Address::new(objects::ERROR_FILTERS, sub));
    let mut otherwise = true;
    for filter in (1..=objects::FILTERS).map_while(|sub| Filter::from_entry(entry(sub).ok()?.value))
    {
        if [0, error.network].contains(&filter.network)
            && [0, error.node].contains(&filter.node)
            && (filter.first_code..=filter.last_code).contains(&error.code)
        {
            return filter.passes;
        }
        otherwise &= !filter.passes;
    }
    otherwise
}

/// Adds one to a counter of each of these ports. With the store full it keeps its old value.
fn count(dictionaries: &mut Dictionaries, ports: PortSet, counter: Address) {
    for port in ports {
        let count = value(dictionaries, port, counter).saturating_add(1);
        _ = dictionaries.port(port.index()).set(counter, count.into());
    }
}

fn id_of(dictionary: &PortDictionary<'_>) -> PortId {
    PortId::new(dictionary.port).unwrap_or(PortId::FIRST)
}

impl Errors {
    pub const fn new() -> Self {
        Self {
            known: Vec::new(),
            free_at: [Instant::ZERO; PORTS],
        }
    }

    /// The port's node has forgotten its errors, so it is told again of those that last.
    pub fn note_reset(&mut self, dictionary: &mut PortDictionary<'_>) {
        let port = id_of(dictionary);
        for known in self.known.iter_mut().filter(|it| it.is_present) {
            if known.shown.remove(port) {
                known.due.insert(port);
            }
        }
        let own = dictionary.all.node(port.index());
        self.note(own, Report::Restarted, PortSet::EMPTY, dictionary);
    }

    fn clear(&mut self, port: PortId, matches: impl Fn(&Known) -> bool) {
        for known in self.known.iter_mut().filter(|it| it.port == port) {
            known.is_present &= !matches(known);
        }
    }

    /// The `bridged` ports hear each other's errors without it.
    fn raise(&mut self, mut heard: Known, bridged: PortSet, dictionaries: &mut Dictionaries) {
        let error = heard.error;
        let wants = |&port: &PortId| {
            port != heard.port
                && !(bridged.contains(port) && bridged.contains(heard.port))
                && value(dictionaries, port, objects::FORWARD_ERRORS) != 0
                && network_of(dictionaries, port) != error.network
                && passes(dictionaries, port, error)
        };
        (PortSet::ALL.filter(wants)).for_each(|port| heard.due.insert(port));
        if heard.due.is_empty() || error.hops > MAX_HOPS {
            return;
        }
        let tally = |of_node: bool, is_lasting| {
            let is_its =
                |it: &Known| (it.error.network, it.error.node) == (error.network, error.node);
            let all = self.known.iter();
            all.filter(|it| it.is_lasting == is_lasting && (!of_node || is_its(it)))
                .count()
        };
        let may_last = tally(true, true) < LASTING_PER_NODE && tally(false, true) < LASTING;
        let may_pass = tally(true, false) < PASSING_PER_NODE;
        let suppressed = match self.known.iter_mut().find(|it| it.is_about(error)) {
            // It has come a second way, round a ring of gateways.
            Some(known) if known.port != heard.port => PortSet::EMPTY,
            Some(known) => {
                known.is_lasting |= heard.is_lasting && may_last;
                known.is_present |= heard.is_lasting && known.is_lasting;
                let untold = core::mem::replace(&mut known.due, heard.due);
                PortSet::from_bits(heard.due.bits() & untold.bits())
            }
            None => {
                heard.is_lasting &= may_last;
                heard.is_present = heard.is_lasting;
                let is_kept = (heard.is_lasting || may_pass) && self.known.push(heard).is_ok();
                if is_kept { PortSet::EMPTY } else { heard.due }
            }
        };
        count(dictionaries, suppressed, objects::ERRORS_SUPPRESSED);
    }

    /// The next message for a port. Its entry goes to the back, so that none starves the others.
    fn take(&mut self, port: PortId) -> Option<(RemoteError, Change)> {
        let place = self.known.iter().position(|it| it.is_owed_to(port))?;
        let mut known = self.known.remove(place);
        let change = match (known.due.remove(port), known.shown.contains(port)) {
            (true, false) if known.is_lasting => Change::Raised,
            (true, _) => Change::Event,
            (false, _) => Change::Gone,
        };
        if change != Change::Event && !known.shown.remove(port) {
            known.shown.insert(port);
        }
        _ = self.known.push(known);
        Some((known.error, change))
    }
}

/// What a node on a port has said.
enum Report {
    Own(u16, Change),
    Forwarded(RemoteError, Change),
    /// None of its own errors is left.
    Well,
    /// It has started anew, and will repeat what still holds.
    Restarted,
}

/// Each `note` tells whether there may be something to forward.
impl Errors {
    pub fn note_canopen(
        &mut self,
        event: &CanEvent,
        bridged: PortSet,
        port: &mut PortDictionary<'_>,
    ) -> bool {
        let own = port.all.node(port.port);
        let (node, emergency) = match *event {
            CanEvent::Emergency { node, emergency } => (node, emergency),
            CanEvent::Error(emergency) if RemoteError::from_emergency(emergency).is_none() => {
                (own, emergency)
            }
            CanEvent::BootUp { node } => return self.note(node, Report::Restarted, bridged, port),
            _ => return false,
        };
        let is_gateway = node == own || is_gateway(port.all, id_of(port), node);
        // The errors that a gateway has forwarded keep its generic bit set.
        let register = emergency.register & !(u8::from(is_gateway) * Emergency::GENERIC);
        let report = match RemoteError::from_emergency(emergency).filter(|_| is_gateway) {
            Some((error, change)) => Report::Forwarded(error, change),
            None if emergency.code != 0 => Report::Own(emergency.code, Change::Raised),
            None if register == 0 => Report::Well,
            // It does not say which of its errors has gone.
            None => return false,
        };
        self.note(node, report, bridged, port)
    }

    pub fn note_powerlink(
        &mut self,
        event: &PowerlinkEvent,
        port: &mut PortDictionary<'_>,
    ) -> bool {
        let (node, report) = match *event {
            PowerlinkEvent::Manager(ManagerEvent::Identified { node }) => (node, Report::Restarted),
            PowerlinkEvent::Manager(ManagerEvent::NodeFailed { node, why }) => {
                (node, Report::Own(why.code(), Change::Raised))
            }
            PowerlinkEvent::Manager(ManagerEvent::NodeError { node, entry }) => {
                let forwarded = RemoteError::from_entry(entry);
                let report = match (forwarded, entry.mode()) {
                    (Some((error, change)), _) if is_gateway(port.all, id_of(port), node) => {
                        Report::Forwarded(error, change)
                    }
                    (_, ErrorMode::Active) => Report::Own(entry.code, Change::Raised),
                    (_, ErrorMode::Cleared) => Report::Own(entry.code, Change::Gone),
                    _ => Report::Own(entry.code, Change::Event),
                };
                (node, report)
            }
            _ => return false,
        };
        self.note(node, report, PortSet::EMPTY, port)
    }

    fn note(
        &mut self,
        sender: u8,
        report: Report,
        bridged: PortSet,
        from: &mut PortDictionary<'_>,
    ) -> bool {
        let port = id_of(from);
        let own = |code| RemoteError {
            network: network_of(from.all, port),
            node: sender,
            code,
            hops: 0,
        };
        let heard = match report {
            Report::Own(code, change) => Some((own(code), change)),
            Report::Forwarded(error, change) => Some((error, change)),
            Report::Well | Report::Restarted => {
                let is_whole = matches!(report, Report::Restarted);
                self.clear(port, |it| {
                    it.sender == sender && (is_whole || it.error.hops == 1)
                });
                None
            }
        };
        match heard {
            None => {}
            Some((error, Change::Gone)) => self.clear(port, |it| it.is_about(error)),
            Some((error, change)) => {
                let hops = error.hops + 1;
                let known = Known {
                    error: RemoteError { hops, ..error },
                    port,
                    sender,
                    is_lasting: change == Change::Raised,
                    is_present: false,
                    due: PortSet::EMPTY,
                    shown: PortSet::EMPTY,
                };
                self.raise(known, bridged, from.all);
            }
        }
        !self.known.is_empty()
    }

    /// The message that a port is to send now, if one waits and its interval has passed.
    pub fn next_message(
        &mut self,
        now: Instant,
        port: PortId,
        ports: &mut Ports,
    ) -> Option<ErrorEntry> {
        (now >= self.due_at(port, ports)?).then_some(())?;
        let dictionaries = ports.dictionaries_mut();
        let interval = value(dictionaries, port, objects::ERROR_INTERVAL_MILLIS);
        *self.free_at.get_mut(port.index())? = now + Duration::from_millis(interval.into());
        let (error, change) = self.take(port)?;
        count(dictionaries, PortSet::of(port), objects::ERRORS_FORWARDED);
        Some(error.to_entry(change))
    }

    /// Drops the errors that no port needs any more, and returns when the next message is due.
    pub fn end_turn(&mut self, ports: &Ports) -> Instant {
        self.known
            .retain(|it| it.is_present || !it.due.is_empty() || !it.shown.is_empty());
        let deadlines = ports.all().filter_map(|port| self.due_at(port, ports));
        deadlines.min().unwrap_or(Instant::NEVER)
    }

    fn due_at(&self, port: PortId, ports: &Ports) -> Option<Instant> {
        let waits = self.known.iter().any(|it| it.is_owed_to(port));
        (self.free_at.get(port.index()).copied()).filter(|_| waits && ports.communicates(port))
    }
}
