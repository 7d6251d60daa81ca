//! The gateway as one port's protocol stack sees it.

use core::ops::RangeInclusive;

use fieldspan_canopen::lss::Setting;
use fieldspan_canopen::objects::STORED_NODE_ID;
use fieldspan_canopen::{CanFrame, TimeOfDay};
use fieldspan_od::image::{FIRST_INPUT, NODE_STATUS, OUTPUTS};
use fieldspan_od::mapping::{Flow, Run};
use fieldspan_od::{
    Abort, Address, Application, Dictionaries, Dictionary, Direction, Health, Instant, Pipe,
    PortDictionary, Refusal, Reset, Span,
};
use fieldspan_powerlink::{frame::Soc, sdo::udp};

use super::loopback::Echo;
use crate::background::Background;
use crate::config::Configuration;
use crate::exchange::Exchange;
use crate::{Event, Io, Link, bridge, lock, objects, storage};

/// All that the ports share.
#[repr(C)] // Small fields first, for short instructions.
pub(crate) struct Core {
    /// Network time that a port has received, for the others to pass on.
    pub time: Option<TimeOfDay>,
    pub echo: Echo,
    pub background: Background,
    pub exchange: Exchange,
    pub dictionaries: Dictionaries,
}

impl Core {
    pub const fn new() -> Self {
        Self {
            dictionaries: Dictionaries::new(),
            exchange: Exchange::new(),
            echo: Echo::new(),
            background: Background::new(),
            time: None,
        }
    }

    /// Saves a port's writable entries at these indices, as 1010h would. The flash follows.
    pub fn save(&mut self, port: usize, indices: RangeInclusive<u16>) -> Result<(), Abort> {
        let storage = self
            .background
            .storage
            .first_mut()
            .ok_or(Abort::CANNOT_STORE)?;
        self.background.has_news = true;
        storage.save(&mut self.dictionaries.port(port), indices)
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn host<'a, I>(&'a mut self, now: Instant, port: usize, io: &'a mut I) -> PortHost<'a, I> {
        PortHost {
            now,
            dictionary: self.dictionaries.port(port),
            exchange: &mut self.exchange,
            echo: &mut self.echo,
            background: &mut self.background,
            time: &mut self.time,
            io,
        }
    }
}

pub(crate) struct PortHost<'a, I> {
    now: Instant,
    dictionary: PortDictionary<'a>,
    exchange: &'a mut Exchange,
    echo: &'a mut Echo,
    background: &'a mut Background,
    time: &'a mut Option<TimeOfDay>,
    io: &'a mut I,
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

impl<I> PortHost<'_, I> {
    fn is_locked(&self) -> bool {
        (self.background.locks).holds(self.dictionary.port, self.echo.members)
    }
}

impl<I> PortHost<'_, I> {
    /// Follows anything that may clear a node's status.
    fn time_falls(&mut self) {
        self.background.has_news |= self.exchange.falls.deadline == Some(Instant::ZERO);
    }
}

impl<'a, I> Application for PortHost<'a, I> {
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
        self.background.coupling.reconsider();
        for storage in &mut self.background.storage {
            storage.note_reset(port, reset);
            self.background.has_news = true;
        }
        // Loading has shown that these values are accepted.
        _ = restore_values(&mut self.dictionary, reset);
        self.background.locks.show(&mut self.dictionary);
        self.background
            .application
            .apply_identity(&mut self.dictionary);
        for routing in &mut self.background.routing {
            routing.note_reset(port, reset);
            routing.forget_own_errors(&mut self.dictionary);
        }
        if reset == Reset::Node {
            if let Some(outputs) = self.dictionary.memory_mut().get_mut(OUTPUTS..NODE_STATUS) {
                outputs.fill(0);
            }
            if self
                .background
                .storage
                .first_mut()
                .is_some_and(|storage| storage.take_discarded(port))
            {
                self.exchange.mark_edited(port);
            }
        }
        self.exchange.begin_reset(port, reset, self.dictionary.all);
    }

    fn restore_further(&mut self) -> bool {
        let has_more = self.dictionary.continue_restore() != Ok(false)
            || (self.exchange).continue_reset(self.dictionary.port, self.dictionary.all);
        self.time_falls();
        has_more
    }

    fn check_write(&self, address: Address, value: Option<u64>) -> Result<(), Abort> {
        match self.is_locked() {
            true => (self.background.locks).check(&self.dictionary, address, value),
            false => Ok(()),
        }
    }

    fn write_parameter(&mut self, address: Address, value: u64) -> Result<(), Abort> {
        if storage::objects::is_served(address, Direction::Write)
            && let Some(storage) = self.background.storage.first_mut()
        {
            self.background.has_news = true;
            return storage.command(&mut self.dictionary, address, value);
        }
        self.exchange.await_repeats();
        if address.index < FIRST_INPUT {
            self.background.coupling.reconsider();
        }
        if address.index & 0xFF00 == bridge::objects::SETTINGS {
            self.echo.note_change(self.dictionary.port);
        }
        match Link::locate(address) {
            Some(_) => {
                self.exchange
                    .write_link(self.dictionary.port, address, value, self.dictionary.all)
            }
            None => self.dictionary.set(address, value),
        }
    }

    fn defers(&mut self, address: Address, direction: Direction) -> bool {
        let (port, routing) = (self.dictionary.port, self.background.routing.first_mut());
        let defers = storage::objects::is_served(address, direction)
            || routing.is_some_and(|routing| routing.takes(port, address));
        self.background.has_news |= defers;
        defers
    }

    fn program_len(&self, node: u8) -> Option<u32> {
        self.background
            .storage
            .first()?
            .program_len(&self.dictionary, node)
    }

    fn read_program(&mut self, node: u8, pipe: &mut Pipe) {
        let Some(storage) = self.background.storage.first_mut() else {
            return pipe.abort(Abort::NO_DATA);
        };
        storage.read_program(&self.dictionary, node, pipe);
        self.background.has_news |= storage.wants_program();
    }

    #[inline(always)]
    fn receive_pdo(&mut self, runs: &[Run], payload: &[u8]) {
        let PortDictionary { all, port } = &mut self.dictionary;
        self.exchange.receive(self.now, *port, (runs, payload), all);
    }

    #[inline(always)]
    fn has_all_values(&self) -> bool {
        self.exchange.has_all_values(self.dictionary.port)
    }

    #[inline(always)]
    fn received(&mut self, span: Span) {
        self.exchange
            .forward(self.now, self.dictionary.port, span, self.dictionary.all);
    }

    fn expired(&mut self, span: Span) {
        self.exchange
            .expire(self.dictionary.port, span, self.dictionary.all);
    }

    fn set_operational(&mut self, operational: bool) {
        self.exchange
            .set_operational(self.dictionary.port, operational, self.dictionary.all);
        self.time_falls();
    }

    fn set_health(&mut self, node: u8, health: Health) {
        self.exchange.set_health(
            self.dictionary.port,
            node,
            (health, true),
            self.now,
            self.dictionary.all,
        );
        self.time_falls();
    }

    fn set_started(&mut self, node: u8, now: Instant) {
        let (port, unseen) = (self.dictionary.port, (Health::Good { since: now }, false));
        (self.exchange).set_health(port, node, unseen, now, self.dictionary.all);
    }

    #[inline(always)]
    fn is_good(&self, node: u8) -> bool {
        self.exchange.trusts(self.dictionary.port, node)
    }

    #[inline(always)]
    fn is_complete(&self, runs: &[Run]) -> bool {
        self.exchange.is_complete(self.dictionary.port, runs)
    }

    fn put_values_on_loss(&self, runs: &[Run], payload: &mut [u8]) -> bool {
        (self.exchange).put_values_on_loss(self.dictionary.port, runs, payload, self.dictionary.all)
    }
}

impl<I: Io> fieldspan_canopen::Host for PortHost<'_, I> {
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn transmit(&mut self, frame: &CanFrame) -> bool {
        let port = self.dictionary.port;
        if self.echo.joins(port) {
            return self
                .echo
                .send(port, frame, || self.io.send_can(port, frame));
        }
        self.io.send_can(port, frame)
    }

    fn resets_in_steps(&self) -> bool {
        true
    }

    fn partner(&self, flow: Flow, number: usize) -> u8 {
        let address = objects::partner(flow, number);
        self.dictionary.parameter(address.index, address.sub) as u8
    }

    fn count_arrivals(&mut self) {
        self.exchange.count_arrivals(self.dictionary.port);
    }

    fn needs_configuring(&self, node: u8) -> bool {
        let (address, mask) = bridge::objects::bit(objects::CONFIGURED_BY_OTHERS, node.into());
        self.dictionary.parameter(address.index, address.sub) & mask != 0
    }

    /// The bit rate is the configuration's, and the nodes of a bridge keep their IDs.
    fn change_layer(&mut self, setting: Setting) -> bool {
        let port = self.dictionary.port;
        match setting {
            _ if self.echo.joins(port) => false,
            _ if self.is_locked()
                && lock::changes_port(setting, self.dictionary.all.node(port)) =>
            {
                false
            }
            Setting::OfferNodeId(_) => true,
            Setting::UseNodeId(node) => {
                self.dictionary.all.set_node(port, node);
                self.exchange.set_own_node(port, node);
                true
            }
            Setting::OfferBitrate(bitrate) | Setting::UseBitrate { bitrate, .. } => {
                bitrate == self.dictionary.parameter(objects::PORT, 3)
            }
            Setting::Store { node, .. } => {
                self.background.has_news = true;
                let address = Address::new(STORED_NODE_ID, 0);
                let has_flash = self.dictionary.parameter(0x1010, 1) == 1;
                let storage = self.background.storage.first_mut();
                storage.is_some_and(|storage| {
                    has_flash
                        && self.dictionary.set(address, node.into()).is_ok()
                        && storage
                            .save(&mut self.dictionary, STORED_NODE_ID..=STORED_NODE_ID)
                            .is_ok()
                })
            }
        }
    }

    fn notify(&mut self, event: fieldspan_canopen::Event) {
        self.background
            .application
            .note_canopen(&event, &mut self.dictionary);
        for routing in &mut self.background.routing {
            routing.note_canopen(&event, self.echo.members, &mut self.dictionary);
        }
        if matches!(event, fieldspan_canopen::Event::State(_)) {
            self.echo.note_change(self.dictionary.port);
        }
        match event {
            fieldspan_canopen::Event::Time(time) => *self.time = Some(time),
            _ => self.io.notify(self.dictionary.port, Event::Canopen(event)),
        }
    }
}

impl<I: Io> fieldspan_powerlink::Host for PortHost<'_, I> {
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn transmit(&mut self, frame: &[u8]) {
        self.io.send_ethernet(self.dictionary.port, frame);
    }

    fn transmit_waiting(&mut self, longest: usize) {
        self.io.send_waiting(self.dictionary.port, longest);
    }

    fn mapping_version(&self) -> u8 {
        let address = crate::objects::LAYOUT_VERSION;
        self.dictionary.parameter(address.index, address.sub) as u8
    }

    fn transmit_datagram(&mut self, to: udp::Peer, payload: &[u8]) {
        self.io.send_datagram(self.dictionary.port, to, payload);
    }

    fn client_moved(&mut self) {
        self.background.has_news = true;
    }

    #[inline(always)]
    fn cycle_started(&mut self, soc: &Soc) {
        let coupling = &mut self.background.coupling;
        coupling.cycle_started(self.now, soc, &self.dictionary);
    }

    fn notify(&mut self, event: fieldspan_powerlink::Event) {
        self.background
            .application
            .note_powerlink(&event, &mut self.dictionary);
        for routing in &mut self.background.routing {
            routing.note_powerlink(&event, &mut self.dictionary);
        }
        self.io
            .notify(self.dictionary.port, Event::Powerlink(event));
    }
}
