//! Commands and their confirmations: one read or write at a time, of any node.

use fieldspan_canopen::NmtCommand;
use fieldspan_od::{
    Abort, DataType, Direction, Duration, Instant, Phase, Pipe, PortId, Route, Size, role,
};

use super::{Gateway, Service};
use crate::Io;
use crate::application::{COMMAND_BYTES, Target};

impl Gateway {
    /// Starts to read an entry. [`Self::take_data`] yields its bytes.
    pub fn request_read(&mut self, target: Target) -> Result<(), Abort> {
        self.open_command(target)?
            .request_read(target.address, None);
        Ok(())
    }

    /// Starts to write `len` bytes, which [`Self::give_data`] supplies. An FD node is told the type,
    /// if it is given.
    pub fn request_long_write(
        &mut self,
        target: Target,
        len: u32,
        data_type: Option<DataType>,
    ) -> Result<(), Abort> {
        self.open_command(target)?
            .request_write(target.address, Size::Exact(len), data_type);
        self.give_data(&[]);
        Ok(())
    }

    /// Starts to write up to [`COMMAND_BYTES`].
    pub fn request_write(&mut self, target: Target, data: &[u8]) -> Result<(), Abort> {
        if data.len() > COMMAND_BYTES {
            return Err(Abort::TOO_LONG);
        }
        self.request_long_write(target, data.len() as u32, None)?;
        self.give_data(data);
        Ok(())
    }

    /// Takes as much of a write's data as there is room for, and returns how much that was.
    pub fn give_data(&mut self, bytes: &[u8]) -> usize {
        let pipe = self.command_pipe();
        if pipe.direction() == Direction::Read {
            return 0;
        }
        let count = pipe.push(bytes);
        if pipe.size() == Size::Exact(pipe.produced()) {
            pipe.end();
        }
        count
    }

    /// Hands out what has come of a read's data, and returns how much that was.
    pub fn take_data(&mut self, into: &mut [u8]) -> usize {
        let pipe = self.command_pipe();
        if pipe.direction() == Direction::Write {
            return 0;
        }
        let count = into
            .iter_mut()
            .zip(pipe.data())
            .map(|(to, from)| *to = *from)
            .count();
        pipe.consume(count);
        count
    }

    /// How the last command has ended. It stands until the next is requested.
    pub fn confirmation(&self) -> Option<Result<(), Abort>> {
        let command = &self.clients.command;
        match command.pipe.phase() {
            _ if command.is_active() => None,
            Phase::Done => Some(Ok(())),
            Phase::Aborted(abort) => Some(Err(abort)),
            _ => None,
        }
    }

    /// Aborts the command, if one is under way. Its confirmation follows.
    pub fn cancel_command(&mut self) {
        self.command_pipe().abort(Abort::GENERAL);
    }

    /// How long a CANopen node may take for each answer. Zero means 1000 ms.
    pub fn set_command_timeout(&mut self, timeout: Duration) {
        self.clients.command.timeout = timeout;
    }

    /// Commands a CANopen port itself, or as its network's manager another node, or with
    /// [`NmtCommand::ALL_NODES`] all others.
    pub fn command_node(
        &mut self,
        now: Instant,
        port: usize,
        node: u8,
        command: NmtCommand,
        io: &mut impl Io,
    ) -> Result<(), Abort> {
        let port = PortId::new(port).ok_or(Abort::UNSUPPORTED_ACCESS)?;
        let cx = &mut self.listeners.context(now, io);
        let outcome = self.ports.with_can(port, cx, |own, host| {
            if node == own.id() {
                own.command(now, command, host);
                Ok(())
            } else {
                own.send_command(now, command, node, host)
            }
        });
        outcome.unwrap_or(Err(Abort::UNSUPPORTED_ACCESS))
    }

    /// Sends the command that has just been requested to a node on any network, in place of its
    /// target's port and node. This gateway's `remote` does not bind its own application.
    pub fn route_command(&mut self, network: u8, node: u8) {
        let pipe = self.command_pipe();
        match role::ROUTING {
            true if pipe.phase() == Phase::Requested => pipe.set_route(Route::to(network, node)),
            true => {}
            false => pipe.abort(Abort::UNKNOWN_NETWORK),
        }
    }

    fn command_pipe(&mut self) -> &mut Pipe {
        if self.clients.command.is_active() {
            self.listeners.schedule.wake(Service::Command);
        }
        &mut self.clients.command.pipe
    }

    fn open_command(&mut self, target: Target) -> Result<&mut Pipe, Abort> {
        let pipe = self.clients.command.open(target, &self.ports)?;
        self.listeners.schedule.wake(Service::Command);
        Ok(pipe)
    }
}
