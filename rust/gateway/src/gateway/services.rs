//! Which service runs when. Each is woken by a [`Notice`] from a port, by a call of the application, or
//! by its own deadline. The services do not know each other: what one means for another is decided here.

use core::ops::RangeInclusive;

use fieldspan_canopen::{CanFrame, Event as CanEvent};
use fieldspan_od::{Abort, Address, Instant, Pipe, PortDictionary, PortId, PortSet, role};
use fieldspan_powerlink::Event as PowerlinkEvent;

use super::Gateway;
use crate::application::{Command, Diagnosis};
use crate::bridge::Trigger;
use crate::deadlines::Deadlines;
use crate::ports::{APPLICATION, Client, Context, Listener, Notice, Ports, Responder};
use crate::routing::{self, Inbox, Router};
use crate::storage::Storage;
use crate::{Io, objects};

/// Enough for a service to answer and come to rest. More is left to the next poll.
const ROUNDS: usize = 4;

/// In the order in which they run.
#[derive(Clone, Copy)]
pub(super) enum Service {
    Storage,
    Command,
    Errors,
    Follow,
    Router,
    Exit,
    Bridge,
}

impl Service {
    const ALL: [Self; 7] = [
        Self::Storage,
        Self::Command,
        Self::Errors,
        Self::Follow,
        Self::Router,
        Self::Exit,
        Self::Bridge,
    ];
}

#[repr(C)]
pub(super) struct Schedule {
    /// One bit for each service that has an SDO client at work.
    with_clients: u8,
    deadlines: Deadlines<{ Service::ALL.len() }>,
}

impl Schedule {
    pub const IDLE: Self = Self {
        with_clients: 0,
        deadlines: Deadlines::NONE,
    };

    #[inline(always)]
    pub fn next_deadline(&self) -> Instant {
        self.deadlines.earliest()
    }

    pub fn wake(&mut self, service: Service) {
        self.set(service, Instant::ZERO);
    }

    #[inline(never)]
    fn set(&mut self, service: Service, at: Instant) {
        self.deadlines.set(service as usize, at);
    }

    fn get(&self, service: Service) -> Instant {
        self.deadlines.get(service as usize)
    }

    fn set_has_client(&mut self, service: Service, has_client: bool) {
        let others = self.with_clients & !(1 << service as u8);
        self.with_clients = others | u8::from(has_client) << service as u8;
    }

    /// Tells whether the service has a client, or waits for one.
    fn wake_for_client(&mut self, service: Service) -> bool {
        let has_client = self.with_clients >> service as u8 & 1 != 0;
        if has_client {
            self.wake(service);
        }
        has_client
    }
}

/// The services, and the parts of services, that a port's stack calls into. They never call a port.
#[repr(C)]
pub(super) struct Listeners {
    pub schedule: Schedule,
    pub diagnosis: Diagnosis,
    pub routing: [Inbox; role::ROUTING as usize],
    pub storage: [Storage; role::STORAGE as usize],
}

impl Listeners {
    pub const fn new() -> Self {
        Self {
            schedule: Schedule::IDLE,
            diagnosis: Diagnosis::new(),
            routing: [const { Inbox::new() }; _],
            storage: [const { Storage::new() }; _],
        }
    }

    #[inline(always)]
    pub fn context<'a>(&'a mut self, now: Instant, io: &'a mut dyn Io) -> Context<'a> {
        let listener = self;
        Context { now, io, listener }
    }

    /// Storage, for a call that leaves it work to do.
    pub fn wake_storage(&mut self) -> Option<&mut Storage> {
        let storage = self.storage.first_mut()?;
        self.schedule.wake(Service::Storage);
        Some(storage)
    }

    /// `callers` and `clients` have moved. See [`routing::Events`].
    fn tell_clients(&mut self, callers: u16, clients: PortSet) {
        if !clients.is_empty() {
            self.schedule.wake_for_client(Service::Command);
        }
        if self.schedule.wake_for_client(Service::Router) {
            self.tell_router(callers, clients);
        }
    }

    fn tell_router(&mut self, callers: u16, clients: PortSet) {
        for Inbox { events, .. } in &mut self.routing {
            events.callers |= callers;
            events.clients = PortSet::from_bits(events.clients.bits() | clients.bits());
            self.schedule.wake(Service::Router);
        }
    }

    fn tell_routing(
        &mut self,
        notice: Notice<'_>,
        bridged: PortSet,
        port: &mut PortDictionary<'_>,
    ) {
        let Some(inbox) = self.routing.first_mut() else {
            return;
        };
        let is_new_state = match notice {
            Notice::Canopen(CanEvent::State(_)) | Notice::Powerlink(PowerlinkEvent::State(_)) => {
                true
            }
            Notice::Reset(reset) => {
                inbox.note_reset(reset, port);
                true
            }
            _ => false,
        };
        let has_errors = match notice {
            Notice::Canopen(event) => inbox.errors.note_canopen(event, bridged, port),
            Notice::Powerlink(event) => inbox.errors.note_powerlink(event, port),
            _ => false,
        };
        if is_new_state {
            self.schedule.wake(Service::Follow);
        }
        if is_new_state || has_errors {
            self.schedule.wake(Service::Errors);
        }
    }
}

impl Listener for Listeners {
    fn notice(&mut self, notice: Notice<'_>, bridged: PortSet, port: &mut PortDictionary<'_>) {
        let here = PortId::new(port.port).map_or(PortSet::EMPTY, PortSet::of);
        let (servers, nobody) = (here.bits().into(), PortSet::EMPTY);
        // A node that stops or resets drops its servers' transfers, and its clients may not send.
        if let Notice::Canopen(CanEvent::State(_))
        | Notice::Powerlink(PowerlinkEvent::State(_))
        | Notice::Reset(_)
        | Notice::TransmitterReady = notice
        {
            self.tell_clients(servers, here);
        }
        match notice {
            Notice::Canopen(CanEvent::State(_)) => {
                if self.storage.iter().any(Storage::awaits_boot_up) {
                    self.schedule.wake(Service::Storage);
                }
            }
            Notice::Canopen(event) => self.diagnosis.note_canopen(event, port),
            Notice::Powerlink(event) => self.diagnosis.note_powerlink(event, port),
            Notice::PowerlinkFault => self.diagnosis.note_fault(port),
            Notice::Reset(reset) => {
                if let Some(storage) = self.wake_storage() {
                    storage.note_reset(port.port, reset);
                }
            }
            Notice::Request(address) if address.index == objects::routing::WINDOW => {
                return self.tell_router(servers, nobody);
            }
            Notice::Request(_) => {
                // It may have replaced a routed one.
                self.tell_clients(servers, nobody);
                return self.schedule.wake(Service::Storage);
            }
            Notice::RequestEnded => return self.tell_clients(servers, nobody),
            Notice::ClientMoved => return self.tell_clients(0, here),
            Notice::TransmitterReady => return,
            Notice::Looped => return self.schedule.wake(Service::Bridge),
        }
        self.tell_routing(notice, bridged, port);
    }

    fn command(
        &mut self,
        port: &mut PortDictionary<'_>,
        address: Address,
        value: u64,
    ) -> Result<(), Abort> {
        let storage = self.wake_storage().ok_or(Abort::CANNOT_STORE)?;
        storage.command(port, address, value)
    }

    fn save(
        &mut self,
        port: &mut PortDictionary<'_>,
        indices: RangeInclusive<u16>,
    ) -> Result<(), Abort> {
        let storage = self.wake_storage().ok_or(Abort::CANNOT_STORE)?;
        storage.save(port, indices)
    }

    fn program_len(&self, port: &PortDictionary<'_>, node: u8) -> Option<u32> {
        self.storage.first()?.program_len(port, node)
    }

    fn read_program(&mut self, port: &PortDictionary<'_>, node: u8, pipe: &mut Pipe) {
        let Some(storage) = self.storage.first_mut() else {
            return pipe.abort(Abort::NO_DATA);
        };
        storage.read_program(port, node, pipe);
        if storage.wants_program() {
            self.schedule.wake(Service::Storage);
        }
    }
}

/// The services that hold SDO clients.
#[repr(C)]
pub(super) struct Clients {
    pub command: Command,
    pub router: [Router; role::ROUTING as usize],
}

impl Clients {
    /// Passes on the frame that a port's node has received, if it answers one of their clients.
    #[inline(always)]
    pub fn hear(
        &mut self,
        port: PortId,
        frame: &CanFrame,
        ports: &mut Ports,
        cx: &mut Context<'_>,
    ) {
        if let Some(client) = ports.take_answered(port) {
            self.pass_answer(client, frame, ports, cx);
        }
    }

    #[inline(never)]
    fn pass_answer(
        &mut self,
        client: Client,
        frame: &CanFrame,
        ports: &mut Ports,
        cx: &mut Context<'_>,
    ) {
        self.command.receive(client, frame, ports, cx);
        for router in &mut self.router {
            router.receive(client, frame, &mut self.command.pipe, ports, cx);
        }
    }
}

impl Gateway {
    /// Runs the services that are due.
    #[inline(never)]
    pub(super) fn run_services(&mut self, now: Instant, io: &mut dyn Io) {
        // Storage cuts its long work into steps, of which a call takes one.
        let mut has_stepped = false;
        for service in (0..ROUNDS).flat_map(|_| Service::ALL) {
            let schedule = &mut self.listeners.schedule;
            if now < schedule.next_deadline() {
                break;
            } else if now < schedule.get(service)
                || has_stepped && matches!(service, Service::Storage)
            {
                continue;
            }
            schedule.set(service, Instant::NEVER);
            let next = match service {
                Service::Storage => self.run_storage(&mut has_stepped, now, io),
                Service::Command => Some(self.run_command(now, io)),
                Service::Errors => self.forward_errors(now, io),
                Service::Follow => self.follow(now, io),
                Service::Router => self.run_router(now, io),
                Service::Exit => Some(self.run_exit(now, io)),
                Service::Bridge => self.run_bridge(Trigger::Due, now, io),
            };
            // What it has done to a port may have woken it again.
            let schedule = &mut self.listeners.schedule;
            if let Some(next) = next.filter(|&next| next < schedule.get(service)) {
                schedule.set(service, next);
            }
        }
    }

    fn run_storage(
        &mut self,
        has_stepped: &mut bool,
        now: Instant,
        io: &mut dyn Io,
    ) -> Option<Instant> {
        let (storage, schedule) = (
            self.listeners.storage.first_mut()?,
            &mut self.listeners.schedule,
        );
        let Clients { command, router } = &mut self.clients;
        let transfers = &mut |ports: &mut Ports, respond: Responder<'_>| {
            ports.visit_deferred(respond);
            for router in router.iter_mut() {
                router.visit_deferred(ports.dictionaries_mut(), respond);
            }
        };
        let outcome = storage.run(now, self.exit.is_halted(), &mut self.ports, transfers, io);
        if let Some(result) = command
            .awaits_storage()
            .and_then(|it| storage.outcome_of(it))
        {
            command.finish(result);
        }
        if self.exit.set_stopped(storage.halts()) {
            schedule.wake(Service::Exit);
        }
        let error = storage.safe_mode_error();
        if !outcome.moved.is_empty() {
            self.listeners.tell_clients(0, outcome.moved);
        }
        let cx = &mut self.listeners.context(now, io);
        for port in outcome.to_warn {
            (self.ports).with_can(port, cx, |node, host| node.raise_error(now, error, host));
        }
        self.ports.resume(outcome.moved, cx);
        *has_stepped = outcome.has_stepped;
        Some(outcome.deadline)
    }

    fn run_command(&mut self, now: Instant, io: &mut dyn Io) -> Instant {
        let (command, listeners) = (&mut self.clients.command, &mut self.listeners);
        // What it does to its client may be news at once.
        listeners.schedule.set_has_client(Service::Command, true);
        let deadline = command.run(&mut self.ports, &mut listeners.context(now, io));
        (listeners.schedule).set_has_client(Service::Command, command.needs_client());
        match command.pipe.is_routed() {
            true => listeners.tell_router(1 << APPLICATION, PortSet::EMPTY),
            // It may have replaced a routed one.
            false => listeners.tell_clients(1 << APPLICATION, PortSet::EMPTY),
        }
        if command.awaits_storage().is_some() {
            listeners.schedule.wake(Service::Storage);
        }
        deadline
    }

    fn forward_errors(&mut self, now: Instant, io: &mut dyn Io) -> Option<Instant> {
        for port in self.ports.all() {
            let errors = &mut self.listeners.routing.first_mut()?.errors;
            if let Some(entry) = errors.next_message(now, port, &mut self.ports) {
                (self.ports).signal_error(port, entry, &mut self.listeners.context(now, io));
            }
        }
        Some(
            self.listeners
                .routing
                .first_mut()?
                .errors
                .end_turn(&self.ports),
        )
    }

    fn follow(&mut self, now: Instant, io: &mut dyn Io) -> Option<Instant> {
        let mut started = self.listeners.routing.first()?.started;
        let cx = &mut self.listeners.context(now, io);
        let deadline = routing::follow(&mut started, &mut self.ports, cx);
        self.listeners.routing.first_mut()?.started = started;
        Some(deadline)
    }

    fn run_router(&mut self, now: Instant, io: &mut dyn Io) -> Option<Instant> {
        let (router, command) = (self.clients.router.first_mut()?, &mut self.clients.command);
        let events = self.listeners.routing.first_mut()?.events.take();
        // As for the command.
        (self.listeners.schedule).set_has_client(Service::Router, true);
        let cx = &mut self.listeners.context(now, io);
        let deadline = router.run(events, &mut command.pipe, &mut self.ports, cx);
        (self.listeners.schedule).set_has_client(Service::Router, router.transfers() != 0);
        Some(deadline)
    }

    fn run_exit(&mut self, now: Instant, io: &mut dyn Io) -> Instant {
        let deadline = (self.exit).run(&mut self.ports, &mut self.listeners.context(now, io));
        if self.exit.is_halted() {
            // A restart waits for this.
            self.listeners.wake_storage();
        }
        deadline
    }

    /// The bridge empties the loopback itself, so its deadline takes the place of any wake-up.
    #[inline(never)]
    pub(super) fn run_bridge(
        &mut self,
        trigger: Trigger<'_>,
        now: Instant,
        io: &mut dyn Io,
    ) -> Option<Instant> {
        let (cx, clients) = (&mut self.listeners.context(now, io), &mut self.clients);
        let deadline = self.bridge.first_mut()?.run(
            trigger,
            &mut self.ports,
            cx,
            &mut |port, frame, ports, cx| clients.hear(port, frame, ports, cx),
        );
        self.listeners.schedule.set(Service::Bridge, deadline);
        Some(deadline)
    }
}
