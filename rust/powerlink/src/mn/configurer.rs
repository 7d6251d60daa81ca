//! The configuration manager: one node at a time, it writes a concise DCF or compares what is there.

use fieldspan_od::concise::{self, ConciseDcf, Record};
use fieldspan_od::{Abort, Address, Dictionary, Phase, Pipe, Refusal, Size, bits};

use super::comparison::{self, Difference};
use super::peer::{Comparison, Download, NO_COMMAND, Peer, Step};
use super::{Context, Failure, Finding, Manager, ManagerEvent, objects};
use crate::Command;
use crate::cn::Host;
use crate::sdo::Handle;

const STORE: Address = Address::new(0x1010, 1);
const RESTORE: Address = Address::new(0x1011, 1);

/// A download is `Restore`, `ValuesOnLoss`, `Record` and `Store`. A comparison is `Expected`, after
/// `ValuesOnLoss` and `Written` if there has been no download.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Task {
    Restore,
    /// They go first, so that a node which is never started has them too.
    ValuesOnLoss,
    Record,
    Store,
    /// Reads back the PDOs of the concise DCF.
    Written,
    /// Reads the entries of 2420h.
    Expected,
}

enum Outcome {
    Restored,
    Complete,
    Compared,
    /// Its stamp has promised more than it has, or than it can show.
    Outdated,
    Failed(Refusal, Option<Finding>),
}

pub struct Configurer {
    /// 0 while idle.
    node: u8,
    client: Handle,
    task: Task,
    compares: bool,
    /// Where the record that is being written or read starts.
    position: u32,
    revision: u32,
}

impl Configurer {
    pub const IDLE: Self = Self {
        node: 0,
        client: Handle(0),
        task: Task::Restore,
        compares: false,
        position: 0,
        revision: 0,
    };

    pub fn stop(&mut self, cx: &mut Context<impl Host>) {
        if core::mem::take(&mut self.node) != 0 {
            cx.sdo.release(self.client);
        }
    }

    fn begin(&mut self, task: Task) {
        (self.task, self.position) = (task, ConciseDcf::FIRST as u32);
    }

    fn list<'a>(&self, dictionary: &'a impl Dictionary) -> &'a [u8] {
        let index = match self.task {
            Task::ValuesOnLoss => objects::VALUES_ON_LOSS,
            Task::Expected => objects::EXPECTED_PDOS,
            _ => objects::CONCISE_DCF,
        };
        dictionary.bytes(Address::new(index, self.node))
    }

    fn record<'a>(&self, dictionary: &'a impl Dictionary) -> Option<Record<'a>> {
        concise::record_at(self.list(dictionary), self.position as usize)
    }

    /// Keeps the client busy until there is an outcome.
    fn run(&mut self, cx: &mut Context<impl Host>) -> Option<Outcome> {
        let address = Address::new(objects::CONCISE_DCF, self.node);
        if cx.host.dictionary().revision(address) != self.revision {
            let abort = Abort::DEVICE_STATE;
            let refusal = Refusal { address, abort };
            return Some(Outcome::Failed(refusal, None));
        }
        let pipe = cx.sdo.request(self.client)?.pipe();
        let answer = match pipe.phase() {
            Phase::Idle => None,
            Phase::Requested | Phase::Open => return self.transfer(pipe, cx.host.dictionary()),
            Phase::Done => Some(Ok(pipe.data())),
            Phase::Aborted(abort) => Some(Err(abort)),
        };
        answer
            .and_then(|answer| self.conclude(answer, cx.host))
            .or_else(|| self.choose(cx.host.dictionary()))
            .or_else(|| self.transfer(pipe, cx.host.dictionary()))
    }

    /// Takes the answer to a transfer.
    fn conclude(&mut self, answer: Result<&[u8], Abort>, host: &mut impl Host) -> Option<Outcome> {
        match (self.task, answer) {
            (Task::Restore, Ok(_)) => return Some(Outcome::Restored),
            // A node need not be able to store anything.
            (Task::Restore, Err(_)) => {
                self.begin(Task::ValuesOnLoss);
                return None;
            }
            (Task::Store, _) => return Some(Outcome::Complete),
            _ => {}
        }
        let record = self.record(host.dictionary())?;
        let (node, address) = (self.node, record.address);
        self.position = record.end as u32;
        let abort = match (self.task, answer) {
            (Task::Written | Task::Expected, Ok(answer)) => {
                let difference = Difference::between(&record, answer)?;
                if self.task == Task::Written {
                    host.notify_finding(Finding::NodeOutdated { node, difference });
                    return Some(Outcome::Outdated);
                } else if difference.actual != 0 || comparison::describes_pdo(address) {
                    let finding = Finding::WrongPdo { node, difference };
                    return Some(Outcome::Failed(difference.refusal(), Some(finding)));
                }
                // A checksum of 0 states nothing.
                Abort::NO_DATA
            }
            (_, Ok(_)) => return None,
            (_, Err(abort)) => abort,
        };
        let refusal = Refusal { address, abort };
        let finding = match self.task {
            Task::Record if (1..=8).contains(&record.data.len()) => {
                let value = bits::from_le(record.data);
                let finding = Finding::ValueRefused {
                    node,
                    refusal,
                    value,
                };
                return Some(Outcome::Failed(refusal, Some(finding)));
            }
            Task::Record => return Some(Outcome::Failed(refusal, None)),
            Task::Written => return Some(Outcome::Outdated),
            Task::Expected => Finding::NodeUnchecked { node, refusal },
            _ => Finding::ValueOnLossRefused { node, refusal },
        };
        host.notify_finding(finding);
        // A node with no SDO server must not cost a timeout for each entry.
        if abort == Abort::TIMEOUT {
            self.position = u32::MAX;
        }
        None
    }

    /// Moves on to the next transfer, if there is one.
    fn choose(&mut self, dictionary: &impl Dictionary) -> Option<Outcome> {
        loop {
            match (self.task, self.record(dictionary)) {
                (Task::Written, Some(record))
                    if !comparison::is_relied_on(&record, self.list(dictionary)) =>
                {
                    self.position = record.end as u32;
                }
                (Task::Restore | Task::Store, _) | (_, Some(_)) => return None,
                (Task::ValuesOnLoss, None) if self.compares => self.begin(Task::Written),
                (Task::ValuesOnLoss, None) => self.begin(Task::Record),
                (Task::Written, None) => self.begin(Task::Expected),
                (Task::Expected, None) => return Some(Outcome::Compared),
                // Without a stamp, the next boot could not tell what the node has stored.
                (Task::Record, None) if !objects::is_stamped(self.node, dictionary) => {
                    return Some(Outcome::Complete);
                }
                (Task::Record, None) => self.task = Task::Store,
            }
        }
    }

    /// Starts the transfer, or goes on with it.
    fn transfer(&self, pipe: &mut Pipe, dictionary: &impl Dictionary) -> Option<Outcome> {
        let (address, data) = match self.task {
            Task::Restore => (RESTORE, b"load".as_slice()),
            Task::Store => (STORE, b"save".as_slice()),
            _ => self.record(dictionary).map(|it| (it.address, it.data))?,
        };
        if matches!(self.task, Task::Written | Task::Expected) {
            if !pipe.is_active() {
                pipe.request_read(address, None);
            } else if !pipe.data().is_empty() {
                // A number comes in one frame, and nobody would drain the pipe of more.
                pipe.abort(Abort::TOO_LONG);
            }
            return None;
        }
        if !pipe.is_active() {
            pipe.request_write(address, Size::Exact(data.len() as u32), None);
        }
        let rest = data.get(pipe.produced() as usize..)?;
        if !pipe.is_ended() && pipe.push(rest) == rest.len() {
            pipe.end();
        }
        None
    }
}

impl Peer {
    /// Whether a node with the right stamp has to pass the configuration manager all the same.
    pub(super) fn needs_comparing(&self, dictionary: &impl Dictionary) -> bool {
        let has = |index| !dictionary.bytes(Address::new(index, self.id)).is_empty();
        let is_kept = self.download != Download::Complete;
        self.comparison != Comparison::Passed
            && (has(objects::EXPECTED_PDOS)
                || is_kept && (has(objects::CONCISE_DCF) || has(objects::VALUES_ON_LOSS)))
    }
}

impl Manager {
    /// Follows up whatever the SDO client has achieved.
    pub fn configure_nodes(&mut self, cx: &mut Context<impl Host>) {
        if let Some(place) = self.place_of(self.configurer.node) {
            self.configure_node(place, cx);
        }
        if self.configurer.node == 0
            && let Some(place) = self.next_to_configure(cx)
        {
            self.configure_node(place, cx);
        }
    }

    fn next_to_configure(&mut self, cx: &mut Context<impl Host>) -> Option<usize> {
        let peers = self.peers.iter_mut().enumerate();
        let waiting = peers.filter(|(_, it)| {
            it.step == Step::Configuring
                && it.command == NO_COMMAND
                && !cx.sdo.has_client_for(it.id)
        });
        let (place, peer) = waiting.min_by_key(|(_, peer)| !peer.is_mandatory())?;
        let compares = peer.comparison == Comparison::Due;
        self.configurer = Configurer {
            node: peer.id,
            client: cx.sdo.open(peer.id)?,
            task: match (compares, peer.download) {
                (true, Download::Complete) => Task::Expected,
                (true, _) | (false, Download::Restored) => Task::ValuesOnLoss,
                (false, _) => Task::Restore,
            },
            compares,
            position: ConciseDcf::FIRST as u32,
            revision: cx
                .host
                .dictionary()
                .revision(Address::new(objects::CONCISE_DCF, peer.id)),
        };
        if !compares {
            peer.download = Download::Partial;
        }
        Some(place)
    }

    fn configure_node(&mut self, place: usize, cx: &mut Context<impl Host>) {
        let peer = self.peers.get_mut(place);
        let Some(peer) = peer.filter(|peer| peer.step == Step::Configuring) else {
            return self.configurer.stop(cx);
        };
        let Some(outcome) = self.configurer.run(cx) else {
            return;
        };
        self.configurer.stop(cx);
        match outcome {
            Outcome::Restored => {
                (peer.download, peer.command) = (Download::Restored, Command::RESET_NODE);
            }
            Outcome::Complete => {
                (peer.download, peer.command) = (Download::Complete, Command::RESET_CONFIGURATION);
                cx.notify(ManagerEvent::Configured { node: peer.id });
            }
            // Another IdentResponse shows that it has not lost its configuration meanwhile.
            Outcome::Compared => {
                (peer.step, peer.comparison) = (Step::Searching, Comparison::Passed);
                (peer.wake, peer.is_expected) = (cx.now, false);
            }
            Outcome::Outdated => peer.comparison = Comparison::None,
            Outcome::Failed(refusal, finding) => {
                // Its DCF is whole, and saving that at each new try would wear its flash out.
                if peer.comparison == Comparison::Due {
                    peer.download = Download::None;
                }
                self.fail_with(place, Failure::Refused(refusal), finding.as_ref(), cx);
            }
        }
    }
}
