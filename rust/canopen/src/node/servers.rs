//! The node's own SDO server, or its USDO sessions.

use fieldspan_od::capacity::SDO_SERVERS;
use fieldspan_od::route::{CHANNEL_COUNT, FIRST_CHANNEL, RoutingChannel, WINDOW_DATA};
use fieldspan_od::{Abort, Address, Dictionary, Direction, Instant, Pipe, Served, role};
use heapless::Deque;

use super::parameters::Parameters;
use crate::sdo::{self, indication::Named};
use crate::shared::{Shared, timer, work};
use crate::usdo::{self, Header};
use crate::{Host, ServerChannel, cob_id, objects};

/// A block upload must keep 127 segments until they are acknowledged.
const BUFFER: usize = 128 * 7;

#[repr(C)]
struct Session {
    /// The CAN-ID of the routing channel that has used it last, or 0 after its own channel.
    lent_to: u16,
    channel: ServerChannel,
    pipe: Pipe<[u8; BUFFER]>,
}

impl Session {
    /// The read of a number that fits the answer needs no transfer, unless something has to wait.
    #[inline]
    fn answer_read<H: Host>(
        &self,
        request: &[u8],
        parameters: &mut Parameters<'_, H>,
    ) -> Option<()> {
        let address = sdo::upload_request(request).filter(|&it| !Named::is_alias(it))?;
        let is_free = self.channel.is_idle() && !self.channel.guards_repeat();
        (is_free && parameters.services.shared.work == 0).then_some(())?;
        let entry = parameters.entry(address).ok()?;
        let len = entry.data_type.size().filter(|&len| len <= 4)?;
        (entry.access.is_readable() && !parameters.defers(address, Direction::Read))
            .then_some(())?;
        let answer = sdo::expedited_upload_response(address, entry.value as u32, len);
        let shared = &mut parameters.services.shared;
        (shared.send(
            cob_id::SDO_RESPONSE + u16::from(shared.id),
            &answer,
            parameters.host,
        ))
        .then_some(())
    }

    #[inline(never)]
    fn receive<H: Host>(&mut self, request: &[u8], parameters: &mut Parameters<'_, H>) {
        self.channel
            .receive(parameters.now, request, &mut self.pipe);
        // Not left to the flush: with the controller busy, the next request could replace this one.
        fieldspan_od::serve(&mut self.pipe, parameters);
    }

    /// Two readers may share an entry; a writer has it alone. Each client has its own remote window.
    fn clashes_with(&self, header: &Header) -> bool {
        let writes = self.pipe.direction() == Direction::Write || !header.opens_read();
        let address = self.pipe.address();
        let is_elsewhere =
            self.pipe.is_routed() || header.is_remote || address.index == WINDOW_DATA.index;
        self.pipe.is_active() && Some(address) == header.address && writes && !is_elsewhere
    }
}

/// A USDO request that got no session.
#[derive(Clone, Copy)]
struct Refused {
    client: u8,
    header: Header,
    code: u8,
}

#[repr(C)]
pub(super) struct Servers {
    /// The deferred transfers that were under way at the last turn.
    deferred: u8,
    refused: Deque<Refused, 4>,
    /// A classic node's default channel is the first.
    sessions: [Session; SDO_SERVERS],
}

impl Servers {
    pub const fn new() -> Self {
        Self {
            sessions: [const {
                Session {
                    lent_to: 0,
                    channel: ServerChannel::new(),
                    pipe: Pipe::new(),
                }
            }; SDO_SERVERS],
            deferred: 0,
            refused: Deque::new(),
        }
    }

    /// Forgets every transfer without a frame.
    pub fn reset(&mut self, node: u8) {
        self.refused.clear();
        for session in &mut self.sessions {
            session.channel.reset();
            session.pipe.close();
        }
        if let Some(Session { channel, .. }) = self.sessions.first_mut() {
            channel.open_classic(cob_id::SDO_RESPONSE + u16::from(node));
        }
    }

    pub fn transfer(&mut self, slot: usize) -> Option<(u8, &mut Pipe)> {
        let session = self.sessions.get_mut(slot)?;
        Some((session.channel.client(), &mut session.pipe))
    }

    #[inline]
    pub fn receive_classic<H: Host>(&mut self, request: &[u8], parameters: &mut Parameters<'_, H>) {
        if let Some(session) = self.sessions.first_mut()
            && session.answer_read(request, parameters).is_none()
        {
            session.receive(request, parameters);
            parameters.services.shared.work |= work::SERVER;
        }
    }

    /// Takes a request on the channel at 1200h + `number`, which is not the default one.
    pub fn receive_on<H: Host>(
        &mut self,
        number: usize,
        request: &[u8],
        parameters: &mut Parameters<'_, H>,
    ) {
        let Some(session) = self.sessions.get_mut(number) else {
            return;
        };
        if core::mem::take(&mut session.lent_to) != 0 || session.channel.is_idle() {
            let id = parameters
                .host
                .dictionary()
                .parameter(objects::SDO_SERVER + number as u16, 2);
            session.channel.open_classic(cob_id::can_id(id));
            session.pipe.close();
        }
        session.receive(request, parameters);
        parameters.services.shared.work |= work::SERVER;
    }

    /// Takes a frame if it is a request on one of the node's routing channels. These have no servers
    /// of their own: an indication borrows that of a closed channel, until its transfer is over.
    pub fn receive_routed<H: Host>(
        &mut self,
        id: u16,
        request: &[u8],
        parameters: &mut Parameters<'_, H>,
    ) {
        let (services, host) = (&mut *parameters.services, &mut *parameters.host);
        if !role::ROUTING || !RoutingChannel::IDS.contains(&id) || services.shared.is_fd() {
            return;
        }
        let value = |at: Address| host.dictionary().parameter(at.index, at.sub) as u16;
        let Some(first) = RoutingChannel::from_entry(value(FIRST_CHANNEL)) else {
            return;
        };
        let offset = id.wrapping_sub(first.request_id());
        if offset % 2 != 0 || offset / 2 >= value(CHANNEL_COUNT) {
            return;
        }
        let response_id = RoutingChannel::new(id, false).response_id();
        let address = sdo::request_address(request);
        let is_indication = Named::parse(request).is_some();
        let others = self.sessions.iter_mut().skip(1).zip(services.server_ids);
        let usable = others.filter(|(it, own_id)| match it.channel.is_idle() {
            true if is_indication => *own_id == 0,
            true => it.lent_to == id && address.is_some_and(Named::is_alias),
            false => it.lent_to == id,
        });
        let Some((session, _)) = usable.min_by_key(|(it, _)| it.lent_to != id) else {
            if let Some(address) = address {
                let abort = sdo::abort_frame(address, Abort::NO_RESOURCE);
                services.shared.send(response_id, &abort, host);
            }
            return;
        };
        if core::mem::replace(&mut session.lent_to, id) != id {
            session.channel.open_classic(response_id);
        }
        session.receive(request, parameters);
        parameters.services.shared.work |= work::SERVER;
    }

    pub fn receive_fd<H: Host>(
        &mut self,
        client: u8,
        request: &[u8],
        parameters: &mut Parameters<'_, H>,
    ) {
        let shared = &mut parameters.services.shared;
        let for_us = |header: &Header| [shared.id, usdo::BROADCAST].contains(&header.destination);
        let Some(header) = Header::parse(request).filter(for_us) else {
            return;
        };
        shared.work |= work::SERVER;
        match self.session_for(client, &header, shared) {
            Ok(session) => session.receive(request, parameters),
            Err(Some(code)) => {
                // With even this queue full, the client is left to its timeout.
                _ = self.refused.push_back(Refused {
                    client,
                    header,
                    code,
                });
            }
            Err(None) => {}
        }
    }

    /// The error is the abort code to answer with, if any.
    fn session_for(
        &mut self,
        client: u8,
        header: &Header,
        shared: &Shared,
    ) -> Result<&mut Session, Option<u8>> {
        let own = self
            .sessions
            .iter()
            .position(|session| session.channel.serves(client, header.session));
        if header.opens_session() {
            let mut others = self
                .sessions
                .iter()
                .enumerate()
                .filter(|&(number, _)| Some(number) != own);
            if others.any(|(_, session)| session.clashes_with(header)) {
                return Err(Some(usdo::code::IN_USE));
            }
        }
        match own {
            Some(number) => self.sessions.get_mut(number).ok_or(None),
            None if header.opens_session() => {
                let free = self
                    .sessions
                    .iter_mut()
                    .find(|session| session.channel.is_idle());
                let session = free.ok_or(Some(usdo::code::BUSY))?;
                session
                    .channel
                    .open_fd(shared.id, client, header.session, shared.frame_flags);
                Ok(session)
            }
            None => Err(header.stray_code()),
        }
    }

    /// Gives each session one turn, and marks the work done once none has had anything to send.
    pub fn run<H: Host>(&mut self, parameters: &mut Parameters<'_, H>) {
        let Shared { id, state, .. } = parameters.services.shared;
        if !state.communicates() {
            self.reset(id);
        }
        let mut sent = false;
        if let Some(&Refused {
            client,
            header,
            code,
        }) = self.refused.front()
        {
            let abort = header.refusal(client, code);
            sent = parameters.services.shared.send(
                cob_id::SDO_RESPONSE + u16::from(id),
                &abort,
                parameters.host,
            );
            if sent {
                self.refused.pop_front();
            }
        }
        let (mut deadline, mut deferred) = (Instant::NEVER, 0);
        for Session { channel, pipe, .. } in self
            .sessions
            .iter_mut()
            .filter(|session| !session.channel.is_idle())
        {
            fieldspan_od::serve(pipe, parameters);
            let shared = &mut parameters.services.shared;
            sent |= channel.send(parameters.now, pipe, |frame| {
                shared.transmit(frame, parameters.host)
            });
            deadline = deadline.min(channel.deadline());
            deferred += u8::from(pipe.is_deferred() && pipe.is_active());
        }
        if deferred < core::mem::replace(&mut self.deferred, deferred) {
            parameters.host.deferred_ended();
        }
        let shared = &mut parameters.services.shared;
        if !sent && !shared.blocked {
            shared.done(work::SERVER);
            shared.timers.set(timer::SERVER, deadline);
        }
    }
}
