//! NMT commands: the manager's own, the application's (1F9Fh), and those that nodes request.

use fieldspan_od::{Abort, Address, Dictionary, Instant, NodeSet};

use super::peer::{NO_COMMAND, Peer};
use super::{Context, Manager, objects};
use crate::cn::Host;
use crate::cn::station::Station;
use crate::frame::{Asnd, Frame, Message, NmtCommand, NmtRequest};
use crate::{Command, NmtState, Rejection, node};

#[derive(Clone, Copy)]
pub struct Order {
    command: Command,
    target: u8,
    /// For the extended form.
    list: NodeSet,
}

impl Order {
    const fn plain(command: Command, target: u8) -> Self {
        Self {
            command,
            target,
            list: NodeSet::EMPTY,
        }
    }

    fn message(&self) -> NmtCommand<'_> {
        NmtCommand {
            command: self.command,
            data: self.command.plain().map_or(&[], |_| &self.list.0),
        }
    }

    /// What it tells this node, in the plain form.
    fn for_node(&self, id: u8) -> Option<Command> {
        let is_addressed = [id, node::ALL].contains(&self.target);
        self.message().for_node(id).filter(|_| is_addressed)
    }

    fn ends_operation_of(&self, id: u8) -> bool {
        self.for_node(id).is_some_and(|it| {
            it.is_reset() || [Command::STOP_NODE, Command::ENTER_PRE_OPERATIONAL_2].contains(&it)
        })
    }
}

impl Manager {
    /// Carries out what 1F9Fh asks for.
    pub fn release(
        &mut self,
        station: &mut Station,
        now: Instant,
        dictionary: &impl Dictionary,
    ) -> Result<(), Abort> {
        let byte = |Address { index, sub }| dictionary.parameter(index, sub) as u8;
        let command = Command(byte(objects::REQUESTED_COMMAND));
        let data = dictionary.bytes(objects::REQUESTED_DATA);
        self.request(command, byte(objects::REQUESTED_TARGET), data, station, now)
    }

    /// Queues a command of the manager's own for all nodes.
    pub(super) fn broadcast(&mut self, command: Command) {
        if self.orders.is_full() {
            self.orders.pop();
        }
        _ = self.orders.push(Order::plain(command, node::ALL));
    }

    /// Queues a command. `data` is the node list of an extended one.
    fn request(
        &mut self,
        command: Command,
        target: u8,
        data: &[u8],
        station: &mut Station,
        now: Instant,
    ) -> Result<(), Abort> {
        let plain = command.plain().unwrap_or(command);
        let is_state_command = plain.is_reset()
            || (Command::START_NODE.0..=Command::ENABLE_READY_TO_OPERATE.0).contains(&plain.0);
        let is_active = self.is_active();
        let peer = self
            .place_of(target)
            .and_then(|place| self.peers.get_mut(place));
        match (command, peer) {
            _ if target == node::MN => return self.obey(command, station, now),
            (Command::IDENT_REQUEST, Some(peer)) => peer.wants_ident = true,
            (Command::STATUS_REQUEST, Some(peer)) => peer.wants_status = true,
            _ if !is_state_command || target == 0 => return Err(Abort::BAD_VALUE),
            _ if !is_active => return Err(Abort::DEVICE_STATE),
            _ => {
                let list = match command.plain() {
                    Some(_) => NodeSet(*data.first_chunk().ok_or(Abort::TOO_SHORT)?),
                    None => NodeSet::EMPTY,
                };
                let order = Order {
                    command,
                    target,
                    list,
                };
                self.orders.push(order).map_err(|_| Abort::NO_RESOURCE)?;
                self.holds_nodes &= plain == Command::STOP_NODE;
            }
        }
        Ok(())
    }

    /// A command for the MN itself: a reset, or leave to enter the next state.
    fn obey(&mut self, command: Command, station: &mut Station, now: Instant) -> Result<(), Abort> {
        match (command, station.state) {
            _ if command.is_reset() => station.request_reset(now, command),
            (Command::ENTER_PRE_OPERATIONAL_2, NmtState::PreOperational1)
            | (Command::ENABLE_READY_TO_OPERATE, NmtState::PreOperational2)
            | (Command::START_NODE, NmtState::ReadyToOperate) => self.permitted = true,
            _ => return Err(Abort::DEVICE_STATE),
        }
        Ok(())
    }

    pub(super) fn receive_request(
        &mut self,
        frame: Frame,
        request: NmtRequest,
        cx: &mut Context<impl Host>,
    ) -> Result<(), Rejection> {
        self.sender(frame)?;
        // One invitation, one request: a duplicate must not reset a node twice.
        if core::mem::take(&mut self.scheduler.invited) != frame.source() {
            return Err(Rejection::Unasked);
        }
        if self
            .request(
                request.command,
                request.target,
                request.data,
                cx.station,
                cx.now,
            )
            .is_err()
        {
            _ = self
                .orders
                .push(Order::plain(Command::INVALID, frame.source()));
        }
        Ok(())
    }

    /// Nodes that wait for the same command and understand node lists get it in one frame.
    pub(super) fn next_order(&mut self, cx: &Context<impl Host>) -> Option<Order> {
        if let Some(&order) = self.orders.first() {
            let may_go = self.dismiss(&|id| order.ends_operation_of(id), cx);
            // The second look shows the compiler that this cannot panic.
            return (may_go && !self.orders.is_empty()).then(|| self.orders.remove(0));
        }
        let is_due = |peer: &Peer| peer.command != NO_COMMAND && !peer.parting.is_owed();
        let first = self.peers.iter().find(|peer| is_due(peer))?;
        let (command, target, takes_lists) = (first.command, first.id, first.takes_lists);
        let (mut list, mut count) = (NodeSet::EMPTY, 0);
        for peer in &mut self.peers {
            let joins = takes_lists && peer.takes_lists && peer.command == command;
            if peer.id == target || joins && is_due(peer) {
                peer.command = NO_COMMAND;
                list.set(peer.id, true);
                count += 1;
            }
        }
        let (command, target) = match count {
            1 => (command, target),
            _ => (command.extended(), node::ALL),
        };
        Some(Order {
            command,
            target,
            list,
        })
    }

    pub(super) fn send_order(&mut self, order: Order, cx: &mut Context<impl Host>) {
        self.send(
            Message::Asnd(Asnd::NmtCommand(order.message())),
            order.target,
            cx,
        );
        for place in 0..self.peers.len() {
            let id = self.peers.get(place).map_or(0, |peer| peer.id);
            if let Some(command) = order.for_node(id) {
                self.commanded(place, command, cx);
            }
        }
    }
}
