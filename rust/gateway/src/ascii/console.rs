//! Text in and text out, over a gateway's application interface.

use fieldspan_od::{Abort, Address, DataType, Instant};

use super::{Action, Answer, Defaults, Failure, Outcome, Place};
use crate::application::{COMMAND_BYTES, Target};
use crate::{Gateway, Io};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Stage {
    Idle,
    Done,
    Reading,
    Writing,
}

/// Carries out one request at a time. Values have up to [`COMMAND_BYTES`].
#[repr(C)]
pub struct Console {
    stage: Stage,
    len: u8,
    defaults: Defaults,
    data_type: DataType,
    sequence: Option<u32>,
    failure: Option<Failure>,
    /// One byte more shows that a value is too long.
    data: [u8; COMMAND_BYTES + 1],
}

impl Console {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            defaults: Defaults::NONE,
            stage: Stage::Idle,
            sequence: None,
            failure: None,
            data_type: DataType(0),
            len: 0,
            data: [0; COMMAND_BYTES + 1],
        }
    }

    /// Starts on a line, and tells whether an answer will come. A transfer that has not been
    /// answered yet is cancelled.
    pub fn submit(
        &mut self,
        gateway: &mut Gateway,
        now: Instant,
        line: &[u8],
        io: &mut impl Io,
    ) -> bool {
        let [buffer @ .., _] = &mut self.data;
        let Some(parsed) = self.defaults.parse(line, buffer) else {
            return false;
        };
        if matches!(self.stage, Stage::Reading | Stage::Writing) {
            gateway.cancel_command();
            gateway.poll(now, io);
        }
        let started = parsed.action.and_then(|action| {
            match action {
                Action::None => {}
                Action::SetTimeout(timeout) => gateway.set_command_timeout(timeout),
                Action::Nmt(place, command) => {
                    let port = port_of(gateway, place)?;
                    gateway
                        .command_node(now, port, place.node, command, io)
                        .map_err(|_| Failure::STATE)?;
                }
                Action::Lss(..) => return Err(Failure::UNSUPPORTED),
                Action::Read(place, address, data_type) => {
                    request(gateway, place, address, None)?;
                    self.data_type = data_type;
                    return Ok(Stage::Reading);
                }
                Action::Write(place, address, data_type, data) => {
                    request(gateway, place, address, Some((data_type, data)))?;
                    return Ok(Stage::Writing);
                }
            }
            Ok(Stage::Done)
        });
        (self.sequence, self.len) = (parsed.sequence, 0);
        (self.stage, self.failure) = (started.unwrap_or(Stage::Done), started.err());
        true
    }

    /// Yields the answer, once. Call it again and again while the gateway is being polled.
    pub fn answer(&mut self, gateway: &mut Gateway) -> Option<Answer<'_>> {
        if self.stage == Stage::Reading {
            self.len += gateway.take_data(self.data.get_mut(self.len.into()..)?) as u8;
            if usize::from(self.len) > COMMAND_BYTES {
                gateway.cancel_command();
                self.failure = Some(Failure::MEMORY);
            }
        }
        let confirmed = match self.stage {
            Stage::Idle => return None,
            Stage::Done => Ok(()),
            Stage::Reading | Stage::Writing => gateway.confirmation()?,
        };
        let stage = core::mem::replace(&mut self.stage, Stage::Idle);
        let outcome = match self.failure.or(confirmed.err().map(Failure::from)) {
            Some(failure) => Outcome::Failed(failure),
            None if stage == Stage::Reading => {
                Outcome::Value(self.data_type, self.data.get(..self.len.into())?)
            }
            None => Outcome::Done,
        };
        Some(Answer {
            sequence: self.sequence,
            outcome,
        })
    }
}

/// Without a network it is the first port.
fn port_of(gateway: &Gateway, Place { network, .. }: Place) -> Result<usize, Failure> {
    let mut ports = (0..).map_while(|port| gateway.port(port));
    ports
        .position(|it| network == 0 || it.network == network)
        .ok_or(Failure::BAD_NETWORK)
}

/// A network that no port is on is left to the router.
fn request(
    gateway: &mut Gateway,
    place: Place,
    address: Address,
    write: Option<(DataType, &[u8])>,
) -> Result<(), Abort> {
    let local = port_of(gateway, place).ok();
    let (port, node) = local.map_or((0, 0), |port| (port, place.node));
    let target = Target {
        port,
        node,
        address,
    };
    match write {
        Some((data_type, data)) => {
            gateway.request_long_write(target, data.len() as u32, Some(data_type))?;
            gateway.give_data(data);
        }
        None => gateway.request_read(target)?,
    }
    if local.is_none() {
        gateway.route_command(place.network, place.node);
    }
    Ok(())
}
