//! The SDO clients that a port lends to the services, whatever its protocol.
//!
//! A service opens one, calls [`Ports::carry`] whenever the requester or the client has moved, and
//! closes it. The bytes stay in the requester's pipe. [`Notice::ClientMoved`] tells of the client.

use fieldspan_canopen::{Busy, CanFrame, ChannelIds, ClientChannel, ClientHandle, Clients, Host};
use fieldspan_od::{
    Abort, Direction, Duration, Instant, NodeId, Phase, Pipe, PortId, PortSet, Size,
};
use fieldspan_powerlink::sdo::{self, Request};

use super::{Caller, Context, Notice, Ports, Stack};

/// Shorter writes are done before a block transfer has paid for its overhead.
pub(crate) const BLOCK_FROM: u32 = 128;
/// Leaves the rest to the next call, so that a long transfer holds up no cycle.
pub(crate) const AT_ONCE: Duration = Duration::from_micros(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Client {
    pub(super) port: PortId,
    pub(super) handle: Handle,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Handle {
    Can(ClientHandle),
    Powerlink(sdo::Handle),
}

/// A client, borrowed from its stack.
pub(super) enum Carrier<'a> {
    Can(&'a mut ClientChannel),
    Powerlink(&'a mut Request),
}

/// Why a port lends no client.
pub(crate) enum Denial {
    /// Ask again when the port's clients have moved.
    Busy(Busy),
    Failed(Abort),
}

/// How a CANopen client treats its server. POWERLINK has its own rules.
#[derive(Clone, Copy)]
pub(crate) struct Terms {
    /// For each answer.
    pub timeout: Duration,
    /// What the requester is told if that runs out.
    pub on_timeout: Abort,
    pub allows_blocks: bool,
}

/// Where a transfer stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    /// It waits for its requester, or for an answer that the client times itself.
    Running { deadline: Instant },
    /// It waits for the controller or a POWERLINK server, for as long as the service has patience.
    Stalled { has_moved: bool },
    /// It has ended, and the server is owed no frame.
    Over,
    /// The gateway does not serve this routing channel now. The transfer has not begun.
    TurnedAway,
    /// Another client has taken the channel.
    Evicted,
    /// The port has been stopped or reset.
    PortDown,
}

impl Ports {
    /// `assigned` is a classic channel to use in place of the server's default one. A routed transfer
    /// may be [turned away](Status::TurnedAway) from it.
    pub fn open_client(
        &mut self,
        port: PortId,
        server: NodeId,
        assigned: Option<ChannelIds>,
        cx: &mut Context<'_>,
    ) -> Result<Client, Denial> {
        let handle = self.with_stack(
            port,
            cx,
            |node, host| match server.get() {
                128.. => Err(Denial::Failed(Abort::BAD_VALUE)),
                _ if !node.state().communicates() => Err(Denial::Failed(Abort::DEVICE_STATE)),
                _ => {
                    let handle = node
                        .lend_client(host.now(), server, assigned)
                        .map_err(Denial::Busy)?;
                    if let (Some(channel), Some(_)) = (node.clients().get(handle), assigned) {
                        channel.put_on_trial();
                    }
                    Ok(Handle::Can(handle))
                }
            },
            |node, _| {
                let handle = node.open_client(server.get()).map_err(Denial::Failed)?;
                (handle.map(Handle::Powerlink)).ok_or(Denial::Busy(Busy::NoClient))
            },
        );
        let handle = handle.ok_or(Denial::Failed(Abort::NO_DICTIONARY))??;
        Ok(Client { port, handle })
    }

    /// A CANopen server hears nothing more of a transfer that is not [`Status::Over`].
    #[inline(never)]
    pub fn close_client(&mut self, Client { port, handle }: Client, cx: &mut Context<'_>) {
        let now = cx.now;
        match handle {
            Handle::Can(it) => {
                self.with_can(port, cx, |own, host| own.release_client(now, it, host))
            }
            Handle::Powerlink(it) => {
                self.with_powerlink(port, cx, |own, host| own.close_client(now, it, host))
            }
        };
    }

    /// For the bridge, which has servers of its own, and sends while the port's node is stopped.
    pub fn can_clients(&mut self, port: PortId) -> Option<&mut Clients> {
        Some(self.stacks.can_mut(port)?.clients())
    }

    /// The client that the last CAN frame was an answer to. [`Self::pass_answer`] must follow.
    #[inline(always)]
    pub fn take_answered(&mut self, port: PortId) -> Option<Client> {
        let handle = Handle::Can(self.core.shared.answered?);
        self.core.shared.answered = None;
        Some(Client { port, handle })
    }

    pub fn pass_answer(
        &mut self,
        (client, caller): (Client, Caller),
        command: &mut Pipe,
        frame: &CanFrame,
        cx: &mut Context<'_>,
    ) {
        if let (Some(pipe), Some(Carrier::Can(channel))) = self.stacks.ends(caller, command, client)
        {
            channel.receive(cx.now, frame.payload(), pipe);
        }
        self.core.host(client.port, cx).notice(Notice::ClientMoved);
    }

    /// Lets a client do all that it can for the transfer of `caller`, whose port is left to resume.
    pub fn carry(
        &mut self,
        (client, caller): (Client, Caller),
        command: &mut Pipe,
        terms: Terms,
        cx: &mut Context<'_>,
    ) -> Status {
        // A POWERLINK server takes only whole segments, which do not fit beside an unfinished block.
        let is_from_can = caller.port().is_some_and(|port| self.can(port).is_some());
        let (may_block, is_blocked) = match self.stacks.get(client.port) {
            Some(Stack::Can(own)) if !own.state().communicates() => return Status::PortDown,
            Some(Stack::Can(own)) => (is_from_can && own.frame_flags() == 0, own.is_blocked()),
            _ => (false, false),
        };
        let (pipe, carrier) = self.stacks.ends(caller, command, client);
        let abandoned: &mut Pipe = &mut Pipe::<[u8; 8]>::new();
        let pipe = pipe.unwrap_or(abandoned);
        match carrier {
            Some(Carrier::Can(channel)) => {
                let is_long = matches!(pipe.size(), Size::Exact(BLOCK_FROM..));
                let is_write = pipe.direction() == Direction::Write;
                let in_blocks = terms.allows_blocks && may_block && is_long && is_write;
                channel.configure(terms.timeout, in_blocks);
                let (now, host) = (cx.now, &mut self.core.host(client.port, cx));
                let transmit = &mut |frame: &_| !is_blocked && host.transmit(frame);
                send(now, channel, pipe, terms.on_timeout, transmit)
            }
            Some(Carrier::Powerlink(request)) => {
                let status = relay(request, pipe);
                self.resume(PortSet::of(client.port), cx);
                status
            }
            None if matches!(client.handle, Handle::Can(_)) => Status::Evicted,
            None => Status::PortDown,
        }
    }
}

fn send(
    now: Instant,
    channel: &mut ClientChannel,
    pipe: &mut Pipe,
    on_timeout: Abort,
    transmit: &mut impl FnMut(&CanFrame) -> bool,
) -> Status {
    let (was_active, mut frames, mut is_refused) = (pipe.is_active(), 0, false);
    while frames < Clients::FRAMES_PER_STEP
        && channel.send(now, pipe, |frame| {
            is_refused = !transmit(frame);
            !is_refused
        })
    {
        frames += 1;
    }
    // An answer could not have ended it here, so this is not the server's own report of a timeout.
    let has_timed_out = was_active && pipe.phase() == Phase::Aborted(Abort::TIMEOUT);
    if has_timed_out {
        pipe.explain(Abort::TIMEOUT, on_timeout);
    }
    if channel.is_turned_away() {
        Status::TurnedAway
    } else if is_refused && !has_timed_out {
        Status::Stalled {
            has_moved: frames != 0,
        }
    } else if has_timed_out || !pipe.is_active() && channel.is_idle() {
        Status::Over
    } else {
        let deadline = match frames {
            Clients::FRAMES_PER_STEP => now + AT_ONCE,
            _ => channel.deadline(),
        };
        Status::Running { deadline }
    }
}

fn relay(request: &mut Request, pipe: &mut Pipe) -> Status {
    let before = pipe.progress();
    request.relay(pipe);
    let awaits_server = match pipe.direction() {
        Direction::Read => request.pipe().data().is_empty(),
        Direction::Write => pipe.is_ended() || !pipe.data().is_empty(),
    };
    let (has_moved, deadline) = (before != pipe.progress(), Instant::NEVER);
    match pipe.is_active() {
        true if awaits_server => Status::Stalled { has_moved },
        true => Status::Running { deadline },
        false => Status::Over,
    }
}
