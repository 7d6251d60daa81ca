//! The node's own SDO clients: one for each of the channels at 1280h, and one for the SDO manager.

use fieldspan_od::{
    Abort, Address, DataType, Dictionary, Duration, Instant, Phase, Pipe, Served, Size, bits, role,
};

use super::Node;
use super::parameters::Parameters;
use crate::objects::{CLIENT_CHANNELS, SDO_CLIENT, SDO_CONNECTION_STATE};
use crate::sdo_manager::{self, Access};
use crate::shared::{Shared, timer, work};
use crate::{BootStep, ClientChannel, Host, cob_id};

const TIMEOUT: Duration = Duration::from_millis(1000);
/// The manager's sessions have the numbers below.
const FIRST_USDO_SESSION: u8 = 0x20;

#[repr(C)]
struct Client {
    /// The CAN-ID of its answers.
    answer_id: u16,
    pipe: Pipe<[u8; 64]>,
    channel: ClientChannel,
}

pub(super) struct Clients([Client; (CLIENT_CHANNELS + 1) * role::SDO_MANAGER as usize]);

impl Clients {
    pub const fn new() -> Self {
        Self(
            [const {
                Client {
                    answer_id: 0,
                    channel: ClientChannel::new(),
                    pipe: Pipe::new(),
                }
            }; _],
        )
    }

    /// Ends every transfer without a frame.
    pub fn reset(&mut self) {
        for client in &mut self.0 {
            client.pipe.abort(Abort::DEVICE_STATE);
            (client.answer_id, client.channel) = (0, ClientChannel::new());
        }
        if let Some(client) = self.0.last_mut() {
            client.pipe.close();
        }
    }

    pub fn receive(&mut self, now: Instant, id: u16, answer: &[u8], shared: &mut Shared) {
        let is_ours = !shared.is_fd() || answer.first() == Some(&shared.id);
        for client in self.0.iter_mut().filter(|it| it.answer_id == id && is_ours) {
            client.channel.receive(now, answer, &mut client.pipe);
            shared.work |= work::CLIENT;
        }
    }
}

impl Client {
    fn is_free(&self) -> bool {
        self.pipe.phase() == Phase::Idle && self.channel.is_idle()
    }

    /// `ids` are those of a classic channel, where it is not the server's default one.
    fn connect(&mut self, number: usize, server: u8, ids: Option<[u16; 2]>, shared: &Shared) {
        let default = [cob_id::SDO_REQUEST, cob_id::SDO_RESPONSE].map(|id| id + u16::from(server));
        let [request_id, answer_id] = ids.unwrap_or(default);
        let session = FIRST_USDO_SESSION + number as u8;
        match shared.is_fd() {
            true => self
                .channel
                .open_fd(shared.id, server, session, shared.frame_flags),
            false => self.channel.open_classic(request_id),
        }
        self.channel.configure(TIMEOUT, false);
        self.answer_id = answer_id;
    }
}

impl Node {
    /// Finds a free client for a server: on a classic port, one whose object at 1280h names that node.
    /// Start the transfer on [`Self::client_pipe`] at once; closing the pipe frees the client.
    pub fn open_client(&mut self, server: u8, host: &impl Host) -> Result<usize, Abort> {
        let shared = &self.services.shared;
        if !shared.state.communicates() {
            return Err(Abort::DEVICE_STATE);
        }
        for (number, client) in self.clients.0.iter_mut().enumerate().take(CLIENT_CHANNELS) {
            let value = |sub| host.dictionary().parameter(SDO_CLIENT + number as u16, sub);
            let names_it = cob_id::is_valid(value(1) | value(2)) && value(3) == server.into();
            if matches!(server, 1..=127) && client.is_free() && (names_it || shared.is_fd()) {
                let ids = (!shared.is_fd()).then(|| [1, 2].map(|sub| cob_id::can_id(value(sub))));
                client.connect(number, server, ids, shared);
                return Ok(number);
            }
        }
        Err(Abort::NO_RESOURCE)
    }

    /// The caller is the pipe's requester. Call [`Self::flush`] after working on it.
    pub fn client_pipe(&mut self, client: usize) -> Option<&mut Pipe> {
        self.services.shared.work |= work::CLIENT;
        let client = self
            .clients
            .0
            .get_mut(client)
            .filter(|_| client < CLIENT_CHANNELS)?;
        Some(&mut client.pipe)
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

    /// Gives each client one turn, and marks the work done once none has had anything to do.
    pub(super) fn run_clients(&mut self, now: Instant, host: &mut impl Host) {
        self.services.shared.done(work::CLIENT);
        let shared = &mut self.services.shared;
        if !role::SDO_MANAGER || !shared.state.communicates() {
            return self.clients.reset();
        }
        let (mut sent, mut deadline) = (false, Instant::NEVER);
        for Client { channel, pipe, .. } in &mut self.clients.0 {
            sent |= channel.send(now, pipe, |frame| shared.transmit(frame, host));
            deadline = deadline.min(channel.deadline());
        }
        shared.timers.set(timer::CHANNELS, deadline);
        if sent || shared.blocked || self.run_sdo_manager(now, host).is_some() {
            self.services.shared.work |= work::CLIENT;
        }
    }

    /// `None` if the SDO manager is waiting.
    fn run_sdo_manager(&mut self, now: Instant, host: &mut impl Host) -> Option<()> {
        let (own, services) = (self.id(), &mut self.services);
        let client = self.clients.0.last_mut()?;
        let outcome = match client.pipe.phase() {
            Phase::Done => Ok(bits::from_le((&client.pipe as &Pipe).data()) as u32),
            Phase::Aborted(abort) => Err(abort),
            Phase::Idle if services.manager.is_active() => {
                let step = |node| services.manager.step(node);
                let is_booted = |node| step(node).is_some_and(|step| step >= BootStep::Ready);
                let access =
                    services
                        .sdo_manager
                        .first_mut()?
                        .next(own, is_booted, host.dictionary())?;
                let Access {
                    node,
                    address,
                    value,
                } = access;
                if node == own {
                    let mut local = Parameters {
                        now,
                        services,
                        host,
                    };
                    match value {
                        Some(value) => {
                            fieldspan_od::write_number(&mut local, address, value.into())
                                .map(|()| 0)
                        }
                        None => local.entry(address).map(|entry| entry.value as u32),
                    }
                } else if step(node).is_some() && !is_booted(node) {
                    // Its default channel is the manager's.
                    Err(Abort::DEVICE_STATE)
                } else {
                    client.connect(CLIENT_CHANNELS, node, None, &services.shared);
                    begin(&mut client.pipe, address, value);
                    return Some(());
                }
            }
            _ => return None,
        };
        client.pipe.close();
        services
            .sdo_manager
            .first_mut()?
            .conclude(own, outcome, host.dictionary());
        Some(())
    }
}

/// Of the SDO manager's entries, only the node ID at sub-index 3 is not 32 bits long.
fn begin(pipe: &mut Pipe, address: Address, value: Option<u32>) {
    let Some(value) = value else {
        return pipe.request_read(address, Some(DataType::UNSIGNED32));
    };
    let len = if address.sub == 3 { 1 } else { 4 };
    pipe.request_write(address, Size::Exact(len as u32), None);
    pipe.push(value.to_le_bytes().get(..len).unwrap_or(&[]));
    pipe.end();
}
