//! What the manager checks of a device's PDOs beside writing them: 2420h.

use fieldspan_canopen::pdo::COB_ID;
use fieldspan_od::Address;
use fieldspan_od::mapping::Flow;

use super::Linker;
use super::carrier::{Carrier, Side};
use super::device_pdos::{DevicePdo, MAPPING, MAX_PDOS, first_index};
use crate::build::Write;

impl Linker<'_> {
    /// The entries that links rely on and no boot write sets, then the PDOs to look for and turn off.
    pub(super) fn expected_pdos(&self, device: usize, writes: &[Write]) -> Vec<Write> {
        let (owner, channels) = (&self.plant.devices[device], &self.pdos[device].channels);
        let used = channels
            .iter()
            .filter_map(|it| Some((it, self.user_of(device, it)?)));
        let relied_on =
            used.flat_map(|(it, (carrier, side))| self.layout(device, it, carrier, side));
        let is_unwritten = |it: &Write| {
            let is_written =
                owner.boot.enabled && writes.iter().any(|other| other.address == it.address);
            !is_written
                && owner
                    .file
                    .as_ref()
                    .is_some_and(|file| file.entry(it.address).is_some())
        };
        let tails = [Flow::Receive, Flow::Transmit].map(|flow| {
            let number = self.first_idle_pdo(device, flow)?;
            Some(Write {
                address: Address::new(first_index(flow) + number, COB_ID),
                data: Vec::new(),
            })
        });
        (relied_on.filter(is_unwritten))
            .chain(tails.into_iter().flatten())
            .collect()
    }

    fn layout(
        &self,
        device: usize,
        channel: &DevicePdo,
        carrier: &Carrier,
        side: &Side,
    ) -> Vec<Write> {
        let mut entries = self.mapping_of(device, channel, carrier, side);
        if channel.flow == Flow::Transmit {
            let slots = carrier.consumers.iter().flat_map(|it| &it.slots);
            let (last, mut offset) = (slots.map(|it| it.bit_offset).max().unwrap_or(0), 0);
            entries.retain(|&entry| {
                offset += u16::from(entry as u8);
                offset - u16::from(entry as u8) <= last
            });
        }
        let write = |index, sub, data: &[u8]| Write {
            address: Address::new(index, sub),
            data: data.to_vec(),
        };
        let mapping = channel.index() + MAPPING;
        let head = [
            write(channel.index(), COB_ID, &carrier.can_id().to_le_bytes()),
            write(mapping, 0, &[entries.len() as u8]),
        ];
        let entries = (1..)
            .zip(entries)
            .map(|(sub, it)| write(mapping, sub, &it.to_le_bytes()));
        head.into_iter().chain(entries).collect()
    }

    /// The mapping entries that a device's PDO has once it is configured.
    pub(super) fn mapping_of(
        &self,
        device: usize,
        channel: &DevicePdo,
        carrier: &Carrier,
        side: &Side,
    ) -> Vec<u32> {
        match channel.fixed() {
            Some(entries) => (entries.iter().map(|&(it, bits)| it.to_mapping(bits))).collect(),
            None => (self.device_mapping(device, carrier, side)).unwrap_or_default(),
        }
    }

    /// From this PDO on, all are unused and off in the file. A gateway's manager then reads one after the
    /// other until the device has no more, which also finds those that the file does not know.
    fn first_idle_pdo(&self, device: usize, flow: Flow) -> Option<u16> {
        let (owner, pdos) = (&self.plant.devices[device], &self.pdos[device]);
        if !owner.boot.enabled || pdos.channels.is_empty() {
            return None;
        }
        self.plant.manager_of(owner.network)?;
        let channels: Vec<&DevicePdo> = pdos.towards(flow).collect();
        let mut first = channels.last().map_or(0, |it| it.number + 1);
        for channel in channels.into_iter().rev() {
            let is_busy = channel.starts_valid
                || channel.kept_id.is_some()
                || self.user_of(device, channel).is_some();
            if is_busy || channel.number + 1 != first {
                break;
            }
            first = channel.number;
        }
        (first < MAX_PDOS).then_some(first)
    }

    /// Tells of a device's PDO whether the boot writes must turn it off.
    pub(super) fn pdos_to_turn_off(&self, device: usize) -> impl Fn(&DevicePdo) -> bool + use<> {
        let [receive, transmit] =
            [Flow::Receive, Flow::Transmit].map(|flow| self.first_idle_pdo(device, flow));
        move |channel| match if channel.flow == Flow::Receive {
            receive
        } else {
            transmit
        } {
            Some(first) => channel.number < first,
            // Another manager would fail at a PDO that the device turns out not to have.
            None => channel.obstacle.is_none() || channel.starts_valid,
        }
    }
}
