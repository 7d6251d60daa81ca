//! The table of routed transfers: it admits requests, and tells each transfer what has happened.

use fieldspan_canopen::CanFrame;
use fieldspan_od::capacity::TRANSFERS;
use fieldspan_od::route::WINDOW_DATA;
use fieldspan_od::{Abort, Dictionaries, Instant, Pipe, PortSet};

use super::transfer::{Event, RoutedTransfer};
use super::window::Windows;
use super::{Events, Turn, directions, objects};
use crate::ports::{APPLICATION, AT_ONCE, Caller, Client, Context, Ports, Responder};

/// From this slot on, a [`Caller`] is a routed transfer whose target is the port's own node.
const FIRST_ROUTED: u8 = 0x80;

/// An `Option` that is empty when it is all zero bytes.
#[repr(u8)]
#[allow(clippy::large_enum_variant)] // There is no heap to box it on.
enum Slot {
    Free,
    InUse(RoutedTransfer),
}

impl Slot {
    fn get(&mut self) -> Option<&mut RoutedTransfer> {
        match self {
            Self::InUse(transfer) if !transfer.is_over() => Some(transfer),
            _ => None,
        }
    }
}

#[repr(C)]
pub(crate) struct Router {
    last_number: u8,
    /// The callers whose pipes an answer has changed, and those that have just been resumed.
    answered: u16,
    resumed: u16,
    windows: Windows,
    slots: [Slot; TRANSFERS],
}

impl Router {
    pub const fn new() -> Self {
        Self {
            last_number: 0,
            answered: 0,
            resumed: 0,
            windows: Windows::new(),
            slots: [const { Slot::Free }; _],
        }
    }

    pub fn transfers(&self) -> usize {
        let is_used = |slot: &&Slot| matches!(slot, Slot::InUse(it) if !it.is_over());
        self.slots.iter().filter(is_used).count()
    }

    fn each(&mut self) -> impl Iterator<Item = &mut RoutedTransfer> {
        self.slots.iter_mut().filter_map(Slot::get)
    }

    /// As [`Ports::visit_deferred`], for the transfers whose target is the gateway itself.
    pub fn visit_deferred(&mut self, dictionaries: &mut Dictionaries, respond: Responder<'_>) {
        for (slot, place) in (FIRST_ROUTED..=u8::MAX).zip(&mut self.slots) {
            let Some(transfer) = place.get() else {
                continue;
            };
            let (port, node) = (transfer.next_port().index() as u8, transfer.number);
            if let Some(pipe) =
                (transfer.local_pipe()).filter(|it| it.is_deferred() && it.is_active())
            {
                let serial = pipe.serial();
                respond(
                    dictionaries,
                    Caller {
                        port,
                        slot,
                        node,
                        serial,
                    },
                    pipe,
                );
            }
        }
    }

    /// Takes an answer to a client, if one of the transfers holds that.
    pub fn receive(
        &mut self,
        client: Client,
        frame: &CanFrame,
        command: &mut Pipe,
        ports: &mut Ports,
        cx: &mut Context<'_>,
    ) {
        let holder = self.each().find(|it| it.client() == Some(client));
        if let Some(caller) = holder.map(|it| it.caller) {
            ports.pass_answer((client, caller), command, frame, cx);
            self.answered |= caller.bit();
        }
    }

    /// `command` is the pipe of the application's command. Returns when to run again.
    pub fn run(
        &mut self,
        mut events: Events,
        command: &mut Pipe,
        ports: &mut Ports,
        cx: &mut Context<'_>,
    ) -> Instant {
        let moved = core::mem::take(&mut self.answered);
        let turn = &mut Turn {
            ports,
            command,
            cx,
            moved,
        };
        self.windows.forget(events.restarted);
        // A server that is resumed may take or give bytes without a notice.
        events.callers |= self.resumed;
        // Transfers that are over make room first.
        self.dispatch(events, turn);
        for port in (0..=APPLICATION).filter(|port| events.callers >> port & 1 != 0) {
            _ = (0..u8::MAX).try_for_each(|slot| self.attend(port, slot, turn));
        }
        self.resumed = turn.moved;
        (turn.ports).resume(PortSet::from_bits(turn.moved as u8), turn.cx);
        match self.resumed {
            0 => (self.each()).fold(Instant::NEVER, |first, it| first.min(it.deadline())),
            _ => turn.cx.now + AT_ONCE,
        }
    }

    /// Ends every transfer, before another configuration is loaded.
    pub fn clear(&mut self, command: &mut Pipe, ports: &mut Ports, cx: &mut Context<'_>) {
        let turn = &mut Turn {
            ports,
            command,
            cx,
            moved: 0,
        };
        self.each().for_each(|transfer| transfer.close(turn));
        self.windows = Windows::new();
    }

    fn dispatch(&mut self, events: Events, turn: &mut Turn<'_, '_>) {
        // The one that has waited longest for a busy controller or a channel comes first.
        let deadlines = self
            .slots
            .iter_mut()
            .map(|it| it.get().map(|it| it.deadline()));
        let first = (0..)
            .zip(deadlines)
            .min_by_key(|it| it.1.unwrap_or(Instant::NEVER));
        let first = first.map_or(0, |(place, _)| place);
        let (later, sooner) = self.slots.split_at_mut_checked(first).unwrap_or_default();
        for transfer in sooner.iter_mut().chain(later).filter_map(Slot::get) {
            if events.callers & transfer.caller.bit() != 0 {
                transfer.handle(Event::CallerMoved, turn);
            }
            if events.clients.contains(transfer.next_port()) {
                transfer.handle(Event::ClientMoved, turn);
            }
            if turn.cx.now >= transfer.deadline() {
                transfer.handle(Event::Deadline, turn);
            }
        }
    }

    /// Looks for a new request in one server. `None` if the port has no such server.
    fn attend(&mut self, port: u8, slot: u8, turn: &mut Turn<'_, '_>) -> Option<()> {
        let (core, caller, pipe) = turn.ports.transfer(port, slot, turn.command)?;
        let is_window = pipe.is_deferred() && pipe.address().index == objects::WINDOW;
        let is_ours = (pipe.is_routed() || is_window) && pipe.is_active();
        if !is_ours || self.each().any(|it| it.caller == caller) {
            return Some(());
        }
        let before = pipe.progress();
        let outcome = match pipe.is_routed() || pipe.address() == WINDOW_DATA {
            true => self.admit(caller, turn),
            false => self.windows.answer(caller, pipe, &mut core.dictionaries),
        };
        if let Some(pipe) = turn.pipe(caller) {
            outcome.unwrap_or_else(|abort| pipe.abort(abort));
            if before != pipe.progress() {
                turn.note_moved(caller);
            }
        }
        Some(())
    }

    fn admit(&mut self, caller: Caller, turn: &mut Turn<'_, '_>) -> Result<(), Abort> {
        let found = turn.ports.transfer(caller.port, caller.slot, turn.command);
        let (core, _, pipe) = found.ok_or(Abort::GENERAL)?;
        if !pipe.is_routed() {
            self.windows.aim(caller, pipe, &core.dictionaries)?;
        }
        let asked = pipe.route().ok_or(Abort::GENERAL)?;
        let hop = directions::find(caller, asked, core)?;
        directions::check_rights(caller.port(), &hop, pipe, core)?;
        if self.each().any(|it| it.has_passed(hop.route)) {
            return Err(Abort::ROUTING_LOOP);
        }
        let free = self
            .slots
            .iter_mut()
            .find_map(|it| it.get().is_none().then_some(it));
        let free = free.ok_or(Abort::NO_RESOURCE)?;
        self.last_number = self.last_number.wrapping_add(1);
        *free = Slot::InUse(RoutedTransfer::new(
            self.last_number,
            caller,
            asked,
            hop,
            turn,
        ));
        Ok(())
    }
}
