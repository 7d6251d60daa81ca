//! Who holds the clients of the pool beside the manager: the host, the application's transfers on the
//! channels at 1280h, and the SDO manager.

use fieldspan_od::{
    Abort, Address, DataType, Dictionary, Instant, NodeId, Phase, Pipe, Served, Size, bits, role,
};

use super::Node;
use super::parameters::Parameters;
use super::services::Services;
use crate::objects::{CLIENT_CHANNELS, SDO_CLIENT, SDO_CONNECTION_STATE};
use crate::sdo_manager::{self, Access};
use crate::shared::{timer, work};
use crate::{BootStep, Busy, ChannelIds, ClientEvent, ClientHandle, Clients, Host, cob_id};

/// A transfer that the node makes itself.
#[repr(C)]
struct Request {
    client: Option<ClientHandle>,
    pipe: Pipe<[u8; 64]>,
}

/// One for each object from 1280h on. The last is the SDO manager's.
pub(super) struct Requests([Request; (CLIENT_CHANNELS + 1) * role::SDO_MANAGER as usize]);

impl Requests {
    pub const fn new() -> Self {
        Self(
            [const {
                Request {
                    client: None,
                    pipe: Pipe::new(),
                }
            }; _],
        )
    }

    /// Ends every transfer without a frame.
    pub fn reset(&mut self, services: &mut Services) {
        for request in &mut self.0 {
            request.pipe.abort(Abort::DEVICE_STATE);
            request.release(services);
        }
        if let Some(request) = self.0.last_mut() {
            request.pipe.close();
        }
    }
}

impl Request {
    fn release(&mut self, services: &mut Services) {
        if let Some(client) = self.client.take() {
            services.clients.release(client, &mut services.shared);
        }
    }

    /// Releases the client if the pipe is closed and the server is owed no frame. Tells whether it is so.
    fn finish(&mut self, services: &mut Services) -> bool {
        let channel = self.client.and_then(|it| services.clients.get(it));
        let is_over = self.pipe.phase() == Phase::Idle && channel.is_none_or(|it| it.is_idle());
        if is_over {
            self.release(services);
        }
        is_over
    }
}

impl Node {
    /// Lends the host a client for a server: on the `assigned` channel, else on the server's default one.
    /// The host sends the client's frames, and hears of answers by [`Host::client_event`].
    pub fn lend_client(
        &mut self,
        now: Instant,
        server: NodeId,
        assigned: Option<ChannelIds>,
    ) -> Result<ClientHandle, Busy> {
        let Services {
            clients, shared, ..
        } = &mut self.services;
        match assigned {
            Some(ids) => clients.lend(server, ids, shared),
            None => clients.lend_default(now, server, shared),
        }
    }

    /// Takes a client back. It sends no further frame.
    pub fn release_client(&mut self, now: Instant, client: ClientHandle, host: &mut impl Host) {
        let services = &mut self.services;
        services.clients.release(client, &mut services.shared);
        self.flush(now, host);
    }

    pub fn clients(&mut self) -> &mut Clients {
        &mut self.services.clients
    }

    /// [`Self::transfer`] and [`Self::clients`] at once, for a client that answers this node's own server.
    pub fn transfer_and_clients(&mut self, slot: usize) -> (Option<(u8, &mut Pipe)>, &mut Clients) {
        (self.servers.transfer(slot), &mut self.services.clients)
    }

    /// Finds a free client for a server: on a classic port, one whose object at 1280h names that node.
    /// Start the transfer on [`Self::client_pipe`] at once; closing the pipe frees the client.
    pub fn open_client(&mut self, server: u8, host: &impl Host) -> Result<usize, Abort> {
        let services = &mut self.services;
        if !services.shared.state.communicates() {
            return Err(Abort::DEVICE_STATE);
        }
        let server = NodeId::new(server).filter(|_| server <= 127);
        let server = server.ok_or(Abort::NO_RESOURCE)?;
        for (number, request) in self.requests.0.iter_mut().enumerate().take(CLIENT_CHANNELS) {
            let ids = ChannelIds::of_object(number, server, host.dictionary());
            let any = services
                .shared
                .is_fd()
                .then(|| ChannelIds::default_of(server));
            if request.finish(services)
                && let Some(ids) = ids.or(any)
                && let Ok(client) = services.clients.lend(server, ids, &services.shared)
            {
                request.client = Some(client);
                return Ok(number);
            }
        }
        Err(Abort::NO_RESOURCE)
    }

    /// The caller is the pipe's requester. Call [`Self::flush`] after working on it.
    pub fn client_pipe(&mut self, client: usize) -> Option<&mut Pipe> {
        self.services.shared.work |= work::CLIENT;
        let request = self.requests.0.get_mut(client);
        Some(&mut request.filter(|_| client < CLIENT_CHANNELS)?.pipe)
    }

    /// Asks the SDO manager to connect the client at 1280h + `client` to itself. 1F10h tells the result.
    pub fn ask_sdo_manager(&mut self, client: u8, host: &mut impl Host) -> Result<(), Abort> {
        let (index, shared) = (SDO_CLIENT + u16::from(client), &mut self.services.shared);
        host.dictionary().entry(Address::new(index, 1))?;
        if !shared.state.communicates() {
            return Err(Abort::DEVICE_STATE);
        }
        let state = u64::from(index) << 16 | u64::from(sdo_manager::ASKS);
        host.dictionary_mut()
            .set(Address::new(SDO_CONNECTION_STATE, 0), state)?;
        let sent = shared.send(cob_id::SDO_MANAGER, &[], host);
        sent.then_some(()).ok_or(Abort::NO_RESOURCE)
    }

    /// Passes a frame to the holder of the client that it answers, if there is one.
    pub(super) fn receive_answer(
        &mut self,
        now: Instant,
        id: u16,
        answer: &[u8],
        host: &mut impl Host,
    ) -> Option<()> {
        let services = &mut self.services;
        let client = services.clients.addressee(id, answer, services.shared.id)?;
        let mut requests = self.requests.0.iter_mut();
        let (pipe, work): (&mut Pipe, _) = match requests.find(|it| it.client == Some(client)) {
            Some(request) => (&mut request.pipe, work::CLIENT),
            None if client.is_boot() => (services.manager.pipe_of(client)?, work::MANAGER),
            None => {
                host.client_event(ClientEvent::Answer(client));
                return None;
            }
        };
        services.clients.get(client)?.receive(now, answer, pipe);
        services.shared.work |= work;
        Some(())
    }

    /// Gives each request one turn, and marks the work done once none has had anything to do.
    pub(super) fn run_clients(&mut self, now: Instant, host: &mut impl Host) {
        let services = &mut self.services;
        services.clients.announce_freed(host);
        services.shared.done(work::CLIENT);
        if !role::SDO_MANAGER || !services.shared.state.communicates() {
            return self.requests.reset(services);
        }
        let (mut sent, mut deadline) = (false, Instant::NEVER);
        for request in &mut self.requests.0 {
            match request.client.and_then(|it| services.clients.get(it)) {
                Some(channel) => {
                    let transmit = |frame: &_| services.shared.transmit(frame, host);
                    sent |= channel.send(now, &mut request.pipe, transmit);
                    deadline = deadline.min(channel.deadline());
                }
                None => request.pipe.abort(Abort::LOCAL_CONTROL),
            }
            request.finish(services);
        }
        services.shared.timers.set(timer::CHANNELS, deadline);
        if sent || services.shared.blocked || self.run_sdo_manager(now, host).is_some() {
            self.services.shared.work |= work::CLIENT;
        }
    }

    /// `None` if the SDO manager is waiting.
    fn run_sdo_manager(&mut self, now: Instant, host: &mut impl Host) -> Option<()> {
        let (own, services) = (self.id(), &mut self.services);
        let request = self.requests.0.last_mut()?;
        let outcome = match request.pipe.phase() {
            Phase::Done => Ok(bits::from_le((&request.pipe as &Pipe).data()) as u32),
            Phase::Aborted(abort) => Err(abort),
            Phase::Idle if services.manager.is_active() => {
                let step = |node| services.manager.step(node);
                let is_booted = |node| step(node).is_some_and(|step| step >= BootStep::Ready);
                let sdo_manager = services.sdo_manager.first_mut()?;
                let access = sdo_manager.next(own, is_booted, host.dictionary())?;
                if access.node == own {
                    let local = &mut Parameters {
                        now,
                        services,
                        host,
                    };
                    carry_out(&access, local)
                } else if step(access.node).is_some() && !is_booted(access.node) {
                    // Its default channel is the manager's.
                    Err(Abort::DEVICE_STATE)
                } else {
                    // The default channels are the SDO manager's to assign, so it waits for no tool.
                    let server = NodeId::new(access.node)?;
                    let ids = ChannelIds::default_of(server);
                    let client = services.clients.lend(server, ids, &services.shared);
                    request.client = Some(client.ok()?);
                    begin(&access, &mut request.pipe);
                    return Some(());
                }
            }
            _ => return None,
        };
        request.pipe.close();
        request.release(services);
        let sdo_manager = services.sdo_manager.first_mut()?;
        sdo_manager.conclude(own, outcome, host.dictionary());
        Some(())
    }
}

fn carry_out(access: &Access, local: &mut impl Served) -> Result<u32, Abort> {
    match access.value {
        Some(value) => fieldspan_od::write_number(local, access.address, value.into()).map(|()| 0),
        None => local.entry(access.address).map(|entry| entry.value as u32),
    }
}

/// Of the SDO manager's entries, only the node ID at sub-index 3 is not 32 bits long.
fn begin(access: &Access, pipe: &mut Pipe) {
    let Some(value) = access.value else {
        return pipe.request_read(access.address, Some(DataType::UNSIGNED32));
    };
    let len = if access.address.sub == 3 { 1 } else { 4 };
    pipe.request_write(access.address, Size::Exact(len as u32), None);
    pipe.push(value.to_le_bytes().get(..len).unwrap_or(&[]));
    pipe.end();
}
