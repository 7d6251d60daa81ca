//! When this host may send on a POWERLINK segment.
//!
//! Where an MN is at work it is a guest, node 253, and sends only when invited. On a silent segment
//! it runs the reduced cycle as node 240. That has no SoC, so no node can leave PreOperational1.

use std::collections::BTreeMap;

use fieldspan_od::{Abort, Direction, Instant, Pipe};
use fieldspan_powerlink::frame::{
    self, Asnd, IdentResponse, Invitation, Mac, Message, NmtCommand, NmtRequest, Pending, Route,
    Soa, Status, StatusResponse,
};
use fieldspan_powerlink::sdo::SdoServer;
use fieldspan_powerlink::{Command, NmtState, limits, node};

use crate::connection::{ConnectionSpec, Frame};
use crate::online::adapter::{Adapter, after_millis, now};
use crate::online::scan::Found;
use crate::online::{Error, Progress, Report, Result};

/// Longer than the longest cycle.
const LISTEN_MILLIS: u64 = limits::MAX_CYCLE_US as u64 / 1000 + 200;
/// A TAP interface gets its carrier a moment after it is opened.
const CARRIER_MILLIS: u64 = 3000;
const INVITATION_MILLIS: u64 = 3000;
/// For an MN that leaves an asynchronous-only node in PreOperational2.
const BOOT_MILLIS: u64 = 1500;
const ANSWER_MILLIS: u64 = 50;
const SLOT_MILLIS: u64 = 3;
/// For a TAP link, which has no address of its own.
const MAC: Mac = [0x02, 0x46, 0x53, 0x00, 0x00, node::DIAGNOSTIC];

pub struct Station {
    adapter: Adapter,
    mac: Mac,
    /// `None` while it is still listening.
    id: Option<u8>,
    /// A guest has no process data, so it is in whichever state it is told to be.
    state: NmtState,
    /// The MN has come as far as asking for this guest's status.
    is_invited: bool,
    invitation_limit: Instant,
    /// The last node to send an ASnd, and the frames that it then had waiting.
    answer: Option<(u8, u8)>,
    seen: BTreeMap<u8, Found>,
    /// What a guest has yet to ask of the MN.
    request: Option<NmtRequest<'static>>,
    /// The MN's commands since that request, each with its destination.
    commands: Option<Vec<(Command, u8)>>,
}

impl Station {
    pub fn open(spec: &ConnectionSpec, sdo: &mut SdoServer) -> Result<Self> {
        let adapter = Adapter::open(spec, 0, None)?;
        let mut this = Self {
            mac: adapter.mac().unwrap_or(MAC),
            adapter,
            id: None,
            state: NmtState::PreOperational1,
            is_invited: false,
            invitation_limit: after_millis(INVITATION_MILLIS),
            answer: None,
            seen: BTreeMap::new(),
            request: None,
            commands: None,
        };
        let (mut limit, carrier_limit) =
            (after_millis(LISTEN_MILLIS), after_millis(CARRIER_MILLIS));
        while this.id.is_none() && now() < limit {
            this.listen(sdo, limit)?;
            // Silence on a dead link says nothing about the network behind it.
            match this.adapter.require_up() {
                Err(error) if now() > carrier_limit => return Err(error),
                Err(_) => limit = after_millis(LISTEN_MILLIS),
                Ok(()) => {}
            }
        }
        this.id.get_or_insert(node::MN);
        Ok(this)
    }

    pub fn is_guest(&self) -> bool {
        self.id == Some(node::DIAGNOSTIC)
    }

    pub fn await_invitation(&mut self, sdo: &mut SdoServer) -> Result<bool> {
        // An MN drops its SDO connection with a node that it is still booting.
        while self.is_guest()
            && self.state != NmtState::Operational
            && now() < self.invitation_limit
        {
            self.listen(sdo, self.invitation_limit)?;
        }
        Ok(!self.is_guest() || self.is_invited)
    }

    /// Does the next step of the talk with `server`.
    pub fn turn(&mut self, sdo: &mut SdoServer, server: u8, until: Instant) -> Result<()> {
        if self.is_guest() {
            return self.listen(sdo, until);
        }
        self.listen(sdo, now())?;
        if sdo.pending() != 0 {
            self.invite(Invitation::UNSPECIFIED, node::MN);
            self.send_sdo(sdo);
        } else if !sdo.awaits(server) {
            self.listen(sdo, until.min(after_millis(ANSWER_MILLIS)))?;
        } else if self.ask(sdo, Invitation::STATUS, server, ANSWER_MILLIS)? > 0 {
            self.ask(sdo, Invitation::UNSPECIFIED, server, ANSWER_MILLIS)?;
        } else {
            self.listen(sdo, after_millis(SLOT_MILLIS))?;
        }
        Ok(())
    }

    pub fn discover(
        &mut self,
        sdo: &mut SdoServer,
        nodes: &[u8],
        report: Report,
    ) -> Result<BTreeMap<u8, Found>> {
        // A node that the first SoA only wakes answers in the second round.
        let rounds = if self.is_guest() { 0 } else { 2 };
        for (step, &id) in nodes.repeat(rounds).iter().enumerate() {
            report(Progress::of("searching", step, rounds * nodes.len()));
            if id != node::MN {
                self.ask(sdo, Invitation::IDENT, id, SLOT_MILLIS)?;
            }
        }
        report(Progress::step("listening"));
        let limit = after_millis(if self.is_guest() {
            LISTEN_MILLIS
        } else {
            4 * ANSWER_MILLIS
        });
        while now() < limit {
            self.listen(sdo, limit)?;
        }
        let mut seen = self.seen.clone();
        seen.retain(|id, _| nodes.contains(id));
        Ok(seen)
    }

    pub fn command(&mut self, sdo: &mut SdoServer, target: u8, command: Command) -> Result<()> {
        if self.is_guest() {
            return self.ask_mn(sdo, target, command);
        } else if !command.is_reset() {
            return Err(Error::advise(
                "no MN runs this network, and without a cycle its nodes obey only resets",
                "start the MN first",
            ));
        }
        self.ask(sdo, Invitation::NONE, 0, ANSWER_MILLIS)?;
        self.invite(Invitation::NMT_REQUEST, node::MN);
        self.send(
            Message::Asnd(Asnd::NmtCommand(NmtCommand { command, data: &[] })),
            target,
        );
        self.adapter.require_up()
    }

    fn ask_mn(&mut self, sdo: &mut SdoServer, target: u8, command: Command) -> Result<()> {
        self.request = Some(NmtRequest {
            command,
            target,
            data: &[],
        });
        self.commands = Some(Vec::new());
        let limit = after_millis(2 * INVITATION_MILLIS);
        let mut outcome = None;
        while outcome.is_none() && now() < limit {
            self.listen(sdo, limit)?;
            outcome = self.commands.iter().flatten().find_map(|&sent| match sent {
                (Command::INVALID, node::DIAGNOSTIC) => {
                    Some(Err(Error::new("the MN refuses this command")))
                }
                _ => (sent == (command, target)).then_some(Ok(())),
            });
        }
        (self.request, self.commands) = (None, None);
        outcome.unwrap_or_else(|| Err(Error::new("the MN was not heard to send this command")))
    }

    /// Gives a node the slot, and returns the number of frames that it says are waiting.
    fn ask(
        &mut self,
        sdo: &mut SdoServer,
        invitation: Invitation,
        target: u8,
        millis: u64,
    ) -> Result<u8> {
        self.answer = None;
        self.invite(invitation, target);
        let limit = after_millis(millis);
        while now() < limit {
            self.listen(sdo, limit)?;
            if let Some((_, waiting)) = self.answer.filter(|&(id, _)| id == target) {
                return Ok(waiting);
            }
        }
        Ok(0)
    }

    fn invite(&mut self, invitation: Invitation, target: u8) {
        let (state, version) = (NmtState::PreOperational1.code(), limits::VERSION);
        self.send(
            Message::Soa(Soa {
                state,
                invitation,
                target,
                version,
                ..Soa::default()
            }),
            node::ALL,
        );
    }

    fn send(&mut self, message: Message, to: u8) {
        let route = Route::new(self.mac, self.id.unwrap_or(node::DIAGNOSTIC), to);
        if let Some(frame) = message.write(route, &mut [0; frame::MAX_LEN]) {
            self.adapter.send_ethernet(frame);
        }
    }

    fn send_sdo(&mut self, sdo: &mut SdoServer) {
        if let Some((to, frame)) = sdo.send(now()) {
            self.send(Message::Asnd(Asnd::Sdo(frame)), to);
        }
    }

    fn listen(&mut self, sdo: &mut SdoServer, until: Instant) -> Result<()> {
        let mut invitation = None;
        for frame in self.adapter.receive(until)? {
            let Frame::Ethernet(bytes) = frame else {
                continue;
            };
            let Ok(frame) = frame::Frame::parse(&bytes) else {
                continue;
            };
            let Ok(message) = frame.message() else {
                continue;
            };
            if !matches!(message, Message::Asnd(_) | Message::Other(_)) {
                if self.id == Some(node::MN) {
                    return Err(Error::new(
                        "an MN has started on this network, so this host has stopped sending",
                    ));
                }
                self.id = Some(node::DIAGNOSTIC);
            }
            // Any later frame means that the slot is over.
            invitation = match message {
                Message::Soa(soa) if soa.target == node::DIAGNOSTIC => Some(soa),
                _ => None,
            };
            self.take(sdo, frame.source(), frame.destination(), message);
        }
        if let Some(soa) = invitation {
            self.answer(sdo, soa);
        }
        Ok(())
    }

    fn take(&mut self, sdo: &mut SdoServer, source: u8, destination: u8, message: Message) {
        if let (Message::Asnd(Asnd::NmtCommand(sent)), Some(commands)) =
            (message, &mut self.commands)
        {
            commands.push((sent.command, destination));
        }
        let found = self
            .seen
            .entry(source)
            .or_insert_with(|| Found::new(source));
        let mut waiting = 0;
        let state = match message {
            Message::Pres(pres) => Some(pres.state),
            Message::Soa(soa) => Some(soa.state),
            Message::Asnd(Asnd::Status(StatusResponse { status, .. })) => {
                waiting = status.pending.count;
                Some(status.state)
            }
            Message::Asnd(Asnd::Ident(it)) => {
                found.identity = [
                    it.device_type,
                    it.vendor,
                    it.product,
                    it.revision,
                    it.serial,
                ]
                .map(Some);
                Some(it.status.state)
            }
            Message::Asnd(Asnd::Sdo(frame)) if Some(destination) == self.id => {
                sdo.receive(now(), source, frame);
                None
            }
            Message::Asnd(Asnd::NmtCommand(command))
                if [node::DIAGNOSTIC, node::ALL].contains(&destination) =>
            {
                self.state = match command.for_node(node::DIAGNOSTIC) {
                    Some(Command::ENABLE_READY_TO_OPERATE) => NmtState::ReadyToOperate,
                    Some(Command::START_NODE) if self.state == NmtState::ReadyToOperate => {
                        NmtState::Operational
                    }
                    Some(Command::ENTER_PRE_OPERATIONAL_2) => NmtState::PreOperational2,
                    Some(Command::STOP_NODE) => NmtState::Stopped,
                    Some(command) if command.is_reset() => NmtState::PreOperational1,
                    _ => self.state,
                };
                None
            }
            Message::Soc(_) if self.state == NmtState::PreOperational1 => {
                self.state = NmtState::PreOperational2;
                None
            }
            _ => None,
        };
        if let Some(state) = state.and_then(NmtState::from_code) {
            found.state = Some(state.to_string());
        }
        self.answer = Some((source, waiting));
    }

    fn answer(&mut self, sdo: &mut SdoServer, soa: Soa) {
        sdo.exchange(|_, pipe| serve(pipe));
        sdo.drive(now());
        let status = Status {
            exception_new: false,
            exception_clear: soa.exception_reset,
            pending: match self.request {
                Some(_) => Pending {
                    priority: Pending::NMT_PRIORITY,
                    count: 1,
                },
                None => Pending::generic(sdo.pending()),
            },
            state: self.state.code(),
        };
        let response = match soa.invitation {
            Invitation::IDENT => {
                let (version, features, mtu) = (
                    limits::VERSION,
                    limits::feature::SDO_BY_ASND,
                    limits::MIN_MTU,
                );
                Asnd::Ident(IdentResponse {
                    status,
                    version,
                    features,
                    mtu,
                    ..IdentResponse::default()
                })
            }
            Invitation::STATUS => {
                if !std::mem::replace(&mut self.is_invited, true) {
                    self.invitation_limit = after_millis(BOOT_MILLIS);
                }
                Asnd::Status(StatusResponse {
                    status,
                    ..StatusResponse::default()
                })
            }
            Invitation::NMT_REQUEST => {
                let Some(request) = self.request.take() else {
                    return;
                };
                return self.send(Message::Asnd(Asnd::NmtRequest(request)), node::MN);
            }
            Invitation::UNSPECIFIED => return self.send_sdo(sdo),
            _ => return,
        };
        self.send(Message::Asnd(response), node::ALL);
    }
}

/// An MN writes its cycle time and the like to every node, and resets one that refuses. A guest has
/// no use for them.
fn serve(pipe: &mut Pipe) {
    if pipe.direction() == Direction::Read || pipe.address().index >= 0x2000 {
        return pipe.abort(Abort::NO_OBJECT);
    }
    pipe.accept_write();
    pipe.consume(pipe.data().len());
    if pipe.is_ended() {
        pipe.complete();
    }
}
