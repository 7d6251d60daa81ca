//! Remote access, NMT and errors across networks. docs/routing.md describes them.
//!
//! A routed transfer stays in the pipe of the server that received it. The router only lends it a
//! session, which holds the client for the next hop.

mod directions;
mod errors;
mod follow;
mod neighbours;
mod remote_error;
mod transfer;
mod window;

use fieldspan_canopen::{CanFrame, cob_id};
use fieldspan_od::capacity::{PORTS, TRANSFERS};
use fieldspan_od::route::WINDOW_DATA;
use fieldspan_od::{
    Abort, Address, Dictionaries, Duration, Instant, Phase, Pipe, Reset, Route, role,
};

use crate::io::{AnyIo, Offline};
pub use crate::objects::routing as objects;
use crate::ports::{APPLICATION, Caller, Core, Nodes, Ports};
use crate::{Gateway, Io};
use errors::Errors;
use neighbours::Neighbours;
pub use remote_error::{Change, REMOTE_ERROR, RemoteError};
use transfer::RoutedTransfer;
use window::Windows;

/// How soon the router notices what nobody tells it: a client that has left, a channel that is free.
const TICK: Duration = Duration::from_millis(20);

/// What the ports' stacks leave for the router.
#[repr(C)] // Small fields first, for short instructions.
pub(crate) struct Mailbox {
    /// These three have one bit for each port.
    asked: u8,
    restarted: u8,
    /// The sub-systems that have been started because the network that they follow runs.
    started: u8,
    state_changed: bool,
    deadline: Option<Instant>,
    errors: Errors,
}

impl Mailbox {
    pub const fn new() -> Self {
        Self {
            asked: 0,
            restarted: 0,
            started: 0,
            state_changed: false,
            deadline: None,
            errors: Errors::new(),
        }
    }

    #[inline]
    pub fn next_deadline(&self) -> Instant {
        self.deadline.unwrap_or(Instant::NEVER)
    }

    /// Whether the router answers a transfer with this entry of a port.
    pub fn takes(&mut self, port: usize, address: Address) -> bool {
        let takes = address.index == objects::WINDOW && address.sub != 0;
        self.asked |= u8::from(takes) << port;
        takes
    }

    pub fn note_reset(&mut self, port: usize, reset: Reset) {
        self.restarted |= u8::from(reset == Reset::Node) << port;
        self.started &= !(1 << port);
        self.errors.note_reset(port as u8);
        self.wake();
    }

    fn wake(&mut self) {
        (self.state_changed, self.deadline) = (true, Some(Instant::ZERO));
    }
}

#[repr(C)] // Small fields first, for short instructions.
pub(crate) struct Router {
    /// Whether any session is in use.
    is_busy: bool,
    /// Counts the sessions, so that two in a row are never taken for one.
    count: u8,
    windows: Windows,
    neighbours: Neighbours,
    sessions: [RoutedTransfer; TRANSFERS],
}

/// The rest of the gateway during one turn of the router.
struct Turn<'a, I> {
    now: Instant,
    core: &'a mut Core,
    nodes: Nodes<'a>,
    io: &'a mut I,
    /// One bit for each port whose servers have something new in their pipes.
    moved: u16,
}

fn value(dictionaries: &Dictionaries, port: u8, address: Address) -> u32 {
    let entry = dictionaries.entry(port.into(), address);
    entry.map_or(0, |entry| entry.value as u32)
}

fn network_of(dictionaries: &Dictionaries, port: u8) -> u8 {
    value(dictionaries, port, Address::new(crate::objects::PORT, 1)) as u8
}

fn port_on(dictionaries: &Dictionaries, network: u8) -> Option<u8> {
    all_ports().find(|&port| network != 0 && network_of(dictionaries, port) == network)
}

fn is_gateway(dictionaries: &Dictionaries, port: u8, node: u8) -> bool {
    let (address, bit) = objects::gateway_bit(node);
    value(dictionaries, port, address) & bit != 0
}

fn all_ports() -> core::ops::Range<u8> {
    0..PORTS as u8
}

/// Differs between two moments if either end has done something in between.
fn progress(pipe: &Pipe) -> (u32, u32, bool, Phase) {
    let moved = (pipe.produced(), pipe.consumed());
    (moved.0, moved.1, pipe.is_ended(), pipe.phase())
}

impl Router {
    pub const fn new() -> Self {
        Self {
            sessions: [const { RoutedTransfer::new() }; TRANSFERS],
            is_busy: false,
            count: 0,
            windows: Windows::new(),
            neighbours: Neighbours::new(),
        }
    }

    #[inline]
    pub fn is_busy(&self) -> bool {
        self.is_busy
    }

    /// Whether a session is the client of this node.
    pub fn speaks_to(&self, port: u8, node: u8) -> bool {
        self.sessions.iter().any(|it| it.speaks_to(port, node))
    }

    /// The pipe of a session whose target is the gateway's own node on `port`, and the session's count.
    pub fn own_transfer(&mut self, port: usize, session: usize) -> Option<(u8, &mut Pipe)> {
        self.sessions.get_mut(session)?.own_pipe(port)
    }

    /// `asked` has a bit for each port that may have a new request.
    fn run(&mut self, asked: u16, turn: &mut Turn<'_, impl Io>) -> Instant {
        // Sessions that are over make room first.
        self.advance(turn);
        let mut has_admitted = false;
        for port in (0..=APPLICATION).filter(|port| asked >> port & 1 != 0) {
            for slot in 0..u8::MAX {
                match self.attend(port, slot, turn) {
                    Some(is_new) => has_admitted |= is_new,
                    None => break,
                }
            }
        }
        if has_admitted {
            self.advance(turn);
        }
        let deadline = self
            .sessions
            .iter()
            .filter_map(RoutedTransfer::deadline)
            .min();
        self.is_busy = deadline.is_some();
        deadline.map_or(Instant::NEVER, |at| at.min(turn.now + TICK))
    }

    fn advance(&mut self, turn: &mut Turn<'_, impl Io>) {
        // The one that has waited longest for a busy controller comes first.
        let waits = |&number: &usize| {
            self.sessions
                .get(number)
                .and_then(RoutedTransfer::gives_up_at)
        };
        let first = (0..TRANSFERS).min_by_key(|number| waits(number).unwrap_or(Instant::NEVER));
        let first = first.unwrap_or(0);
        for number in (first..TRANSFERS).chain(0..first) {
            let wanted = self.sessions.get(number).and_then(RoutedTransfer::wanted);
            let is_free = wanted.is_some_and(|(port, node)| {
                !self.speaks_to(port, node) && !self.neighbours.has_client(turn.now, port, node)
            });
            if let Some(session) = self.sessions.get_mut(number) {
                session.advance(is_free, turn);
            }
        }
    }

    /// Looks at one server, and tells whether its transfer got a session. `None` if there is no such server.
    fn attend(&mut self, port: u8, slot: u8, turn: &mut Turn<'_, impl Io>) -> Option<bool> {
        let (caller, pipe) = turn.nodes.transfer(port, slot)?;
        let is_ours =
            pipe.is_routed() || pipe.is_deferred() && pipe.address().index == objects::WINDOW;
        if !is_ours || !pipe.is_active() || self.sessions.iter().any(|it| it.serves(caller)) {
            return Some(false);
        }
        let (core, before) = (&mut *turn.core, progress(pipe));
        let is_register = !pipe.is_routed() && pipe.address() != WINDOW_DATA;
        let outcome = match is_register {
            true => self.windows.answer(caller, pipe, &mut core.dictionaries),
            false => self.admit(turn.now, caller, pipe, core),
        };
        if let Err(abort) = outcome {
            pipe.abort(abort);
        }
        turn.moved |= u16::from(before != progress(pipe)) << port;
        Some(!is_register && outcome.is_ok())
    }

    fn admit(
        &mut self,
        now: Instant,
        caller: Caller,
        pipe: &mut Pipe,
        core: &mut Core,
    ) -> Result<(), Abort> {
        if !pipe.is_routed() {
            self.windows.aim(caller, pipe, &core.dictionaries)?;
        }
        let asked = pipe.route().ok_or(Abort::GENERAL)?;
        let hop = directions::find(caller, asked, core)?;
        directions::check_rights(caller.port, &hop, pipe, core)?;
        if self.sessions.iter().any(|it| it.has_passed(hop.route)) {
            return Err(Abort::ROUTING_LOOP);
        }
        let free = self.sessions.iter_mut().find(|it| it.deadline().is_none());
        self.count = self.count.wrapping_add(1);
        free.ok_or(Abort::NO_RESOURCE)?
            .open(now, caller, (asked, hop), self.count, pipe);
        Ok(())
    }
}

impl Ports {
    #[inline(never)]
    pub fn run_routing(&mut self, now: Instant, io: &mut impl Io) {
        let background = &mut self.core.background;
        let commands = background.application.command.is_routed();
        let Some(mailbox) = background.routing.first_mut() else {
            return;
        };
        let asked =
            u16::from(core::mem::take(&mut mailbox.asked)) | u16::from(commands) << APPLICATION;
        let restarted = core::mem::take(&mut mailbox.restarted);
        let is_due = mailbox.deadline.take().is_some();
        if asked == 0 && !is_due {
            return;
        }
        let mut deadline = self.forward_errors(now, io).min(self.follow(now, io));
        let moved = self.with_router(|router, core, nodes| {
            router.windows.forget(restarted);
            let mut turn = Turn {
                now,
                core,
                nodes,
                io,
                moved: 0,
            };
            deadline = deadline.min(router.run(asked, &mut turn));
            turn.moved
        });
        let moved = moved.unwrap_or(0);
        self.settle(now, io);
        for port in (0..PORTS).filter(|port| moved >> port & 1 != 0) {
            self.resume(now, port, io);
        }
        self.core.background.has_news |= moved != 0;
        for mailbox in &mut self.core.background.routing {
            mailbox.deadline =
                Some(deadline.min(mailbox.next_deadline())).filter(|&at| at != Instant::NEVER);
        }
    }

    /// Whether a frame could be a request or an answer on a default SDO channel.
    #[inline(always)]
    pub fn concerns_router(frame: &CanFrame) -> bool {
        role::ROUTING && frame.id.wrapping_sub(cob_id::SDO_RESPONSE.into()) < 0x100
    }

    #[inline(never)]
    pub fn show_router(&mut self, now: Instant, port: usize, frame: &CanFrame) {
        let (service, node) = cob_id::split(frame.id as u16);
        let (Some(own), true) = (self.can_node(port), frame.flags & CanFrame::REMOTE == 0) else {
            return;
        };
        let (port, is_fd, payload) = (port as u8, own.frame_flags() != 0, frame.payload());
        let is_answer = service == cob_id::SDO_RESPONSE;
        let matters = match is_fd {
            true => is_answer && payload.first() == Some(&own.id()),
            false => !frame.is_fd() && node != own.id(),
        };
        let Some(router) = self
            .router
            .first_mut()
            .filter(|_| matters && !frame.is_extended())
        else {
            return;
        };
        if !is_answer {
            router.neighbours.hear_client(now, port, node);
        }
        if router.is_busy {
            self.with_router(|router, core, mut nodes| {
                for session in &mut router.sessions {
                    let answer = is_answer.then_some(payload);
                    core.background.has_news |= session.hear(now, port, node, answer, &mut nodes);
                }
            });
        }
    }

    /// Ends every session without a frame, before another configuration is loaded.
    pub fn clear_routing(&mut self) {
        self.with_router(|router, core, nodes| {
            let mut turn = Turn {
                now: Instant::ZERO,
                core,
                nodes,
                io: &mut AnyIo(&mut Offline),
                moved: 0,
            };
            for session in &mut router.sessions {
                session.close(&mut turn);
            }
            (router.windows, router.neighbours) = (Windows::new(), Neighbours::new());
            router.is_busy = false;
        });
        self.core.background.routing.fill_with(Mailbox::new);
    }
}

impl Gateway {
    /// Sends the command that has just been requested to a node on any network, in place of its
    /// target's port and node. This gateway's `remote` does not bind its own application.
    pub fn route_command(&mut self, network: u8, node: u8) {
        let pipe = &mut self.ports.core.background.application.command.pipe;
        match role::ROUTING {
            true if pipe.phase() == Phase::Requested => pipe.set_route(Route::to(network, node)),
            true => {}
            false => pipe.abort(Abort::UNKNOWN_NETWORK),
        }
    }

    /// The routing sessions that are in use.
    pub fn routed_transfers(&self) -> usize {
        let sessions = self.ports.router.iter().flat_map(|it| &it.sessions);
        sessions.filter_map(RoutedTransfer::deadline).count()
    }
}
