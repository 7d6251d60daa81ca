//! A device that has just booted has the PDOs of its file, and may start itself before its manager hears
//! of that. A PDO with another layout keeps off the CAN-IDs that it then uses, so that nothing is misread.

use fieldspan_canopen::cob_id::NO_REMOTE;
use fieldspan_canopen::pdo::COB_ID;
use fieldspan_od::Address;
use fieldspan_od::mapping::Flow;

use super::Linker;
use super::can_ids::{CanIds, all_predefined, predefined};
use super::carrier::{Carrier, Side};
use super::device_pdos::{DevicePdo, MAPPING};
use crate::build::Node;

impl Linker<'_> {
    /// The device whose predefined CAN-ID a carrier would take, and its side.
    fn owner<'c>(&self, carrier: &'c Carrier) -> Option<(usize, &'c Side, &'c DevicePdo)> {
        carrier.sides().find_map(|(_, side)| match side.node {
            Node::Device(device) => Some((device, side, side.channel.as_ref()?)),
            Node::Port(_) => None,
        })
    }

    pub(super) fn is_misread_on_own_id(&self, carrier: &Carrier) -> bool {
        self.owner(carrier).is_some_and(|(device, _, channel)| {
            let owner = &self.plant.devices[device];
            // Another manager has been given the DCFs of an earlier build.
            let is_ours = owner.boot.enabled && self.plant.manager_of(owner.network).is_some();
            // A port hears the boot-up, and drops what follows it.
            let is_exposed = carrier.consumers.iter().any(|it| it.channel.is_some());
            let id = predefined(channel.flow, channel.number, owner.node);
            is_ours && is_exposed && id.is_some_and(|id| self.is_misread_on(id, carrier))
        })
    }

    fn is_misread_on(&self, id: u16, carrier: &Carrier) -> bool {
        let Some((device, side, channel)) = self.owner(carrier) else {
            return false;
        };
        let owner = &self.plant.devices[device];
        let default = |index, sub| {
            let entry = owner.file.as_ref()?.entry(Address::new(index, sub))?;
            entry.default_number(owner.node).map(|it| it as u32)
        };
        let ours = self.mapping_of(device, channel, carrier, side);
        self.pdos[device].towards(channel.flow).any(|other| {
            let stated = default(other.index(), COB_ID).filter(|&it| it != 0);
            let mapping = other.index() + MAPPING;
            let mut entries = (1..=default(mapping, 0).unwrap_or(0) as u8).zip(&ours);
            // Where one layout only goes on beyond the other, no value changes its meaning.
            stated.unwrap_or(other.cob_id) & !NO_REMOTE == u32::from(id)
                && entries.any(|(sub, &entry)| default(mapping, sub) != Some(entry))
        })
    }

    /// The device's other predefined CAN-IDs, then a spare one. Its own is better than none.
    pub(super) fn ids_in_place_of(
        &self,
        own: u16,
        carrier: &Carrier,
        can_ids: &CanIds,
    ) -> Vec<u16> {
        let (flow, node) = self
            .owner(carrier)
            .map_or((Flow::Receive, 0), |(device, _, it)| {
                (it.flow, self.plant.devices[device].node)
            });
        let others = all_predefined(flow, node).filter(|&id| !self.is_misread_on(id, carrier));
        others
            .chain(can_ids.next_spare(carrier.network))
            .chain([own])
            .collect()
    }
}
