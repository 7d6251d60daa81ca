//! The gateway as one port's protocol stack sees it.

use fieldspan_canopen::lss::Setting;
use fieldspan_canopen::objects::STORED_NODE_ID;
use fieldspan_canopen::pdo::Interest;
use fieldspan_canopen::{CanFrame, ClientEvent, ClientHandle, TimeOfDay};
use fieldspan_od::image::{FIRST_INPUT, NODE_STATUS, OUTPUTS};
use fieldspan_od::mapping::{Flow, Run};
use fieldspan_od::{
    Abort, Address, Application, Dictionaries, Dictionary, Direction, Health, Instant, Pipe,
    PortDictionary, PortId, PortSet, Refusal, Reset, Span, role,
};
use fieldspan_powerlink::{frame::Soc, sdo::udp};

use super::board::Board;
use super::coupling::Coupling;
use super::{COUPLING, Context, DEADLINES, FALLS, Loopback, Notice};
use crate::config::Configuration;
use crate::deadlines::Deadlines;
use crate::exchange::Exchange;
use crate::lock::{self, Locks};
use crate::objects::{self, storage};
use crate::traffic::Traffic;
use crate::{Event, Finding, Link};

/// The ports apart from their stacks.
#[repr(C)]
pub(crate) struct Core {
    pub(super) shared: Shared,
    pub dictionaries: Dictionaries,
}

/// What the ports share beside the dictionaries, which a host borrows on their own.
#[repr(C)]
pub(super) struct Shared {
    pub locks: Locks,
    /// The lent client that the frame at hand is an answer to.
    pub answered: Option<ClientHandle>,
    /// Network time that a port has received, for the others to pass on.
    pub time: Option<TimeOfDay>,
    pub deadlines: Deadlines<DEADLINES>,
    pub coupling: Coupling,
    pub board: Board,
    pub loopback: Loopback,
    pub exchange: Exchange,
}

impl Shared {
    /// Follows anything that may clear a node's status.
    pub fn time_falls(&mut self) {
        let deadline = self.exchange.falls.deadline;
        self.deadlines
            .set(FALLS, deadline.unwrap_or(Instant::NEVER));
    }
}

impl Core {
    pub(super) const fn new() -> Self {
        Self {
            shared: Shared {
                locks: Locks::NONE,
                answered: None,
                time: None,
                deadlines: Deadlines::NONE,
                coupling: Coupling::new(),
                board: Board::NONE,
                loopback: Loopback::of(PortSet::EMPTY),
                exchange: Exchange::new(),
            },
            dictionaries: Dictionaries::new(),
        }
    }

    #[inline(always)]
    pub fn bridged(&self) -> PortSet {
        self.shared.loopback.members()
    }

    pub fn locks(&self) -> Locks {
        self.shared.locks
    }

    #[inline(always)]
    pub fn host<'a, 'c>(&'a mut self, port: PortId, cx: &'a mut Context<'c>) -> PortHost<'a, 'c> {
        PortHost {
            dictionary: self.dictionaries.port(port.index()),
            shared: &mut self.shared,
            cx,
        }
    }
}

pub(crate) struct PortHost<'a, 'c> {
    dictionary: PortDictionary<'a>,
    shared: &'a mut Shared,
    cx: &'a mut Context<'c>,
}

/// Returns a port's objects to their power-on values, as far as [`PortDictionary::begin_restore`] does.
pub(crate) fn restore_values(
    dictionary: &mut PortDictionary<'_>,
    reset: Reset,
) -> Result<(), Refusal> {
    dictionary.begin_restore(reset)?;
    let port = Configuration::reopen(dictionary.all.stored())
        .and_then(|all| all.ports().nth(dictionary.port));
    let Some(settings) = port.map(|port| port.settings) else {
        return Ok(());
    };
    let values = [
        settings.network.into(),
        dictionary.port as u32,
        settings.bitrate,
        settings.data_bitrate,
    ];
    (1..).zip(values).try_for_each(|(sub, value)| {
        let address = Address::new(objects::PORT, sub);
        dictionary
            .set(address, value.into())
            .map_err(|abort| Refusal { address, abort })
    })
}

impl PortHost<'_, '_> {
    #[inline(always)]
    pub fn now(&self) -> Instant {
        self.cx.now
    }

    #[inline(never)]
    pub fn notice(&mut self, notice: Notice<'_>) {
        let bridged = self.shared.loopback.members();
        (self.cx.listener).notice(notice, bridged, &mut self.dictionary);
    }

    /// The port, if the bridge joins it to others.
    #[inline(always)]
    fn bridged(&self) -> Option<PortId> {
        let members = self.shared.loopback.members();
        (!members.is_empty()).then_some(())?;
        PortId::new(self.dictionary.port).filter(|&it| members.contains(it))
    }

    fn is_locked(&self) -> bool {
        let bridged = self.shared.loopback.members();
        PortId::new(self.dictionary.port).is_some_and(|it| self.shared.locks.holds(it, bridged))
    }

    fn tell_bridge_of_change(&mut self) {
        if self.bridged().is_some() {
            self.shared.loopback.has_changed = true;
            self.notice(Notice::Looped);
        }
    }

    #[inline(never)]
    fn transmit_on_bridge(&mut self, port: PortId, frame: &CanFrame) -> bool {
        if matches!(Traffic::of(frame), Traffic::Pdo | Traffic::Other) {
            self.shared.loopback.count(frame);
            return self.cx.io.send_can(port.index(), frame);
        }
        self.notice(Notice::Looped);
        (self.shared.loopback).send(port, frame, || self.cx.io.send_can(port.index(), frame))
    }
}

impl<'a> Application for PortHost<'a, '_> {
    type Dictionary = PortDictionary<'a>;

    #[inline(always)]
    fn dictionary(&self) -> &Self::Dictionary {
        &self.dictionary
    }

    #[inline(always)]
    fn dictionary_mut(&mut self) -> &mut Self::Dictionary {
        &mut self.dictionary
    }

    fn restore(&mut self, reset: Reset) {
        let port = self.dictionary.port;
        self.shared.coupling.reconsider();
        // Loading has shown that these values are accepted.
        _ = restore_values(&mut self.dictionary, reset);
        self.shared.locks.show(&mut self.dictionary);
        self.shared.board.apply_identity(&mut self.dictionary);
        self.notice(Notice::Reset(reset));
        if reset == Reset::Node {
            if let Some(outputs) = self.dictionary.memory_mut().get_mut(OUTPUTS..NODE_STATUS) {
                outputs.fill(0);
            }
            if self.dictionary.take_discarded() {
                self.shared.exchange.mark_edited(port);
            }
        }
        self.shared
            .exchange
            .begin_reset(port, reset, self.dictionary.all);
        self.shared.time_falls();
    }

    fn restore_further(&mut self) -> bool {
        if self.dictionary.continue_restore() != Ok(false) {
            // The board's identity takes the place of the configuration's.
            self.shared.board.apply_identity(&mut self.dictionary);
            return true;
        }
        let has_more =
            (self.shared.exchange).continue_reset(self.dictionary.port, self.dictionary.all);
        self.shared.time_falls();
        has_more
    }

    fn check_write(&self, address: Address, value: Option<u64>) -> Result<(), Abort> {
        match self.is_locked() {
            true => (self.shared.locks).check(&self.dictionary, address, value),
            false => Ok(()),
        }
    }

    fn write_parameter(&mut self, address: Address, value: u64) -> Result<(), Abort> {
        if storage::is_served(address, Direction::Write) {
            return (self.cx.listener).command(&mut self.dictionary, address, value);
        }
        self.shared.exchange.await_repeats();
        if address.index < FIRST_INPUT {
            self.shared.coupling.reconsider();
        }
        if address.index & 0xFF00 == objects::bridge::SETTINGS {
            self.tell_bridge_of_change();
        }
        match Link::locate(address) {
            Some(_) => self.shared.exchange.write_link(
                self.dictionary.port,
                address,
                value,
                self.dictionary.all,
            ),
            None => self.dictionary.set(address, value),
        }
    }

    fn defers(&mut self, address: Address, direction: Direction) -> bool {
        let defers = storage::is_served(address, direction)
            || role::ROUTING && address.index == objects::routing::WINDOW && address.sub != 0;
        if defers {
            self.notice(Notice::Request(address));
        }
        defers
    }

    fn deferred_ended(&mut self) {
        self.notice(Notice::RequestEnded);
    }

    fn program_len(&self, node: u8) -> Option<u32> {
        self.cx.listener.program_len(&self.dictionary, node)
    }

    fn read_program(&mut self, node: u8, pipe: &mut Pipe) {
        self.cx.listener.read_program(&self.dictionary, node, pipe);
    }

    #[inline(always)]
    fn receive_pdo(&mut self, runs: &[Run], payload: &[u8]) {
        let PortDictionary { all, port } = &mut self.dictionary;
        for run in runs {
            (self.shared.exchange).receive(&self.cx.now, *port, run, payload, all);
        }
    }

    #[inline(always)]
    fn has_all_values(&self) -> bool {
        self.shared.exchange.has_all_values(self.dictionary.port)
    }

    #[inline(always)]
    fn received(&mut self, span: Span) {
        self.shared.exchange.forward(
            &self.cx.now,
            self.dictionary.port,
            span,
            self.dictionary.all,
        );
    }

    fn expired(&mut self, span: Span) {
        self.shared
            .exchange
            .expire(self.dictionary.port, span, self.dictionary.all);
    }

    fn set_operational(&mut self, operational: bool) {
        self.shared.exchange.set_operational(
            self.dictionary.port,
            operational,
            self.dictionary.all,
        );
        self.shared.time_falls();
    }

    fn set_health(&mut self, node: u8, health: Health) {
        self.shared.exchange.set_health(
            self.dictionary.port,
            node,
            (health, true),
            self.cx.now,
            self.dictionary.all,
        );
        self.shared.time_falls();
    }

    fn set_started(&mut self, node: u8, now: Instant) {
        let (port, unseen) = (self.dictionary.port, (Health::Good { since: now }, false));
        (self.shared.exchange).set_health(port, node, unseen, now, self.dictionary.all);
    }

    #[inline(always)]
    fn is_good(&self, node: u8) -> bool {
        self.shared.exchange.is_good(self.dictionary.port, node)
    }

    #[inline(always)]
    fn is_complete(&self, runs: &[Run]) -> bool {
        self.shared.exchange.is_complete(self.dictionary.port, runs)
    }

    fn put_values_on_loss(&self, runs: &[Run], payload: &mut [u8]) -> bool {
        (self.shared.exchange).put_values_on_loss(
            self.dictionary.port,
            runs,
            payload,
            self.dictionary.all,
        )
    }
}

impl fieldspan_canopen::Host for PortHost<'_, '_> {
    #[inline]
    fn transmit(&mut self, frame: &CanFrame) -> bool {
        match self.bridged() {
            // A host of its own, so that the compiler knows this one to be unchanged.
            Some(port) => PortHost {
                dictionary: self.dictionary.all.port(port.index()),
                shared: self.shared,
                cx: self.cx,
            }
            .transmit_on_bridge(port, frame),
            None => self.cx.io.send_can(self.dictionary.port, frame),
        }
    }

    fn client_event(&mut self, event: ClientEvent) {
        match event {
            ClientEvent::Answer(client) => self.shared.answered = Some(client),
            _ => {
                self.notice(Notice::ClientMoved);
                if self.bridged().is_some() {
                    self.notice(Notice::Looped);
                }
            }
        }
    }

    fn resets_in_steps(&self) -> bool {
        true
    }

    fn partner(&self, flow: Flow, number: usize) -> u8 {
        let address = objects::partner(flow, number);
        self.dictionary.parameter(address.index, address.sub) as u8
    }

    fn set_interest(&mut self, interest: Interest) {
        self.shared
            .exchange
            .set_interest(self.dictionary.port, interest);
    }

    fn needs_configuring(&self, node: u8) -> bool {
        let (address, mask) = objects::bridge::bit(objects::CONFIGURED_BY_OTHERS, node.into());
        self.dictionary.parameter(address.index, address.sub) & mask != 0
    }

    /// The bit rate is the configuration's, and the nodes of a bridge keep their IDs.
    fn change_layer(&mut self, setting: Setting) -> bool {
        let port = self.dictionary.port;
        match setting {
            _ if self.bridged().is_some() => false,
            _ if self.is_locked()
                && lock::changes_port(setting, self.dictionary.all.node(port)) =>
            {
                false
            }
            Setting::OfferNodeId(_) => true,
            Setting::UseNodeId(node) => {
                self.dictionary.all.set_node(port, node);
                self.shared.exchange.set_own_node(port, node);
                true
            }
            Setting::OfferBitrate(bitrate) | Setting::UseBitrate { bitrate, .. } => {
                bitrate == self.dictionary.parameter(objects::PORT, 3)
            }
            Setting::Store { node, .. } => {
                let (dictionary, indices) = (&mut self.dictionary, STORED_NODE_ID..=STORED_NODE_ID);
                let has_flash = role::STORAGE && dictionary.parameter(storage::STORE, 1) == 1;
                has_flash
                    && (dictionary.set(Address::new(STORED_NODE_ID, 0), node.into())).is_ok()
                    && self.cx.listener.save(dictionary, indices).is_ok()
            }
        }
    }

    fn notify(&mut self, event: fieldspan_canopen::Event) {
        self.notice(Notice::Canopen(&event));
        if matches!(event, fieldspan_canopen::Event::State(_)) {
            self.tell_bridge_of_change();
        }
        match event {
            fieldspan_canopen::Event::Time(time) => self.shared.time = Some(time),
            _ => self
                .cx
                .io
                .notify(self.dictionary.port, Event::Canopen(event)),
        }
    }

    fn notify_finding(&mut self, finding: fieldspan_canopen::Finding) {
        if let Some(event) = finding.event() {
            self.notice(Notice::Canopen(&event));
        }
        (self.cx.io).notify_finding(self.dictionary.port, Finding::Canopen(finding));
    }
}

impl fieldspan_powerlink::Host for PortHost<'_, '_> {
    #[inline]
    fn transmit(&mut self, frame: &[u8]) {
        self.cx.io.send_ethernet(self.dictionary.port, frame);
    }

    fn transmit_waiting(&mut self, longest: usize) {
        self.cx.io.send_waiting(self.dictionary.port, longest);
    }

    fn mapping_version(&self) -> u8 {
        let address = objects::LAYOUT_VERSION;
        self.dictionary.parameter(address.index, address.sub) as u8
    }

    fn transmit_datagram(&mut self, to: udp::Peer, payload: &[u8]) {
        self.cx.io.send_datagram(self.dictionary.port, to, payload);
    }

    fn client_moved(&mut self) {
        self.notice(Notice::ClientMoved);
    }

    #[inline(always)]
    fn cycle_started(&mut self, soc: &Soc) {
        let coupling = &mut self.shared.coupling;
        if let Some(deadline) = coupling.cycle_started(self.cx.now, soc, &self.dictionary) {
            self.shared.deadlines.advance(COUPLING, deadline);
        }
    }

    fn notify(&mut self, event: fieldspan_powerlink::Event) {
        self.notice(Notice::Powerlink(&event));
        self.cx
            .io
            .notify(self.dictionary.port, Event::Powerlink(event));
    }

    fn notify_finding(&mut self, finding: fieldspan_powerlink::mn::Finding) {
        match finding.event() {
            Some(event) => self.notice(Notice::Powerlink(&event)),
            None if finding.is_fault() => self.notice(Notice::PowerlinkFault),
            None => {}
        }
        (self.cx.io).notify_finding(self.dictionary.port, Finding::Powerlink(finding));
    }
}
