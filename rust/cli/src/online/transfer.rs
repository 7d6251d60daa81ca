//! One read or write, as the requester of a pipe.

use fieldspan_od::route::RoutingChannel;
use fieldspan_od::{Abort, Address, DataType, Phase, Pipe, Route, Size};

use super::Progress;

/// The most that is read or written.
pub const LONGEST_VALUE: usize = 64 << 20;

pub struct Transfer<'a> {
    pub address: Address,
    /// The caller's, or after a read the one that the node has stated.
    pub data_type: Option<DataType>,
    pub route: Option<Route>,
    /// In place of the gateway's default channel.
    pub channel: Option<RoutingChannel>,
    source: Option<&'a [u8]>,
    pub received: Vec<u8>,
    pub outcome: Option<Result<(), Abort>>,
}

impl<'a> Transfer<'a> {
    pub const fn read(address: Address, data_type: Option<DataType>) -> Self {
        Self {
            address,
            data_type,
            route: None,
            channel: None,
            source: None,
            received: Vec::new(),
            outcome: None,
        }
    }

    pub fn write(address: Address, data_type: Option<DataType>, data: &'a [u8]) -> Self {
        Self {
            source: Some(data),
            ..Self::read(address, data_type)
        }
    }

    /// Some devices mishandle block transfer, so it is tried only where it pays.
    pub fn is_long(&self) -> bool {
        self.source.is_some() || self.data_type == Some(DataType::DOMAIN)
    }

    pub fn start(&mut self, pipe: &mut Pipe) {
        match self.source {
            Some(data) => {
                pipe.request_write(self.address, Size::Exact(data.len() as u32), self.data_type)
            }
            None => pipe.request_read(self.address, self.data_type),
        }
        if let Some(route) = self.route {
            pipe.set_route(route);
        }
        self.pump(pipe);
    }

    /// Fills or empties the pipe, and notes the outcome once there is one.
    pub fn pump(&mut self, pipe: &mut Pipe) {
        match self.source {
            Some(data) if pipe.is_active() && !pipe.is_ended() => {
                pipe.push(&data[pipe.produced() as usize..]);
                if pipe.produced() as usize == data.len() {
                    pipe.end();
                }
            }
            Some(_) => {}
            None if self.received.len() > LONGEST_VALUE => pipe.abort(Abort::OUT_OF_MEMORY),
            None => {
                self.received.extend(pipe.data());
                pipe.consume(pipe.data().len());
                self.data_type = self.data_type.or(pipe.data_type());
            }
        }
        self.outcome = match pipe.phase() {
            Phase::Done => Some(Ok(())),
            Phase::Aborted(abort) => Some(Err(abort)),
            _ => None,
        };
    }

    pub fn progress(&self, pipe: &Pipe) -> Progress {
        let step = if self.source.is_some() {
            "writing"
        } else {
            "reading"
        };
        let total = match pipe.size() {
            Size::Exact(size) => size,
            Size::Unknown | Size::Padded => 0,
        };
        Progress::of(step, pipe.consumed() as usize, total as usize)
    }
}
