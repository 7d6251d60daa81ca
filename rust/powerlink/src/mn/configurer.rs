//! The configuration manager: it writes each node's concise DCF, one node at a time.

use fieldspan_od::concise::{self, ConciseDcf};
use fieldspan_od::{Abort, Address, Dictionary, Phase, Refusal, Size};

use super::peer::{Download, NO_COMMAND, Step};
use super::{Context, Failure, Manager, ManagerEvent, objects};
use crate::Command;
use crate::cn::Host;
use crate::sdo::Handle;

const STORE: Address = Address::new(0x1010, 1);
const RESTORE: Address = Address::new(0x1011, 1);

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Task {
    Restore,
    Record,
    Store,
}

enum Outcome {
    Restored,
    Complete,
    Refused(Refusal),
}

pub struct Configurer {
    /// 0 while idle.
    node: u8,
    client: Handle,
    task: Task,
    /// Where the record that is being written starts.
    position: u32,
    revision: u32,
}

impl Configurer {
    pub const IDLE: Self = Self {
        node: 0,
        client: Handle(0),
        task: Task::Restore,
        position: 0,
        revision: 0,
    };

    pub fn stop(&mut self, cx: &mut Context<impl Host>) {
        if core::mem::take(&mut self.node) != 0 {
            cx.sdo.release(self.client);
        }
    }

    /// Keeps the client busy until there is an outcome.
    fn run(&mut self, cx: &mut Context<impl Host>) -> Option<Outcome> {
        let (dictionary, list) = (
            cx.host.dictionary(),
            Address::new(objects::CONCISE_DCF, self.node),
        );
        let refused = |address, abort| Some(Outcome::Refused(Refusal { address, abort }));
        if dictionary.revision(list) != self.revision {
            return refused(list, Abort::DEVICE_STATE);
        }
        let file = dictionary.bytes(list);
        let record = |position: u32| concise::record_at(file, position as usize);
        let pipe = cx.sdo.request(self.client)?.pipe();
        match (self.task, pipe.phase()) {
            (_, Phase::Idle | Phase::Requested | Phase::Open) => {}
            (Task::Restore, Phase::Done) => return Some(Outcome::Restored),
            // A node need not be able to store anything.
            (Task::Restore, _) => self.task = Task::Record,
            (Task::Store, _) => return Some(Outcome::Complete),
            (Task::Record, Phase::Aborted(abort)) => return refused(pipe.address(), abort),
            (Task::Record, Phase::Done) => self.position = record(self.position)?.end as u32,
        }
        let (address, data) = match (self.task, record(self.position)) {
            (Task::Restore, _) => (RESTORE, b"load".as_slice()),
            (Task::Record, Some(record)) => (record.address, record.data),
            // Without a stamp, the next boot could not tell what the node has stored.
            _ if [objects::EXPECTED_DATE, objects::EXPECTED_TIME]
                .iter()
                .all(|&stamp| dictionary.parameter(stamp, self.node) == 0) =>
            {
                return Some(Outcome::Complete);
            }
            _ => {
                self.task = Task::Store;
                (STORE, b"save".as_slice())
            }
        };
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
        self.configurer = Configurer {
            node: peer.id,
            client: cx.sdo.open(peer.id)?,
            task: match core::mem::replace(&mut peer.download, Download::Partial) {
                Download::Restored => Task::Record,
                _ => Task::Restore,
            },
            position: ConciseDcf::FIRST as u32,
            revision: cx
                .host
                .dictionary()
                .revision(Address::new(objects::CONCISE_DCF, peer.id)),
        };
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
            Outcome::Refused(refusal) => self.fail(place, Failure::Refused(refusal), cx),
        }
    }
}
