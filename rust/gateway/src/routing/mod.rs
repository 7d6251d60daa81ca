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
    Abort, Address, Dictionaries, Duration, Instant, Phase, Pipe, PortDictionary, PortId, PortSet,
    Reset, role,
};

pub use crate::objects::routing as objects;
use crate::ports::{
    APPLICATION, Caller, Context, Core, Nodes, PortHost, Ports, Responder, offline,
};
use errors::Errors;
pub(crate) use follow::follow;
use neighbours::Neighbours;
pub use remote_error::{Change, REMOTE_ERROR, RemoteError};
use transfer::RoutedTransfer;
use window::Windows;

/// From this slot on, a [`Caller`] is a routed transfer whose target is the port's own node.
const FIRST_ROUTED: u8 = 0x80;
/// How soon the router notices what nobody tells it: a client that has left, a channel that is free.
const TICK: Duration = Duration::from_millis(20);

/// What has happened on the ports since the router's last turn. Each has one bit for each port.
#[derive(Clone, Copy)]
pub(crate) struct Requests {
    asked: u8,
    restarted: u8,
}

/// The part of routing that the ports' stacks call into.
#[repr(C)]
pub(crate) struct Inbox {
    requests: Requests,
    /// The sub-systems that have been started because the network that they follow runs.
    pub started: PortSet,
    pub errors: Errors,
}

impl Requests {
    const NONE: Self = Self {
        asked: 0,
        restarted: 0,
    };
}

impl Inbox {
    pub const fn new() -> Self {
        Self {
            requests: Requests::NONE,
            started: PortSet::EMPTY,
            errors: Errors::new(),
        }
    }

    pub fn note_request(&mut self, port: usize) {
        self.requests.asked |= 1 << port;
    }

    pub fn note_reset(&mut self, reset: Reset, port: &mut PortDictionary<'_>) {
        self.requests.restarted |= u8::from(reset == Reset::Node) << port.port;
        self.started = PortSet::from_bits(self.started.bits() & !(1 << port.port));
        self.errors.note_reset(port);
    }

    pub fn take_requests(&mut self) -> Requests {
        core::mem::replace(&mut self.requests, Requests::NONE)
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
struct Turn<'a, 'c> {
    now: Instant,
    core: &'a mut Core,
    nodes: Nodes<'a>,
    cx: &'a mut Context<'c>,
    /// The port and node whose default channel the application's command uses.
    commanded: Option<(u8, u8)>,
    /// One bit for each port whose servers have something new in their pipes.
    moved: u16,
    /// Bytes have gone to or from a next hop, so another turn may move more.
    has_carried: bool,
}

fn host<'a, 'c>(core: &'a mut Core, port: u8, cx: &'a mut Context<'c>) -> PortHost<'a, 'c> {
    core.host(PortId::new(port.into()).unwrap_or(PortId::FIRST), cx)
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

    pub fn transfers(&self) -> usize {
        self.sessions
            .iter()
            .filter_map(RoutedTransfer::deadline)
            .count()
    }

    /// As [`Ports::visit_deferred`], for the transfers whose target is the gateway itself.
    pub fn visit_deferred(&mut self, dictionaries: &mut Dictionaries, respond: Responder<'_>) {
        for (slot, session) in (FIRST_ROUTED..=u8::MAX).zip(&mut self.sessions) {
            if let Some((port, node, pipe)) = session.own_pipe()
                && pipe.is_deferred()
                && pipe.is_active()
                && !pipe.is_routed()
            {
                let serial = pipe.serial();
                respond(
                    dictionaries,
                    Caller {
                        port,
                        slot,
                        node,
                        serial,
                    },
                    pipe,
                );
            }
        }
    }

    /// `command` is the pipe of the application's command. Returns when to run again.
    pub fn run(
        &mut self,
        requests: Requests,
        command: &mut Pipe,
        commanded: Option<(u8, u8)>,
        ports: &mut Ports,
        cx: &mut Context<'_>,
    ) -> Instant {
        let commands = command.is_routed() && command.is_active();
        let asked = u16::from(requests.asked) | u16::from(commands) << APPLICATION;
        self.windows.forget(requests.restarted);
        let (deadline, moved, has_carried) = take_turn(command, commanded, ports, cx, |turn| {
            (self.serve(asked, turn), turn.moved, turn.has_carried)
        });
        ports.resume(PortSet::from_bits(moved as u8), cx);
        if moved != 0 || has_carried {
            Instant::ZERO
        } else {
            deadline
        }
    }

    /// `asked` has a bit for each port that may have a new request.
    fn serve(&mut self, asked: u16, turn: &mut Turn<'_, '_>) -> Instant {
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

    fn advance(&mut self, turn: &mut Turn<'_, '_>) {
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
    fn attend(&mut self, port: u8, slot: u8, turn: &mut Turn<'_, '_>) -> Option<bool> {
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

    /// Whether a frame could be a request or an answer on a default SDO channel.
    #[inline(always)]
    pub fn may_concern(frame: &CanFrame) -> bool {
        role::ROUTING && frame.id.wrapping_sub(cob_id::SDO_RESPONSE.into()) < 0x100
    }

    /// Tells whether the frame has moved a transfer.
    pub fn hear(
        &mut self,
        port: PortId,
        frame: &CanFrame,
        command: &mut Pipe,
        ports: &mut Ports,
        cx: &mut Context<'_>,
    ) -> bool {
        let (service, node) = cob_id::split(frame.id as u16);
        let is_sdo = Self::may_concern(frame) && !frame.is_remote() && !frame.is_extended();
        let Some(own) = ports.can(port).filter(|_| is_sdo) else {
            return false;
        };
        let (now, port, payload) = (cx.now, port.index() as u8, frame.payload());
        let is_answer = service == cob_id::SDO_RESPONSE;
        let matters = match own.frame_flags() {
            0 => !frame.is_fd() && node != own.id(),
            _ => is_answer && payload.first() == Some(&own.id()),
        };
        if matters && !is_answer {
            self.neighbours.hear_client(now, port, node);
        }
        matters
            && self.is_busy
            && ports.with_nodes(command, cx, |_, mut nodes, _| {
                let (sessions, answer) = (self.sessions.iter_mut(), is_answer.then_some(payload));
                sessions.fold(false, |moved, it| {
                    moved | it.hear(now, port, node, answer, &mut nodes)
                })
            })
    }

    /// Ends every session without a frame, before another configuration is loaded.
    pub fn clear(&mut self, command: &mut Pipe, ports: &mut Ports) {
        offline(|cx| {
            take_turn(command, None, ports, cx, |turn| {
                self.sessions.iter_mut().for_each(|it| it.close(turn));
            })
        });
        (self.windows, self.neighbours) = (Windows::new(), Neighbours::new());
        self.is_busy = false;
    }
}

fn take_turn<T>(
    command: &mut Pipe,
    commanded: Option<(u8, u8)>,
    ports: &mut Ports,
    cx: &mut Context<'_>,
    act: impl FnOnce(&mut Turn<'_, '_>) -> T,
) -> T {
    ports.with_nodes(command, cx, |core, nodes, cx| {
        act(&mut Turn {
            now: cx.now,
            core,
            nodes,
            cx,
            commanded,
            moved: 0,
            has_carried: false,
        })
    })
}
