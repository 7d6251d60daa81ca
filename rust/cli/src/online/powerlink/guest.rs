//! Where an MN is at work this host is a guest, node 253, and sends only when invited.

use fieldspan_od::{Abort, Direction, Instant, Pipe};
use fieldspan_powerlink::frame::{
    self, Asnd, IdentResponse, Invitation, Message, NmtRequest, Pending, Route, Soa, Status,
    StatusResponse,
};
use fieldspan_powerlink::sdo::SdoServer;
use fieldspan_powerlink::{Command, NmtState, limits, node};

use super::segment::Segment;
use crate::online::adapter::{after_millis, now};
use crate::online::{Error, Result};

const INVITATION_MILLIS: u64 = 3000;
/// For an MN that leaves an asynchronous-only node in PreOperational2.
const BOOT_MILLIS: u64 = 1500;

pub struct Guest {
    pub segment: Segment,
    /// A guest has no process data, so it is in whichever state it is told to be.
    state: NmtState,
    /// The MN has come as far as asking for this guest's status.
    is_invited: bool,
    invitation_limit: Instant,
    /// What a guest has yet to ask of the MN.
    request: Option<NmtRequest<'static>>,
    /// The MN's commands since that request, each with its destination.
    commands: Option<Vec<(Command, u8)>>,
}

impl Guest {
    pub fn new(segment: Segment) -> Self {
        Self {
            segment,
            state: NmtState::PreOperational1,
            is_invited: false,
            invitation_limit: after_millis(INVITATION_MILLIS),
            request: None,
            commands: None,
        }
    }

    pub fn await_invitation(&mut self, sdo: &mut SdoServer) -> Result<bool> {
        // An MN drops its SDO connection with a node that it is still booting.
        while self.state != NmtState::Operational && now() < self.invitation_limit {
            self.listen(sdo, self.invitation_limit)?;
        }
        Ok(self.is_invited)
    }

    /// Asks the MN to send a command.
    pub fn command(&mut self, sdo: &mut SdoServer, target: u8, command: Command) -> Result<()> {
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

    fn send(&mut self, message: Message, to: u8) {
        let route = Route::new(self.segment.mac, node::DIAGNOSTIC, to);
        if let Some(frame) = message.write(route, &mut [0; frame::MAX_LEN]) {
            self.segment.adapter.send_ethernet(frame);
        }
    }

    fn send_sdo(&mut self, sdo: &mut SdoServer) {
        if let Some((to, frame)) = sdo.send(now()) {
            self.send(Message::Asnd(Asnd::Sdo(frame)), to);
        }
    }

    pub fn listen(&mut self, sdo: &mut SdoServer, until: Instant) -> Result<()> {
        let mut invitation = None;
        for bytes in self.segment.receive(until)? {
            let Ok(frame) = frame::Frame::parse(&bytes) else {
                continue;
            };
            let Ok(message) = frame.message() else {
                continue;
            };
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
        match message {
            Message::Asnd(Asnd::Sdo(frame)) if destination == node::DIAGNOSTIC => {
                sdo.receive(now(), source, frame);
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
            }
            Message::Soc(_) if self.state == NmtState::PreOperational1 => {
                self.state = NmtState::PreOperational2;
            }
            _ => {}
        }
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
