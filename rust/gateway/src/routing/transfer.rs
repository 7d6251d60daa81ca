//! One routed transfer: the client that carries it over the next hop, and the watch on that hop.

use fieldspan_canopen::{ClientChannel, Host, cob_id};
use fieldspan_od::route::GRACE;
use fieldspan_od::{Abort, Direction, Duration, Instant, Phase, Pipe, Route, Size};
use fieldspan_powerlink::sdo::Handle;

use super::directions::{self, Hop, Next};
use super::{Turn, host, progress};
use crate::ports::{Caller, Nodes, Notice};

/// Shorter writes are done before a block transfer has paid for its overhead.
const BLOCK_FROM: u32 = 128;
/// Above the USDO sessions of the gateway's manager and its client channels, and below the bridge's.
const FIRST_USDO_SESSION: u8 = 0x40;
/// How long a confirmed indication waits for its transfer.
const HOLD: Duration = Duration::from_micros(GRACE.as_micros() + 1_000_000);
/// Enough to move a whole POWERLINK segment through a [`Ferry`].
const TRIPS: usize = 10;

/// Carries the bytes between two stacks that cannot be borrowed together. It takes the room that
/// a CAN client would.
type Ferry = Pipe<[u8; 192]>;

#[repr(u8)]
enum Client {
    /// The session is free.
    None,
    Waiting,
    Can(ClientChannel),
    Powerlink(Handle, Ferry),
    Own(Ferry),
}

#[repr(C)] // Small fields first, for short instructions.
pub(super) struct RoutedTransfer {
    /// The route as it came.
    asked: Route,
    count: u8,
    is_indication: bool,
    is_confirmed: bool,
    /// A request or an answer has come since the last turn.
    is_new: bool,
    caller: Caller,
    hop: Hop,
    /// When it gives up, unless something moves.
    until: Instant,
    client: Client,
}

impl RoutedTransfer {
    pub const fn new() -> Self {
        Self {
            client: Client::None,
            caller: Caller {
                port: 0,
                slot: 0,
                node: 0,
                serial: 0,
            },
            asked: Route::to(0, 0),
            hop: Hop::NONE,
            count: 0,
            is_indication: false,
            is_confirmed: false,
            is_new: false,
            until: Instant::ZERO,
        }
    }

    pub fn open(
        &mut self,
        now: Instant,
        caller: Caller,
        (asked, hop): (Route, Hop),
        count: u8,
        pipe: &mut Pipe,
    ) {
        (self.client, self.asked, self.hop, self.count) = (Client::Waiting, asked, hop, count);
        self.begin(now, caller, pipe);
    }

    fn begin(&mut self, now: Instant, caller: Caller, pipe: &mut Pipe) {
        (self.caller, self.is_new, self.until) = (caller, true, now + self.timeout());
        (self.is_indication, self.is_confirmed) = (pipe.is_indication(), false);
        match self.hop.next {
            Next::FarGateway => pipe.set_route(self.hop.route),
            _ if self.is_indication => pipe.confirm_indication(),
            Next::NearGateway => pipe.set_route(self.hop.route),
            Next::Device | Next::Own => pipe.end_route(),
        }
    }

    pub fn close(&mut self, turn: &mut Turn<'_, '_>) {
        if let Client::Powerlink(handle, _) = self.client
            && let Some(node) = turn.nodes.powerlink(self.hop.port)
        {
            node.release_client(handle);
            turn.moved |= 1 << self.hop.port;
        }
        self.client = Client::None;
    }

    /// `None` if the session is free.
    pub fn deadline(&self) -> Option<Instant> {
        match &self.client {
            Client::None => None,
            Client::Can(channel) => Some(channel.deadline().min(self.until)),
            _ => Some(self.until),
        }
    }

    /// For a client on CAN.
    pub fn gives_up_at(&self) -> Option<Instant> {
        matches!(self.client, Client::Can(_)).then_some(self.until)
    }

    pub fn serves(&self, caller: Caller) -> bool {
        !matches!(self.client, Client::None) && self.caller == caller
    }

    pub fn speaks_to(&self, port: u8, node: u8) -> bool {
        matches!(self.client, Client::Can(_)) && (self.hop.port, self.hop.node) == (port, node)
    }

    /// The port and node that it waits to become the client of.
    pub fn wanted(&self) -> Option<(u8, u8)> {
        matches!(self.client, Client::Waiting).then_some((self.hop.port, self.hop.node))
    }

    /// Whether a request that would go on with this route has been here before.
    pub fn has_passed(&self, route: Route) -> bool {
        let hops = self.hop.route.hops;
        !matches!(self.client, Client::None)
            && self.hop.route == Route { hops, ..route }
            && route.hops >= hops + 2
    }

    /// The port, the count and the pipe of a transfer with the gateway itself.
    pub fn own_pipe(&mut self) -> Option<(u8, u8, &mut Pipe)> {
        match &mut self.client {
            Client::Own(ferry) => Some((self.hop.port, self.count, ferry)),
            _ => None,
        }
    }

    fn timeout(&self) -> Duration {
        Duration::from_millis(self.hop.timeout_millis.into())
    }

    /// The caller's pipe, while it holds this transfer.
    fn pipe<'a>(caller: Caller, nodes: &'a mut Nodes<'_>) -> Option<&'a mut Pipe> {
        let (present, pipe) = nodes.transfer(caller.port, caller.slot)?;
        (present == caller).then_some(pipe)
    }

    /// Takes a node's answer, or with `None` another client's request to that node.
    pub fn hear(
        &mut self,
        now: Instant,
        port: u8,
        node: u8,
        answer: Option<&[u8]>,
        nodes: &mut Nodes<'_>,
    ) -> bool {
        if !self.speaks_to(port, node) {
            return false;
        }
        let pipe = Self::pipe(self.caller, nodes);
        match (&mut self.client, answer, pipe) {
            (Client::Can(channel), Some(answer), Some(pipe)) => channel.receive(now, answer, pipe),
            (_, Some(_), _) => {}
            (client, None, pipe) => {
                // An abort of ours would end the other client's transfer.
                *client = Client::Waiting;
                pipe.into_iter()
                    .for_each(|pipe| pipe.abort(Abort::LOCAL_CONTROL));
            }
        }
        self.is_new = true;
        true
    }

    /// `is_free` says that no other client is at work on the next node's default channel.
    pub fn advance(&mut self, is_free: bool, turn: &mut Turn<'_, '_>) {
        if matches!(self.client, Client::None) {
            return;
        }
        let state =
            |caller, nodes: &mut Nodes<'_>| Self::pipe(caller, nodes).map(|it| progress(it));
        let before = state(self.caller, &mut turn.nodes);
        let has_heard = self.is_new;
        self.take_follow_up(turn);
        let outcome = self.carry(is_free, turn);
        let pipe = Self::pipe(self.caller, &mut turn.nodes);
        let is_active = pipe.is_some_and(|pipe| {
            if let Err(abort) = outcome {
                pipe.abort(abort);
            }
            if self.is_indication && !self.is_confirmed && pipe.phase() == Phase::Open {
                (self.is_confirmed, self.until) = (true, turn.now + HOLD);
            }
            pipe.is_active()
        });
        if has_heard || before != state(self.caller, &mut turn.nodes) {
            turn.moved |= 1 << self.caller.port;
        }
        self.is_new = false;
        let owes_frame = matches!(&self.client, Client::Can(channel) if !channel.is_idle());
        if outcome.is_err() || !is_active && !owes_frame {
            self.close(turn);
        }
    }

    /// The transfer that an indication has announced goes on in its session.
    fn take_follow_up(&mut self, turn: &mut Turn<'_, '_>) {
        let Caller {
            port,
            slot,
            node,
            serial,
        } = self.caller;
        if let Some((caller, pipe)) = turn.nodes.transfer(port, slot)
            && self.is_confirmed
            && (caller.node == node && caller.serial != serial)
            && pipe.follows(self.asked)
        {
            self.begin(turn.now, caller, pipe);
            if let Err(abort) = directions::check_rights(port, &self.hop, pipe, turn.core) {
                pipe.abort(abort);
            }
        }
    }

    /// An error ends the session at once, without a word to the next node.
    fn carry(&mut self, is_free: bool, turn: &mut Turn<'_, '_>) -> Result<(), Abort> {
        if matches!(self.client, Client::Waiting) {
            let pipe = Self::pipe(self.caller, &mut turn.nodes);
            if pipe.is_some_and(|pipe| pipe.phase() == Phase::Requested) {
                self.connect(is_free, turn)?;
            }
        }
        let (is_stuck, abort) = match self.client {
            Client::None | Client::Waiting => (true, Abort::NO_RESOURCE),
            Client::Can(_) => (self.carry_on_can(turn)?, Abort::NO_ANSWER),
            _ => (self.ferry(turn), Abort::NO_ANSWER),
        };
        match turn.now >= self.until {
            true if self.is_confirmed => Err(Abort::TIMEOUT),
            true if is_stuck => Err(abort),
            _ if is_stuck || self.is_confirmed => Ok(()),
            _ => {
                self.until = turn.now + self.timeout();
                Ok(())
            }
        }
    }

    fn connect(&mut self, is_free: bool, turn: &mut Turn<'_, '_>) -> Result<(), Abort> {
        let Hop {
            next, port, node, ..
        } = self.hop;
        if next == Next::Own {
            self.client = Client::Own(Pipe::new());
        } else if let Some(own) = turn.nodes.powerlink(port) {
            match own.open_client(node).map_err(|_| Abort::NO_ANSWER)? {
                Some(handle) => self.client = Client::Powerlink(handle, Pipe::new()),
                None => return Ok(()),
            }
        } else {
            let own = turn
                .nodes
                .can(port)
                .filter(|_| node <= 127)
                .ok_or(Abort::NO_ANSWER)?;
            let mut channel = ClientChannel::new();
            let is_commanded = turn.commanded == Some((port, node));
            match own.frame_flags() {
                0 if !is_free || own.is_configuring(node) || is_commanded => {
                    return Ok(());
                }
                0 => channel.open_classic(cob_id::SDO_REQUEST + u16::from(node)),
                flags => channel.open_fd(
                    own.id(),
                    node,
                    FIRST_USDO_SESSION | self.count & 0x3F,
                    flags,
                ),
            }
            self.client = Client::Can(channel);
        }
        (self.is_new, self.until) = (true, turn.now + self.timeout());
        Ok(())
    }

    /// The client watches its server. Tells whether the controller refuses its frame.
    fn carry_on_can(&mut self, turn: &mut Turn<'_, '_>) -> Result<bool, Abort> {
        let (now, timeout, Hop { port, node, .. }) = (turn.now, self.timeout(), self.hop);
        let own = turn
            .nodes
            .can(port)
            .filter(|own| own.state().communicates());
        let own = own.ok_or(Abort::NO_ANSWER)?;
        let (is_classic, is_blocked) = (own.frame_flags() == 0, own.is_blocked());
        if is_classic && own.is_configuring(node) {
            return Err(Abort::LOCAL_CONTROL);
        }
        // A POWERLINK server takes only whole segments, which do not fit beside an unfinished block.
        let may_block = is_classic && turn.nodes.can(self.caller.port).is_some();
        let abandoned: &mut Pipe = &mut Pipe::<[u8; 8]>::new();
        let pipe = Self::pipe(self.caller, &mut turn.nodes).unwrap_or(abandoned);
        let Client::Can(channel) = &mut self.client else {
            return Ok(false);
        };
        let is_long = matches!(pipe.size(), Size::Exact(BLOCK_FROM..));
        channel.configure(
            timeout,
            may_block && is_long && pipe.direction() == Direction::Write,
        );

        let (was_active, mut is_refused) = (pipe.is_active(), false);
        let mut host = host(turn.core, port, turn.cx);
        while channel.send(now, pipe, |frame| {
            is_refused = is_blocked || !host.transmit(frame);
            !is_refused
        }) {
            if !self.is_confirmed {
                self.until = now + timeout;
            }
        }
        if was_active && !self.is_confirmed {
            // It has not come from the target, which may have a timeout of its own to report.
            pipe.explain(Abort::TIMEOUT, Abort::NO_ANSWER);
            if is_refused && pipe.phase() == Phase::Aborted(Abort::NO_ANSWER) {
                return Err(Abort::NO_ANSWER);
            }
        }
        Ok(is_refused)
    }

    /// Moves what can be moved. Tells whether nothing did, and the next node is to blame.
    fn ferry(&mut self, turn: &mut Turn<'_, '_>) -> bool {
        let (now, port) = (turn.now, self.hop.port);
        let (handle, ferry): (_, &mut Pipe) = match &mut self.client {
            Client::Powerlink(handle, ferry) => (Some(*handle), ferry),
            Client::Own(ferry) => (None, ferry),
            _ => return false,
        };
        let mut has_moved = false;
        for _ in 0..TRIPS {
            let before = progress(ferry);
            let Some(pipe) = Self::pipe(self.caller, &mut turn.nodes) else {
                break;
            };
            ferry.relay(pipe, core::mem::take(&mut self.is_new));
            if !pipe.is_active() {
                break;
            }
            let host = &mut host(turn.core, port, turn.cx);
            match (handle, turn.nodes.powerlink(port)) {
                (Some(handle), Some(own)) if ferry.is_active() => {
                    own.with_client(now, handle, host, |request| request.relay(ferry));
                }
                // Storage answers a deferred one in its own turn.
                _ if ferry.is_deferred() || handle.is_some() => {}
                (_, Some(own)) => own.serve(now, ferry, host),
                (_, None) => turn
                    .nodes
                    .can(port)
                    .into_iter()
                    .for_each(|own| own.serve(now, ferry, host)),
            }
            if before == progress(ferry) {
                break;
            }
            has_moved = true;
        }
        turn.has_carried |= has_moved;
        if has_moved && ferry.is_deferred() {
            host(turn.core, port, turn.cx).notice(Notice::Request(ferry.address()));
        }
        let awaits_node = match ferry.direction() {
            Direction::Read => ferry.data().is_empty(),
            Direction::Write => ferry.is_ended() || !ferry.data().is_empty(),
        };
        handle.is_some() && awaits_node && !has_moved
    }
}
