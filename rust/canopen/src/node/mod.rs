//! One CANopen node: a device, and the manager too where 1F80h says so.

mod control;
mod parameters;
mod services;
mod shortcut;

use fieldspan_od::{Abort, Address, Entry, Instant, Refusal, Span};

use crate::channel::ServerChannel;
use crate::shared::{timer, work};
use crate::{CanFrame, Emergency, Event, Host, NmtCommand, NmtState, TimeOfDay, cob_id};
use parameters::Parameters;
use services::Services;

/// Frames and the time go in; frames and events come out through the [`Host`].
pub struct Node {
    services: Services,
    server: ServerChannel,
}

impl Node {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            services: Services::new(),
            server: ServerChannel::new(),
        }
    }

    /// Gives the node its ID and compiles its dictionary as it stands, without sending anything.
    /// After an error the node still works, with the offending object off.
    pub fn configure(&mut self, id: u8, host: &mut impl Host) -> Result<(), Refusal> {
        self.server.reset();
        self.services.shared.id = id;
        self.services.shared.blocked = false;
        let outcome = self.services.compile(Instant::ZERO, host);
        self.services.shared.work = 0;
        self.services.shared.timers.clear();
        outcome
    }

    /// Powers the node on: it takes its power-on values, sends its boot-up and is Pre-operational.
    pub fn start(&mut self, now: Instant, host: &mut impl Host) {
        self.command(now, NmtCommand::ResetNode, host);
    }

    pub fn id(&self) -> u8 {
        self.services.shared.id
    }

    pub fn state(&self) -> NmtState {
        self.services.shared.state
    }

    #[inline(always)]
    pub fn receive(&mut self, now: Instant, frame: &CanFrame, host: &mut impl Host) {
        let Services {
            shared,
            rpdos,
            sync,
            ..
        } = &mut self.services;
        if shared.is_foreign(frame) {
            self.receive_remote(now, frame, host);
        } else if !rpdos.listens_to(frame.id) {
            self.receive_service(now, frame, host);
        } else if shared.state == NmtState::Operational {
            let payload = frame.data.get(..frame.len.into()).unwrap_or(&[]);
            rpdos.receive(now, frame.id, payload, sync, shared, host);
        }
        self.flush(now, host);
    }

    /// Acts on every deadline up to `now`.
    pub fn poll(&mut self, now: Instant, host: &mut impl Host) {
        while let Some((number, due)) = self.services.shared.timers.pop_expired(now) {
            self.services.expire(now, number, due, host);
        }
        self.flush(now, host);
    }

    /// When to call [`Self::poll`] at the latest.
    #[inline]
    pub fn next_deadline(&self) -> Instant {
        self.services.shared.timers.next_deadline()
    }

    /// The controller can take frames again.
    pub fn transmitter_ready(&mut self, now: Instant, host: &mut impl Host) {
        self.services.shared.blocked = false;
        self.flush(now, host);
    }

    /// The application has written this memory. Call [`Self::flush`] after the last such write, so that
    /// no PDO leaves half updated.
    #[inline(always)]
    pub fn memory_changed(&mut self, span: Span) {
        self.services.touch(span, false);
    }

    /// As [`Self::memory_changed`], but the event-driven TPDOs go out even with unchanged values.
    pub fn resend(&mut self, span: Span) {
        self.services.touch(span, true);
    }

    /// Sends what is due, the most urgent first, until the controller is busy.
    #[inline(always)]
    pub fn flush(&mut self, now: Instant, host: &mut impl Host) {
        let Services {
            shared,
            tpdos,
            sync,
            ..
        } = &mut self.services;
        match shared.work {
            0 => {}
            work::TPDO if !shared.blocked => tpdos.send(now, sync, shared, host),
            _ => self.flush_all(now, host),
        }
    }

    /// Obeys an NMT command from the application.
    pub fn command(&mut self, now: Instant, command: NmtCommand, host: &mut impl Host) {
        self.obey(now, command, host);
        self.flush(now, host);
    }

    /// Gives a dictionary's entry its live value, where the node keeps that itself.
    pub fn live(&self, address: Address, entry: Entry) -> Result<Entry, Abort> {
        self.services.live(address, entry)
    }

    /// Writes a number as a client would.
    pub fn write(
        &mut self,
        now: Instant,
        address: Address,
        value: u64,
        host: &mut impl Host,
    ) -> Result<(), Abort> {
        let mut parameters = Parameters {
            now,
            services: &mut self.services,
            host,
        };
        let outcome = fieldspan_od::write_number(&mut parameters, address, value);
        self.flush(now, host);
        outcome
    }

    /// Sends an EMCY, and sets `error.register`'s bits until [`Self::resolve_error`].
    pub fn raise_error(&mut self, now: Instant, error: Emergency, host: &mut impl Host) {
        self.services.shared.raise(error, host);
        self.flush(now, host);
    }

    pub fn resolve_error(&mut self, now: Instant, code: u16, host: &mut impl Host) {
        self.services.shared.resolve(code, [0; 2], host);
        self.flush(now, host);
    }

    /// Network time, once it has been received or set.
    pub fn time(&self, now: Instant) -> Option<TimeOfDay> {
        self.services.clock.at(now)
    }

    /// Sets network time, and sends it if 1012h makes this node the producer.
    pub fn set_time(&mut self, now: Instant, time: TimeOfDay, host: &mut impl Host) {
        self.services.clock.set(now, time);
        self.services.shared.work |= work::TIME;
        self.flush(now, host);
    }

    fn obey(&mut self, now: Instant, command: NmtCommand, host: &mut impl Host) {
        if !matches!(command, NmtCommand::Start | NmtCommand::EnterPreOperational) {
            self.server.reset();
        }
        self.services.obey(now, command, host);
    }

    /// Also takes the frames that this node cannot use, and drops them.
    #[inline(never)]
    fn receive_remote(&mut self, now: Instant, frame: &CanFrame, host: &mut impl Host) {
        let Services {
            shared,
            tpdos,
            liveness,
            ..
        } = &mut self.services;
        if frame.flags != CanFrame::REMOTE || frame.id > 0x7FF || shared.is_fd() {
            return;
        }
        match shared.state {
            NmtState::Initialising => {}
            _ if frame.id as u16 == cob_id::HEARTBEAT + u16::from(shared.id) => {
                liveness.guarded(now, shared, host)
            }
            NmtState::Operational => tpdos.request(frame.id as u16, shared),
            _ => {}
        }
    }

    #[inline(always)]
    fn receive_service(&mut self, now: Instant, frame: &CanFrame, host: &mut impl Host) {
        let shared = &self.services.shared;
        let payload = frame.data.get(..frame.len.into()).unwrap_or(&[]);
        if frame.id != u32::from(cob_id::SDO_REQUEST) + u32::from(shared.id) {
            self.receive_broadcast(now, frame.id, payload, host);
        } else if shared.state.communicates() {
            self.receive_request(now, payload, host);
        }
    }

    #[inline(never)]
    fn receive_broadcast(&mut self, now: Instant, id: u32, payload: &[u8], host: &mut impl Host) {
        let services = &mut self.services;
        if id > 0x7FF || services.shared.state == NmtState::Initialising {
            return;
        }
        let id = id as u16;
        let communicates = services.shared.state.communicates();
        match (cob_id::split(id), payload) {
            ((cob_id::NMT, 0), &[command, target]) => {
                let Some(command) = NmtCommand::from_byte(command) else {
                    return;
                };
                services
                    .manager
                    .commanded(now, command, target, &mut services.shared, host);
                if target == NmtCommand::ALL_NODES || target == services.shared.id {
                    self.obey(now, command, host);
                }
            }
            ((cob_id::HEARTBEAT, node @ 1..), &[byte, ..]) => services.hear(now, node, byte, host),
            _ if !communicates => {}
            ((cob_id::SDO_RESPONSE, node @ 1..), _) => {
                services
                    .manager
                    .receive_sdo(now, node, payload, &mut services.shared);
            }
            _ if id == services.sync.id() => {
                let tick = services
                    .sync
                    .receive(now, payload, &mut services.shared, host);
                services.on_sync(tick, host);
            }
            _ if id == cob_id::can_id(services.clock.cob_id) => {
                services.receive_time(now, payload, host)
            }
            ((cob_id::EMCY, node @ 1..), _) => {
                if let Some(emergency) = Emergency::parse(payload) {
                    host.notify(Event::Emergency { node, emergency });
                }
            }
            _ => {}
        }
    }

    #[inline(never)]
    fn receive_request(&mut self, now: Instant, request: &[u8], host: &mut impl Host) {
        self.server.receive(now, request);
        // Not left to the flush: with the controller busy, the next request could replace this one.
        self.server.serve(&mut Parameters {
            now,
            services: &mut self.services,
            host,
        });
        self.services.shared.work |= work::SERVER;
    }

    #[inline(never)]
    fn flush_all(&mut self, now: Instant, host: &mut impl Host) {
        self.services.publish_error_register(host);
        while self.services.shared.work != 0 && !self.services.shared.blocked {
            let Services {
                shared,
                manager,
                consumer,
                tpdos,
                sync,
                liveness,
                ..
            } = &mut self.services;
            match 1 << shared.work.trailing_zeros() {
                work::BOOT_UP => self.services.send_boot_up(now, host),
                work::NMT => {
                    if let Some(command) = manager.send_commands(now, shared, host) {
                        if command == NmtCommand::Stop {
                            // A stopped node cannot say why any more.
                            shared.send_emergencies(now, host);
                        }
                        self.obey(now, command, host);
                    }
                }
                work::SYNC => {
                    let tick = sync.send(now, shared, host);
                    self.services.on_sync(tick, host);
                }
                work::EMCY => {
                    shared.send_emergencies(now, host);
                    self.services.publish_error_register(host);
                }
                work::TIME => self.services.send_time(now, host),
                work::HEARTBEAT => liveness.send(shared, host),
                work::TPDO => tpdos.send(now, sync, shared, host),
                work::SERVER => self.run_server(now, host),
                _ => manager.run(now, consumer, shared, host),
            }
        }
    }

    fn run_server(&mut self, now: Instant, host: &mut impl Host) {
        if !self.services.shared.state.communicates() {
            self.server.reset();
        }
        self.server.serve(&mut Parameters {
            now,
            services: &mut self.services,
            host,
        });
        let shared = &mut self.services.shared;
        if !self.server.send(now, shared, host) && !shared.blocked {
            shared.done(work::SERVER);
            shared.timers.set(timer::SERVER, self.server.deadline());
        }
    }
}
