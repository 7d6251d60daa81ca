//! One CANopen node: a device, and the manager too where 1F80h says so.

mod clients;
mod control;
mod diagnosis;
mod dispatch;
mod exit;
mod layer;
mod management;
mod parameters;
mod restart;
mod routing;
mod servers;
mod services;

use fieldspan_od::{Abort, Address, Entry, Instant, Pipe, Refusal, Span};

use crate::lss;
use crate::manager::{AT_ONCE, Manager, NODES_PER_STEP};
use crate::shared::{timer, work};
use crate::{CanFrame, Emergency, Host, NmtCommand, NmtState, TimeOfDay};
use clients::Requests;
use parameters::Parameters;
use servers::Servers;
use services::Services;

/// Frames and the time go in; frames and events come out through the [`Host`].
#[repr(C)]
pub struct Node {
    slave: lss::Slave,
    requests: Requests,
    servers: Servers,
    services: Services,
}

impl Node {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            services: Services::new(),
            servers: Servers::new(),
            requests: Requests::new(),
            slave: lss::Slave::new(),
        }
    }

    /// Chooses the protocol, before [`Self::configure`]: 0 for classic CANopen, or [`CanFrame::FD`] with or
    /// without [`CanFrame::BIT_RATE_SWITCH`]. Every frame that the node sends has these flags.
    pub fn set_frame_flags(&mut self, flags: u8) {
        self.services.shared.frame_flags = flags;
    }

    pub fn frame_flags(&self) -> u8 {
        self.services.shared.frame_flags
    }

    pub fn is_manager(&self) -> bool {
        self.services.manager.is_active()
    }

    /// Whether this node supervises or manages another.
    pub fn watches(&self, node: u8) -> bool {
        self.services.manager.manages(node) || self.services.consumer.time(node).is_some()
    }

    /// Whether the manager is using a node's default SDO channel.
    pub fn is_configuring(&self, node: u8) -> bool {
        self.services.manager.is_configuring(node)
    }

    /// Whether one of the node's RPDOs has this CAN-ID.
    #[inline(always)]
    pub fn listens_to(&self, id: u32) -> bool {
        self.services.rpdos.listens_to(id)
    }

    /// Gives the node its ID and compiles its dictionary as it stands, without sending anything.
    /// After an error the node still works, with the offending object off.
    pub fn configure(&mut self, id: u8, host: &mut impl Host) -> Result<(), Refusal> {
        self.servers.reset(id);
        self.slave = lss::Slave::new();
        self.services.clients.clear(usize::MAX);
        self.services.shared.id = id;
        self.services.shared.blocked = false;
        let outcome = self.services.compile(Instant::ZERO, host);
        self.services.shared.work = 0;
        self.services.shared.timers.clear();
        outcome
    }

    /// Powers the node on: it takes its power-on values, sends its boot-up and is Pre-operational.
    pub fn start(&mut self, now: Instant, host: &mut impl Host) {
        self.recall_node_id(host);
        self.obey(now, NmtCommand::ResetNode, host);
        self.services.finish_reset(now, host);
        self.flush(now, host);
    }

    pub fn id(&self) -> u8 {
        self.services.shared.id
    }

    /// Whether a reset has steps left for [`Self::poll`].
    pub fn is_resetting(&self) -> bool {
        self.services.restart.is_under_way()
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
        } else if let Some(number) = rpdos.find(frame.id) {
            if shared.state == NmtState::Operational {
                rpdos.receive(now, (number, frame), sync, shared, host);
            }
        } else {
            self.receive_service(now, frame.id, frame.payload(), host);
        }
        self.flush(now, host);
    }

    /// Acts on the deadlines up to `now`. If those of many nodes are due, the next call goes on with them.
    pub fn poll(&mut self, now: Instant, host: &mut impl Host) {
        let mut nodes = 0;
        while let Some((number, due)) = self.services.shared.timers.pop_expired(now) {
            self.services.expire(now, number, due, host);
            nodes += usize::from((timer::CONSUMER..timer::RPDO).contains(&number));
            if nodes == NODES_PER_STEP {
                self.services.shared.timers.hold_back(now + AT_ONCE);
                break;
            }
        }
        if self.services.restart.is_under_way() {
            self.services.continue_reset(now, host);
            if self.is_resetting() {
                self.services.shared.timers.set(timer::STEP, Instant::ZERO);
            }
        }
        self.flush(now, host);
    }

    /// When to call [`Self::poll`] at the latest.
    #[inline]
    pub fn next_deadline(&self) -> Instant {
        self.services.shared.timers.next_deadline()
    }

    /// A server's pipe and its client's node ID (0 on a classic channel). Slots count from 0.
    pub fn transfer(&mut self, slot: usize) -> Option<(u8, &mut Pipe)> {
        self.servers.transfer(slot)
    }

    /// The host has worked on a deferred transfer, or has more of a program image at hand.
    pub fn resume(&mut self, now: Instant, host: &mut impl Host) {
        self.services.shared.work |= work::SERVER | work::MANAGER;
        self.flush(now, host);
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

    /// As [`Self::memory_changed`], for values that stand in for a lost source.
    pub fn source_lost(&mut self, span: Span) {
        if self.state() == NmtState::Operational {
            self.services.tpdos.lose(span, &mut self.services.shared);
        }
    }

    /// Whether [`Self::flush`] has anything to do.
    #[inline(always)]
    pub fn has_work(&self) -> bool {
        self.services.shared.work != 0
    }

    /// Sends what is due, the most urgent first, until the controller is busy.
    #[inline]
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

    /// Writes a number as a client would. A reset that is under way is finished first.
    pub fn write(
        &mut self,
        now: Instant,
        address: Address,
        value: u64,
        host: &mut impl Host,
    ) -> Result<(), Abort> {
        self.services.finish_reset(now, host);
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

    /// Sends a SYNC now, if 1005h makes this node the producer. The period of 1006h takes over only
    /// when the next call is half a period late.
    pub fn trigger_sync(&mut self, now: Instant, host: &mut impl Host) {
        let period = self.services.sync.own_period();
        // During a reset, the dictionary is not yet what the node will run with.
        let Some(period) = period.filter(|_| !self.is_resetting()) else {
            return;
        };
        if let period @ 1.. = period.as_micros() {
            let late = now + fieldspan_od::Duration::from_micros(period + period / 2);
            self.services.shared.timers.set(timer::SYNC, late);
        }
        let shared = &mut self.services.shared;
        let is_idle = shared.work == 0 && !shared.blocked && shared.id != lss::UNCONFIGURED;
        shared.work |= work::SYNC;
        if is_idle {
            self.services.send_sync(now, host);
        }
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
        if matches!(
            command,
            NmtCommand::ResetNode | NmtCommand::ResetCommunication
        ) {
            self.take_node_id(host);
        }
        if !matches!(command, NmtCommand::Start | NmtCommand::EnterPreOperational) {
            self.servers.reset(self.id());
            self.requests.reset(&mut self.services);
        }
        self.services.obey(now, command, host);
    }

    #[inline(never)]
    fn flush_all(&mut self, now: Instant, host: &mut impl Host) {
        self.services.publish_error_register(host);
        if self.id() == lss::UNCONFIGURED {
            // Whatever its application has asked for, it has no CAN-IDs to send with.
            self.services.shared.work = 0;
        }
        while self.services.shared.work != 0
            && !self.services.shared.blocked
            && !self.services.restart.is_under_way()
        {
            let Services {
                shared,
                tpdos,
                sync,
                liveness,
                clock,
                ..
            } = &mut self.services;
            match 1 << shared.work.trailing_zeros() {
                work::BOOT_UP => self.services.send_boot_up(now, host),
                work::EXIT => {
                    if !self.services.continue_exit(now, host) {
                        return;
                    }
                    self.services.end_exit(now, host);
                }
                work::NMT => {
                    if let Some(command) = self.services.manage(now, host, Manager::send_commands) {
                        if command == NmtCommand::Stop {
                            // A stopped node cannot say why any more.
                            let time = self.time(now);
                            self.services.shared.send_emergencies(now, time, host);
                        }
                        self.obey(now, command, host);
                    }
                }
                work::SYNC => self.services.send_sync(now, host),
                work::EMCY => {
                    shared.send_emergencies(now, clock.at(now), host);
                    self.services.publish_error_register(host);
                }
                work::TIME => self.services.send_time(now, host),
                work::HEARTBEAT => liveness.send(shared, host),
                work::TPDO => tpdos.send(now, sync, shared, host),
                work::SERVER => self.servers.run(&mut Parameters {
                    now,
                    services: &mut self.services,
                    host,
                }),
                work::MANAGER => self.services.manage(now, host, Manager::run),
                _ => self.run_clients(now, host),
            }
        }
    }
}
