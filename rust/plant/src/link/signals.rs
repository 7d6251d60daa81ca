//! The variables and frames of devices with no file. Each signal is placed once, in the order of
//! the links, and never moves.

use fieldspan_od::DataType;
use fieldspan_od::mapping::Flow;
use fieldspan_powerlink::limits::{MAPPING_ENTRIES, MAX_PAYLOAD};

use super::Linker;
use super::can_ids::{CanIds, all_predefined};
use super::carrier::{Carrier, Key, Side, Slot, frame_bits};
use super::images::Fit;
use crate::build::{Direction, Frame, Node, Signal};
use crate::diagnostic::{Problem, Result};
use crate::plant::{End, Point, PortId, Trigger};

impl Linker<'_> {
    pub(super) fn place_signals(&mut self, can_ids: &mut CanIds) -> Result<Vec<Signal>> {
        let mut signals = Vec::new();
        for route in self.routes.clone() {
            let Some(via) = route.via else { continue };
            for (end, port, flow, trigger) in [
                (route.from, via.source, Flow::Receive, Trigger::Any),
                (route.to, via.target, Flow::Transmit, route.trigger),
            ] {
                let is_new = self.images.get(port, flow, &Key::of(end)).is_none();
                if is_new && matches!(end.point, Point::Signal(_)) {
                    signals.push(self.place_signal(
                        end,
                        route.data_type,
                        (port, flow),
                        trigger,
                        can_ids,
                    )?);
                }
            }
        }
        Ok(signals)
    }

    /// `flow` is seen from the port.
    fn place_signal(
        &mut self,
        end: &End,
        data_type: DataType,
        (port, flow): (PortId, Flow),
        trigger: Trigger,
        can_ids: &mut CanIds,
    ) -> Result<Signal> {
        let key = Key::of(end);
        let (variable, address) =
            (self.images).place((port, flow), &key, data_type, Fit::First, &end.span)?;
        let size = data_type.size().unwrap_or(1);
        let bits = 8 * size as u8;
        let is_can = self.plant.networks[self.plant.port(port).network]
            .protocol
            .is_can();

        let (ours, theirs) = (Node::Port(port), Node::Device(end.device));
        let (producer, consumer, direction, cyclic_frame) = match flow {
            Flow::Transmit => (ours, theirs, Direction::Input, Frame::PRes),
            Flow::Receive => (theirs, ours, Direction::Output, Frame::PReq),
        };
        let open = self.carriers.iter().enumerate().find_map(|(position, it)| {
            let has_room = !is_can
                || it.bits + u16::from(bits) <= frame_bits(&self.plant.networks[it.network]);
            let joins = it.producer.node == producer && it.side(consumer, Flow::Receive).is_some();
            (joins && has_room && it.trigger == trigger).then_some((position, it.frame?))
        });
        let (position, frame) = match open {
            Some(open) => open,
            None => {
                let network = self.plant.port(port).network;
                let frame = if is_can {
                    can_ids.take(network, self.predefined_ids(end, port, flow), &end.span)?
                } else {
                    cyclic_frame
                };
                self.carriers.push(Carrier {
                    frame: Some(frame),
                    trigger,
                    consumers: vec![Side::new(consumer, None)],
                    ..Carrier::new(network, Side::new(producer, None), end)
                });
                (self.carriers.len() - 1, frame)
            }
        };

        let carrier = &mut self.carriers[position];
        let bit_offset = if is_can {
            carrier.bits
        } else {
            check_powerlink_limits(carrier, frame, variable.offset + size, end)?;
            8 * variable.offset as u16
        };
        let slot = Slot {
            key,
            bit_offset,
            bits,
        };
        carrier.bits = carrier.bits.max(bit_offset + u16::from(bits));
        carrier.consumers[0].insert(slot.clone());
        carrier.producer.insert(slot);
        Ok(Signal {
            name: self.plant.end_name(end),
            device: end.device,
            direction,
            data_type,
            port,
            address,
            frame,
            bit_offset,
            bits,
        })
    }

    /// The predefined CAN-IDs belong to the node that is being managed.
    fn predefined_ids(&self, end: &End, port: PortId, flow: Flow) -> impl Iterator<Item = u16> {
        let device = &self.plant.devices[end.device];
        match (self.plant.manager_of(device.network), flow) {
            (None, _) => all_predefined(flow, self.plant.port(port).node),
            (Some(_), Flow::Transmit) => all_predefined(Flow::Receive, device.node),
            (Some(_), Flow::Receive) => all_predefined(Flow::Transmit, device.node),
        }
    }
}

fn check_powerlink_limits(carrier: &Carrier, frame: Frame, bytes: usize, end: &End) -> Result<()> {
    let limit = if bytes > usize::from(MAX_PAYLOAD) {
        format!("{MAX_PAYLOAD} bytes")
    } else if carrier.producer.slots.len() == usize::from(MAPPING_ENTRIES) {
        format!("{MAPPING_ENTRIES} signals")
    } else {
        return Ok(());
    };
    let message = format!("the {frame} is full: it carries at most {limit}");
    Err(Problem::at(&end.span, message).help("spread the links over more gateways"))
}
