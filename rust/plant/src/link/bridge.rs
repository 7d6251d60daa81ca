//! What a bridge is told about its sides, and the second SDO channels that it uses.

use std::collections::BTreeMap;

use fieldspan_canopen::cob_id::{INVALID, is_restricted};
use fieldspan_canopen::objects::SDO_SERVER;
use fieldspan_gateway::bridge::objects::{self as bridge, TypeRange};
use fieldspan_od::{Address, DataType, table};

use super::Linker;
use super::can_ids::{CanIds, LAST_ID};
use super::values::Values;
use crate::device::{DeviceFile, Entry};
use crate::plant::{Bridge, Device, PortId};

/// The CAN-IDs of the request and of the response.
pub(super) const SECOND_SDO: [Address; 2] = [
    Address::new(SDO_SERVER + 1, 1),
    Address::new(SDO_SERVER + 1, 2),
];

/// The second SDO server of a classic device, which one bridge uses for its FD clients.
#[derive(Clone, Copy)]
pub(super) struct SecondChannel {
    port: PortId,
    pub ids: [u16; 2],
}

impl Linker<'_> {
    pub(super) fn bridge_of(&self, id: PortId) -> Option<&Bridge> {
        let bridge = self.plant.gateways[id.gateway].bridge.as_ref();
        bridge.filter(|it| it.networks.contains(&self.plant.port(id).network))
    }

    /// Whether this is a classic side of a bridge that has an FD side.
    fn converts(&self, id: PortId) -> bool {
        let is_fd = |&network: &usize| self.plant.networks[network].is_fd();
        !is_fd(&self.plant.port(id).network)
            && self
                .bridge_of(id)
                .is_some_and(|it| it.networks.iter().any(is_fd))
    }

    /// The devices that could have a second channel, each with the port that would use it.
    fn second_channel_users(&self) -> Vec<(usize, PortId, [&Entry; 2])> {
        let plant = self.plant;
        let ports = plant.ports().filter(|&(id, _)| {
            self.converts(id) && self.bridge_of(id).is_some_and(|it| it.second_sdo)
        });
        let devices =
            ports.flat_map(|(id, port)| plant.devices_on(port.network).map(move |it| (id, it)));
        let users = devices.filter_map(|(id, (position, device))| {
            let [request, response] = SECOND_SDO.map(|it| device.file.as_ref()?.entry(it));
            Some((position, id, [request?, response?]))
        });
        users.collect()
    }

    /// Takes the channels that a device's file or `set` has opened, before PDOs can take their IDs.
    pub(super) fn keep_second_channels(&mut self, can_ids: &mut CanIds) {
        let mut kept = Vec::new();
        for (position, port, entries) in self.second_channel_users() {
            let device = &self.plant.devices[position];
            if let [Some(request), Some(response)] = entries.map(|it| open_id(device, it)) {
                let ids = [request, response];
                if ids.map(|id| can_ids.reserve(device.network, id)) == [true; 2] {
                    kept.push((position, SecondChannel { port, ids }));
                }
            }
        }
        self.second_channels.extend(kept);
    }

    /// Opens the other channels with the CAN-IDs that the PDOs have left.
    pub(super) fn open_second_channels(&mut self, can_ids: &mut CanIds) {
        let mut opened = BTreeMap::new();
        for (position, port, entries) in self.second_channel_users() {
            let device = &self.plant.devices[position];
            let is_ours =
                |it: &&Entry| it.access.is_writable() && device.setting(it.address).is_none();
            let is_new =
                !self.second_channels.contains_key(&position) && !opened.contains_key(&position);
            if is_new
                && !self.pdos[position].is_untouched
                && entries.iter().all(is_ours)
                && let [Some(request), Some(response)] =
                    [(); 2].map(|()| can_ids.try_take(device.network, None.into_iter()))
            {
                opened.insert(
                    position,
                    SecondChannel {
                        port,
                        ids: [request, response],
                    },
                );
            }
        }
        self.second_channels.extend(opened);
    }

    pub(super) fn write_bridge(&self, id: PortId, values: &mut Values) {
        let Some(options) = self.bridge_of(id) else {
            return;
        };
        for (address, flag) in [
            (bridge::MEMBER, true),
            (bridge::RESET_AT_POWER_UP, options.reset),
            (bridge::SCAN, options.scan),
        ] {
            values.bytes(address, &[flag.into()]);
        }
        for (address, time) in [
            (bridge::CLIENT_HOLD_MILLIS, options.client_hold_ms),
            (bridge::TIMEOUT_MILLIS, options.timeout_ms),
            (
                bridge::BULK_PAUSE,
                options
                    .bulk_pause
                    .map(|it| it.as_micros().div_ceil(100) as u16),
            ),
        ] {
            time.inspect(|it| values.bytes(address, &it.to_le_bytes()));
        }

        let (plant, side) = (self.plant, self.plant.port(id).network);
        let is_behind = |network| {
            let way = plant.bridged_way(side, network);
            way.get(1).is_none_or(|it| !options.networks.contains(it))
        };
        let devices = || {
            plant
                .devices_within(side)
                .filter(|(_, it)| is_behind(it.network))
        };
        let ports = plant
            .ports_within(side)
            .filter(|&(other, it)| !plant.act_as_one(id, other) && is_behind(it.network));
        let mut expected = BTreeMap::<Address, u32>::new();
        for node in devices()
            .map(|(_, it)| it.node)
            .chain(ports.map(|(_, it)| it.node))
        {
            let (address, mask) = bridge::bit(bridge::EXPECTED_NODES, node.into());
            *expected.entry(address).or_default() |= mask;
        }
        for (address, nodes) in expected {
            values.u32(address.index, address.sub, nodes);
        }
        for (position, device) in devices() {
            if let Some(channel) = self
                .second_channels
                .get(&position)
                .filter(|it| it.port == id)
            {
                let [request, response] = channel.ids.map(u32::from);
                values.u32(
                    bridge::SECOND_CHANNEL,
                    device.node,
                    response << 16 | request,
                );
            }
            // An FD node states its own types, but a classic client's write to it has none.
            let is_fd = plant.networks[side].is_fd();
            let has_other_kind = options
                .networks
                .iter()
                .any(|&it| plant.networks[it].is_fd() != is_fd);
            let file = device
                .file
                .as_deref()
                .filter(|_| options.data_types && has_other_kind);
            if let Some(types) = file.map(type_list).filter(|it| !it.is_empty()) {
                values.bytes(Address::new(bridge::DATA_TYPES, device.node), &types);
            }
        }
    }
}

/// The CAN-ID in an SDO parameter, if it is valid and not one that the linker would replace.
fn open_id(device: &Device, entry: &Entry) -> Option<u16> {
    let own = entry
        .number(device.node)
        .filter(|_| !entry.access.is_writable());
    let id = device.setting(entry.address).or(own)? as u32;
    (id & INVALID == 0 && id <= LAST_ID.into() && !is_restricted(id as u16)).then_some(id as u16)
}

/// The types that a bridge would get wrong from the standard objects and from the size.
fn type_list(file: &DeviceFile) -> Vec<u8> {
    let is_obvious = |entry: &Entry| {
        let Entry {
            address, data_type, ..
        } = *entry;
        let standard = table::find(&[fieldspan_canopen::OBJECTS], address.index);
        match standard.and_then(|it| it.field(address.sub)) {
            Some(field) if address.index < 0x2000 => field.data_type == data_type,
            // A device may answer with four bytes for a shorter entry.
            _ => data_type == DataType::UNSIGNED32,
        }
    };
    let mut ranges: Vec<TypeRange> = Vec::new();
    for entry in file
        .entries()
        .filter(|it| it.data_type.0 <= 0xFF && !is_obvious(it))
    {
        let Entry {
            address, data_type, ..
        } = *entry;
        let continues = |it: &&mut TypeRange| {
            (it.first.index, it.last_sub.checked_add(1), it.data_type)
                == (address.index, Some(address.sub), data_type)
        };
        match ranges.last_mut().filter(continues) {
            Some(range) => range.last_sub = address.sub,
            None => ranges.push(TypeRange {
                first: address,
                last_sub: address.sub,
                data_type,
            }),
        }
    }
    ranges.into_iter().flat_map(TypeRange::to_bytes).collect()
}
