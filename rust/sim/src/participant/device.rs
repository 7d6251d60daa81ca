//! A device: a dictionary under one of the real protocol stacks.

use std::borrow::Cow;
use std::collections::BTreeMap;

use fieldspan_canopen::objects::{NMT_STARTUP, SDO_CLIENT, SDO_SERVER};
use fieldspan_canopen::{CanFrame, NmtCommand, NmtState, Node};
use fieldspan_gateway::{Event, Finding};
use fieldspan_od::{Abort, Address, Application, Dictionary, Entry, Reset, Span};
use fieldspan_plant::plant::Network;
use fieldspan_powerlink::ControlledNode;
use fieldspan_powerlink::frame::{Frame, Kind};
use fieldspan_powerlink::objects::CYCLE_TIMING;

use super::Participant;
use super::quirks::{Quirks, Tpdos};
use crate::dictionary::DeviceDictionary;
use crate::sighting::{Cause, Seen};
use crate::world::{Nanos, Wire, deadline};
use crate::{Happening, Packet};

enum Stack {
    Can(Box<Node>),
    Controlled(Box<ControlledNode>),
}

/// An entry of process memory that the bus can write.
struct Watched {
    address: Address,
    is_target: bool,
    /// What the bus last wrote, since the last reset.
    value: Option<u64>,
    /// What a judge has been told that it holds.
    shown: u64,
}

struct State {
    dictionary: DeviceDictionary,
    /// By their place in process memory.
    watched: BTreeMap<u16, Watched>,
    /// Memory that the bus has changed, and that the device may also send.
    changes: Vec<Span>,
    /// Before a PRes, and before an ASnd.
    latencies: [Nanos; 2],
    quirks: Quirks,
    /// It has been reset, and has yet to be Pre-operational.
    is_booting: bool,
    last_pdo: Option<u32>,
    /// The entry that a client is writing.
    written: Option<Address>,
}

pub struct Device {
    node: u8,
    stack: Stack,
    state: State,
}

struct Host<'a, 'w> {
    state: &'a mut State,
    wire: &'a mut Wire<'w>,
}

impl Device {
    /// Changes of the `targets` are recorded.
    pub fn new(
        network: &Network,
        node: u8,
        mut dictionary: DeviceDictionary,
        targets: &[Address],
    ) -> Self {
        if network.protocol.is_can() {
            dictionary.suit_device_type(network.is_fd());
        }
        let watched = dictionary.outputs().filter_map(|(offset, address)| {
            Some((
                offset,
                Watched {
                    address,
                    is_target: targets.contains(&address),
                    value: None,
                    shown: dictionary.entry(address).ok()?.value,
                },
            ))
        });
        let stack = match network.protocol.is_can() {
            true => {
                let mut stack = Box::new(Node::new());
                stack.set_frame_flags(network.port_settings(node).frame_flags());
                Stack::Can(stack)
            }
            false => Stack::Controlled(Box::new(ControlledNode::new())),
        };
        let state = State {
            watched: watched.collect(),
            dictionary,
            changes: Vec::new(),
            latencies: [0; 2],
            quirks: Quirks::default(),
            is_booting: false,
            last_pdo: None,
            written: None,
        };
        Self { node, stack, state }
    }

    /// From now on a CN takes as long to answer as its 1F98h says that it may.
    pub fn take_stated_time(&mut self) {
        let stated = |sub| self.state.dictionary.parameter(CYCLE_TIMING, sub).into();
        self.state.latencies = [3, 6].map(stated);
    }

    pub fn dictionary(&mut self) -> &mut DeviceDictionary {
        &mut self.state.dictionary
    }

    pub fn quirks(&mut self) -> &mut Quirks {
        &mut self.state.quirks
    }

    /// A CANopen device changes its state by itself.
    pub fn command(&mut self, command: NmtCommand, wire: &mut Wire) {
        let now = wire.now();
        if command == NmtCommand::Start {
            wire.see(0, Seen::StartedItself);
        }
        self.with_stack(
            wire,
            |node, host| node.command(now, command, host),
            |_, _| (),
        );
    }

    fn take_can(&mut self, frame: &CanFrame, wire: &mut Wire) {
        let now = wire.now();
        let receive = |node: &mut Node, host: &mut Host| {
            if node.listens_to(frame.id) {
                host.state.last_pdo = Some(frame.id);
            }
            node.receive(now, frame, host);
        };
        self.with_stack(wire, receive, |_, _| ());
    }

    fn take_ethernet(&mut self, frame: &[u8], wire: &mut Wire) {
        let now = wire.now();
        self.with_stack(wire, |_, _| (), |node, host| node.receive(now, frame, host));
    }

    fn with_stack(
        &mut self,
        wire: &mut Wire,
        can: impl FnOnce(&mut Node, &mut Host),
        controlled: impl FnOnce(&mut ControlledNode, &mut Host),
    ) {
        let host = &mut Host {
            state: &mut self.state,
            wire,
        };
        match &mut self.stack {
            Stack::Can(node) => {
                can(node, host);
                if host.state.is_booting && node.state() != NmtState::Initialising {
                    host.state.is_booting = false;
                    if host.state.quirks.starts_itself {
                        host.wire.see(0, Seen::StartedItself);
                        node.command(host.wire.now(), NmtCommand::Start, host);
                    }
                }
                if !host.state.changes.is_empty() {
                    host.state
                        .changes
                        .drain(..)
                        .for_each(|span| node.memory_changed(span));
                    node.flush(host.wire.now(), host);
                }
                if host.state.dictionary.has_shown_rpdo_id.take() {
                    host.wire.announce_new_pdos(0);
                }
            }
            Stack::Controlled(node) => {
                controlled(node, host);
                for span in host.state.changes.drain(..) {
                    node.memory_changed(span, host.state.dictionary.memory());
                }
            }
        }
    }
}

impl Participant for Device {
    fn power_on(&mut self, wire: &mut Wire) {
        let (id, now, mac) = (self.node, wire.now(), wire.mac(0));
        self.with_stack(
            wire,
            |node, host| {
                // The start reports the same refusal as an event.
                _ = node.configure(id, host);
                node.start(now, host);
            },
            |node, host| {
                host.restore(Reset::Node);
                if let Err(refusal) = node.configure(id, host) {
                    let event = fieldspan_powerlink::Event::MappingRefused(refusal);
                    fieldspan_powerlink::Host::notify(host, event);
                }
                node.set_mac(mac);
                node.start(now, host);
            },
        );
    }

    fn receive_can(&mut self, _: usize, frame: &CanFrame, wire: &mut Wire) {
        if (self.state.quirks).admits_can(wire.world.now, self.node, frame) {
            self.take_can(frame, wire);
        }
    }

    fn hears_pdo(&self, _: usize, id: u32) -> bool {
        matches!(&self.stack, Stack::Can(node) if node.listens_to(id))
    }

    fn hears_service(&self, id: u32) -> bool {
        let dictionary = &self.state.dictionary;
        let has = |index| dictionary.get(index, 1).is_some();
        let is_fd = matches!(&self.stack, Stack::Can(node) if node.frame_flags() != 0);
        match id {
            0x581..=0x5FF => has(SDO_CLIENT) || dictionary.get(NMT_STARTUP, 0).is_some(),
            0x601..=0x67F => id as u8 == self.node || is_fd || has(SDO_SERVER + 1),
            _ => true,
        }
    }

    fn announces_new_pdos(&self) -> bool {
        true
    }

    fn can_ready(&mut self, _: usize, wire: &mut Wire) {
        let now = wire.now();
        self.with_stack(
            wire,
            |node, host| node.transmitter_ready(now, host),
            |_, _| (),
        );
    }

    fn receive_ethernet(&mut self, _: usize, frame: &[u8], wire: &mut Wire) {
        if (self.state.quirks).admits_ethernet(wire.world.now, self.node, frame) {
            self.take_ethernet(frame, wire);
        }
    }

    fn poll(&mut self, wire: &mut Wire) {
        while let Some(request) = self.state.quirks.slow.take(wire.world.now) {
            match request {
                Packet::Can(frame) => self.take_can(&frame, wire),
                Packet::Ethernet(frame) => self.take_ethernet(&frame, wire),
            }
        }
        let now = wire.now();
        self.with_stack(
            wire,
            |node, host| node.poll(now, host),
            |node, host| node.poll(now, host),
        );
    }

    fn next_deadline(&self) -> Nanos {
        // Forced values are sent by the next poll, so that those forced together share their PDO.
        if !self.state.changes.is_empty() {
            return 0;
        }
        let own = deadline(match &self.stack {
            Stack::Can(node) => node.next_deadline(),
            Stack::Controlled(node) => node.next_deadline(),
        });
        own.min(self.state.quirks.slow.next_deadline())
    }

    fn as_device(&mut self) -> Option<&mut Self> {
        Some(self)
    }

    fn wipe(&mut self) {
        self.state.dictionary.wipe();
    }

    fn read(&self, _: usize, address: Address) -> Result<u64, Abort> {
        let entry = self.state.dictionary.entry(address)?;
        let entry = match &self.stack {
            Stack::Can(node) => node.live(address, entry),
            Stack::Controlled(node) => node.live(address, entry),
        }?;
        entry.data_type.size().ok_or(Abort::LENGTH_MISMATCH)?;
        Ok(entry.value)
    }

    fn force(&mut self, _: usize, address: Address, value: u64, _: &mut Wire) -> Result<(), Abort> {
        self.state.dictionary.force(address, value)?;
        let entry = self.state.dictionary.entry(address)?;
        self.state.changes.extend(entry.span());
        if let Some(watched) = entry.offset.and_then(|it| self.state.watched.get_mut(&it)) {
            watched.shown = entry.value;
        }
        Ok(())
    }
}

impl Application for Host<'_, '_> {
    type Dictionary = DeviceDictionary;

    fn dictionary(&self) -> &DeviceDictionary {
        &self.state.dictionary
    }

    fn dictionary_mut(&mut self) -> &mut DeviceDictionary {
        &mut self.state.dictionary
    }

    fn restore(&mut self, reset: Reset) {
        let state = &mut *self.state;
        state.dictionary.restore(reset);
        state.quirks.slow.reset();
        state.is_booting = true;
        for watched in state.watched.values_mut() {
            watched.value = None;
            let address = watched.address;
            if reset.indices().contains(&address.index)
                && let Ok(entry) = state.dictionary.entry(address)
            {
                watched.shown = entry.value;
                let (value, by) = (entry.value, Cause::Reset);
                self.wire.see(0, Seen::Applied { address, value, by });
            }
        }
    }

    fn write_parameter(&mut self, address: Address, value: u64) -> Result<(), Abort> {
        let dictionary = &mut self.state.dictionary;
        let old = dictionary.parameter(address.index, address.sub);
        (self.state.quirks).check_write(address, old, value as u32)?;
        self.state.written = dictionary.entry(address)?.offset.and(Some(address));
        dictionary
            .obey(address, value)
            .unwrap_or_else(|| dictionary.set(address, value))
    }

    fn received(&mut self, span: Span) {
        let State {
            dictionary,
            watched,
            changes,
            last_pdo,
            written,
            ..
        } = self.state;
        let by = written.take().map_or(Cause::Pdo(*last_pdo), |_| Cause::Sdo);
        for (_, watched) in watched.range_mut(span.start..span.end) {
            let address = watched.address;
            let Ok(entry @ Entry { value, .. }) = dictionary.entry(address) else {
                continue;
            };
            if std::mem::replace(&mut watched.shown, value) != value {
                self.wire.see(0, Seen::Applied { address, value, by });
            }
            if watched.is_target && watched.value.replace(value) != watched.value {
                self.wire.changed(0, address, value);
                changes.extend(entry.span());
            }
        }
    }
}

impl fieldspan_canopen::Host for Host<'_, '_> {
    fn transmit(&mut self, frame: &CanFrame) -> bool {
        let frame = self.state.quirks.spoil_can(frame);
        frame.is_none_or(|it| self.wire.send_can(0, &it))
    }

    fn notify(&mut self, event: fieldspan_canopen::Event) {
        use fieldspan_canopen::Event::{BootUp, Emergency};
        // Every node hears these from every other, and only a manager cares.
        let is_overheard = matches!(event, BootUp { .. } | Emergency { .. });
        if !is_overheard || self.wire.world.members[self.wire.first_member].manages {
            self.wire.note(0, Happening::Stack(Event::Canopen(event)));
        }
    }

    fn notify_finding(&mut self, finding: fieldspan_canopen::Finding) {
        self.wire.note_finding(0, Finding::Canopen(finding));
    }
}

impl fieldspan_powerlink::Host for Host<'_, '_> {
    fn transmit(&mut self, frame: &[u8]) {
        let is_pres = Frame::parse(frame).is_ok_and(|it| it.kind() == Kind::PRES);
        let latency = self.state.latencies[usize::from(!is_pres)];
        let mut frame = Cow::from(frame);
        if is_pres && self.state.quirks.tpdos != Tpdos::Whole {
            self.state.quirks.spoil_pres(frame.to_mut());
        }
        self.wire.answer_after(latency, 0, &frame);
    }

    fn notify(&mut self, event: fieldspan_powerlink::Event) {
        self.wire.note(0, Happening::Stack(Event::Powerlink(event)));
    }

    fn notify_finding(&mut self, finding: fieldspan_powerlink::mn::Finding) {
        self.wire.note_finding(0, Finding::Powerlink(finding));
    }
}
