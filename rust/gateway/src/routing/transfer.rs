//! One routed transfer, from its request to its end. Its bytes stay in the caller's pipe.

use fieldspan_canopen::ChannelIds;
use fieldspan_od::route::{GRACE, RoutingChannel};
use fieldspan_od::{Abort, Duration, Instant, Phase, Pipe, PortId, Route};

use super::Turn;
use super::directions::{self, Hop, Next};
use crate::ports::{Caller, Client, Denial, Status, Terms};

/// How long a confirmed indication waits for its transfer.
const HOLD: Duration = Duration::from_micros(GRACE.as_micros() + 1_000_000);

/// The gateway's own node cannot serve a pipe that lies in one of its servers, so it gets this one.
type Relay = Pipe<[u8; 128]>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Event {
    /// The caller has sent or taken bytes, has made its next request, or has left.
    CallerMoved,
    /// On the next hop's port a client has been answered, freed or evicted, or may send again.
    ClientMoved,
    Deadline,
}

enum State {
    /// The next node's channel, or every client, is in use.
    Waiting {
        until: Instant,
    },
    Carrying {
        client: Client,
        deadline: Instant,
    },
    /// The bus takes no frame, or a POWERLINK node owes an answer.
    Stalled {
        client: Client,
        until: Instant,
    },
    /// An indication has been confirmed: by the gateway that `client` speaks to, else by this one.
    Confirmed {
        client: Option<Client>,
        deadline: Instant,
        until: Instant,
    },
    /// The target is the gateway's own node.
    Local(Relay),
    Over,
}

pub(super) struct RoutedTransfer {
    /// Tells it from the transfer before it.
    pub number: u8,
    pub caller: Caller,
    /// The route as it came.
    asked: Route,
    hop: Hop,
    state: State,
}

impl RoutedTransfer {
    pub fn new(
        number: u8,
        caller: Caller,
        asked: Route,
        hop: Hop,
        turn: &mut Turn<'_, '_>,
    ) -> Self {
        let mut transfer = Self {
            number,
            caller,
            asked,
            hop,
            state: State::Over,
        };
        transfer.take_turn(turn, |it, turn| it.begin(None, turn));
        transfer
    }

    pub fn is_over(&self) -> bool {
        matches!(self.state, State::Over)
    }

    pub fn next_port(&self) -> PortId {
        self.hop.port
    }

    pub fn client(&self) -> Option<Client> {
        match self.state {
            State::Carrying { client, .. } | State::Stalled { client, .. } => Some(client),
            State::Confirmed { client, .. } => client,
            State::Waiting { .. } | State::Local(_) | State::Over => None,
        }
    }

    /// When [`Event::Deadline`] is due. Without one it waits for its caller, whom the server watches.
    pub fn deadline(&self) -> Instant {
        match self.state {
            State::Waiting { until } | State::Stalled { until, .. } => until,
            State::Carrying { deadline, .. } => deadline,
            State::Confirmed {
                deadline, until, ..
            } => deadline.min(until),
            State::Local(_) | State::Over => Instant::NEVER,
        }
    }

    /// Whether a request that would go on with this route has been here before.
    pub fn has_passed(&self, route: Route) -> bool {
        let hops = self.hop.route.hops;
        self.hop.route == Route { hops, ..route } && route.hops >= hops + 2
    }

    /// The pipe that the gateway's own node answers.
    pub fn local_pipe(&mut self) -> Option<&mut Pipe> {
        match &mut self.state {
            State::Local(relay) => Some(relay),
            _ => None,
        }
    }

    pub fn handle(&mut self, event: Event, turn: &mut Turn<'_, '_>) {
        self.take_turn(turn, |it, turn| it.react(event, turn));
    }

    /// Ends it without a word to the next node.
    pub fn close(&mut self, turn: &mut Turn<'_, '_>) {
        if let Some(client) = self.client() {
            turn.ports.close_client(client, turn.cx);
        }
        self.state = State::Over;
    }

    /// Passes on what `act` does to the caller's pipe. Its error ends the transfer.
    fn take_turn(
        &mut self,
        turn: &mut Turn<'_, '_>,
        act: impl FnOnce(&mut Self, &mut Turn<'_, '_>) -> Result<(), Abort>,
    ) {
        let before = turn.pipe(self.caller).map(|pipe| pipe.progress());
        if let Err(abort) = act(self, turn) {
            turn.pipe(self.caller)
                .into_iter()
                .for_each(|pipe| pipe.abort(abort));
            self.close(turn);
        }
        if before != turn.pipe(self.caller).map(|pipe| pipe.progress()) {
            turn.note_moved(self.caller);
        }
    }

    fn react(&mut self, event: Event, turn: &mut Turn<'_, '_>) -> Result<(), Abort> {
        if let (State::Confirmed { client, .. }, Event::CallerMoved) = (&self.state, event)
            && let Some(caller) = self.follow_up(turn)
        {
            self.caller = caller;
            return self.begin(*client, turn);
        }
        let has_caller = turn.pipe(self.caller).is_some_and(|pipe| pipe.is_active());
        match (&self.state, event) {
            (State::Waiting { .. }, Event::Deadline) => return Err(Abort::NO_RESOURCE),
            (State::Stalled { .. }, Event::Deadline) => return Err(Abort::NO_ANSWER),
            (&State::Confirmed { until, .. }, Event::Deadline) if turn.cx.now >= until => {
                return Err(Abort::TIMEOUT);
            }
            (State::Local(_), _) => self.serve(false, turn),
            // A client goes on without the caller, to tell its server.
            _ if self.client().is_some() => return self.carry(turn),
            _ if !has_caller => self.close(turn),
            (State::Waiting { .. }, Event::ClientMoved) => return self.connect(turn),
            _ => {}
        }
        Ok(())
    }

    /// The caller of the transfer that an indication has announced, once that has come.
    fn follow_up(&self, turn: &mut Turn<'_, '_>) -> Option<Caller> {
        let Caller {
            port,
            slot,
            node,
            serial,
        } = self.caller;
        let (core, caller, pipe) = turn.ports.transfer(port, slot, turn.command)?;
        if caller.node != node || caller.serial == serial || !pipe.follows(self.asked) {
            return None;
        }
        if let Err(abort) = directions::check_rights(caller.port(), &self.hop, pipe, core) {
            pipe.abort(abort);
            turn.note_moved(caller);
        }
        Some(caller)
    }

    /// Sends the caller's request on its way. An indication goes on only if the next gateway must confirm it.
    fn begin(&mut self, client: Option<Client>, turn: &mut Turn<'_, '_>) -> Result<(), Abort> {
        let (now, deadline) = (turn.cx.now, Instant::NEVER);
        let pipe = turn.pipe(self.caller).ok_or(Abort::GENERAL)?;
        match self.hop.next {
            Next::FarGateway => pipe.set_route(self.hop.route),
            _ if pipe.is_indication() => {
                pipe.confirm_indication();
                let until = now + HOLD;
                self.state = State::Confirmed {
                    client,
                    deadline,
                    until,
                };
                return Ok(());
            }
            Next::NearGateway => pipe.set_route(self.hop.route),
            Next::Device | Next::Own => pipe.end_route(),
        }
        if let Some(client) = client {
            self.state = State::Carrying { client, deadline };
            self.carry(turn)
        } else if !pipe.is_active() {
            self.close(turn);
            Ok(())
        } else if self.hop.next == Next::Own {
            self.state = State::Local(Pipe::new());
            self.serve(true, turn);
            Ok(())
        } else {
            let until = now + self.hop.timeout();
            self.state = State::Waiting { until };
            self.connect(turn)
        }
    }

    /// The classic channel to the next node, if that is not its default one.
    fn channel(&self) -> Option<ChannelIds> {
        self.hop.channel.map(|it| ChannelIds {
            request: it.request_id(),
            answer: it.response_id(),
        })
    }

    fn connect(&mut self, turn: &mut Turn<'_, '_>) -> Result<(), Abort> {
        let Hop { port, node, .. } = self.hop;
        match turn.ports.open_client(port, node, self.channel(), turn.cx) {
            Ok(client) => {
                let deadline = Instant::NEVER;
                self.state = State::Carrying { client, deadline };
                self.carry(turn)
            }
            Err(Denial::Busy(_)) => Ok(()),
            Err(Denial::Failed(_)) => Err(Abort::NO_ANSWER),
        }
    }

    fn carry(&mut self, turn: &mut Turn<'_, '_>) -> Result<(), Abort> {
        let (client, now) = (self.client().ok_or(Abort::GENERAL)?, turn.cx.now);
        let terms = Terms {
            timeout: self.hop.timeout(),
            allows_blocks: self.hop.channel.is_none_or(RoutingChannel::allows_blocks),
            on_timeout: match self.state {
                // It is the caller that is late.
                State::Confirmed { .. } => Abort::TIMEOUT,
                _ => Abort::NO_ANSWER,
            },
        };
        let status = (turn.ports).carry((client, self.caller), turn.command, terms, turn.cx);
        let pipe = turn.pipe(self.caller);
        let is_confirmed = pipe.is_some_and(|it| it.is_indication() && it.phase() == Phase::Open);
        let deadline = match status {
            Status::Running { deadline } => deadline,
            Status::Stalled { .. } => Instant::NEVER,
            Status::TurnedAway => {
                self.close(turn);
                self.hop.channel = None;
                return self.begin(None, turn);
            }
            Status::Evicted => return Err(Abort::LOCAL_CONTROL),
            Status::PortDown => return Err(Abort::NO_ANSWER),
            Status::Over => {
                self.close(turn);
                return Ok(());
            }
        };
        let confirmed = |until| State::Confirmed {
            client: Some(client),
            deadline,
            until,
        };
        self.state = match (&self.state, status) {
            (&State::Confirmed { until, .. }, _) if is_confirmed => confirmed(until),
            _ if is_confirmed => confirmed(now + HOLD),
            (State::Stalled { .. }, Status::Stalled { has_moved: false }) => return Ok(()),
            (_, Status::Stalled { .. }) => {
                let until = now + terms.timeout;
                State::Stalled { client, until }
            }
            _ => State::Carrying { client, deadline },
        };
        Ok(())
    }

    /// Takes one pipeful to the gateway's own node, and its answer back.
    fn serve(&mut self, is_new: bool, turn: &mut Turn<'_, '_>) {
        let (caller, port) = (self.caller, self.hop.port);
        let Some(relay) = self.local_pipe() else {
            return;
        };
        let before = relay.progress();
        let pass = |relay: &mut Pipe, is_new, turn: &mut Turn<'_, '_>| {
            turn.pipe(caller).is_some_and(|pipe| {
                relay.relay(pipe, is_new);
                pipe.is_active()
            })
        };
        // The service that a transfer is deferred to works on it in its own turn.
        if pass(relay, is_new, turn) && !relay.is_deferred() {
            turn.ports.serve(port, relay, turn.cx);
        }
        let goes_on = pass(relay, false, turn);
        if before != relay.progress() || !goes_on {
            turn.note_moved(caller);
            if relay.is_deferred() {
                turn.ports.note_request(port, relay.address(), turn.cx);
            }
        }
        if !goes_on {
            self.close(turn);
        }
    }
}
