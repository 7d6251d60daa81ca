//! The work that is done between frames.

use fieldspan_od::{Instant, role};

use crate::Io;
use crate::application::Interface;
use crate::lock::Locks;
use crate::ports::{Ports, coupling::Coupling, exit::Exit};
use crate::routing::Mailbox;
use crate::storage::Storage;

/// Enough for a responder to answer and come to rest. More is left to the next poll.
const TURNS: usize = 4;

/// What the ports' stacks leave for later.
#[repr(C)] // Small fields first, for short instructions.
pub(crate) struct Background {
    /// A deferred transfer has had a turn, or there is other work for the next poll.
    pub has_news: bool,
    pub locks: Locks,
    /// When storage, an exit or a node's fall wants its next turn. They change that only in a turn.
    deadline: Option<Instant>,
    pub exit: Exit,
    pub coupling: Coupling,
    pub routing: [Mailbox; role::ROUTING as usize],
    pub application: Interface,
    pub storage: [Storage; role::STORAGE as usize],
}

impl Background {
    pub const fn new() -> Self {
        Self {
            has_news: false,
            locks: Locks::NONE,
            deadline: None,
            exit: Exit::NONE,
            coupling: Coupling::new(),
            application: Interface::new(),
            routing: [const { Mailbox::new() }; _],
            storage: [const { Storage::new() }; role::STORAGE as usize],
        }
    }

    #[inline]
    pub fn next_deadline(&self) -> Instant {
        if self.has_news {
            return Instant::ZERO;
        }
        self.deadline
            .unwrap_or(Instant::NEVER)
            .min(self.coupling.next_deadline())
            .min(
                self.routing
                    .first()
                    .map_or(Instant::NEVER, Mailbox::next_deadline),
            )
            .min(self.application.command.next_deadline())
    }
}

impl Ports {
    /// Gives each responder of deferred transfers its turns.
    #[inline(never)]
    pub fn run_background(&mut self, now: Instant, io: &mut impl Io) {
        self.run_coupling(now, io);
        for _ in 0..TURNS {
            self.core.background.has_news = false;
            self.run_storage(now, io);
            self.run_command(now, io);
            self.run_routing(now, io);
            self.run_exit(now, io);
            if !self.core.background.has_news {
                break;
            }
        }
        let core = &mut self.core;
        if core.exchange.falls.deadline.is_some_and(|it| now >= it) {
            core.exchange.end_falls(now, &mut core.dictionaries);
            self.settle(now, io);
        }
        let (background, falls) = (&mut self.core.background, &self.core.exchange.falls);
        let storage = background.storage.first().and_then(Storage::next_deadline);
        let deadlines = [storage, background.exit.deadline, falls.deadline];
        background.deadline = deadlines.into_iter().flatten().min();
    }
}
