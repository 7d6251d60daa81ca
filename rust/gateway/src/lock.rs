//! `configure = false`: what a port still lets its own network write. docs/security.md has the list.

use fieldspan_canopen::objects as can;
use fieldspan_canopen::{cob_id, lss::Setting};
use fieldspan_od::image::FIRST_INPUT;
use fieldspan_od::route::WINDOW_DATA;
use fieldspan_od::{Abort, Address, Dictionary, Direction, PortDictionary, PortId, PortSet, bits};
use fieldspan_powerlink::mn::objects::RELEASE;
use fieldspan_powerlink::{node::MN, objects as epl};

use crate::config::Configuration;
use crate::objects::storage;
use crate::objects::{CONFIGURE, PORT};

/// Taken from the file itself, so that it holds in safe mode, and no write or saved value reaches it.
#[derive(Clone, Copy)]
pub(crate) struct Locks {
    ports: PortSet,
    /// A mirror has no mappings but those that its networks give it.
    is_mirror: bool,
}

impl Locks {
    pub const NONE: Self = Self {
        ports: PortSet::EMPTY,
        is_mirror: false,
    };

    pub fn of(file: &[u8], is_mirror: bool) -> Self {
        let mut ports = PortSet::EMPTY;
        let all = Configuration::reopen(file).into_iter();
        for (number, port) in PortSet::ALL.zip(all.flat_map(|it| it.ports())) {
            let mut records = port.values.records();
            if records.any(|it| it.address == CONFIGURE && bits::from_le(it.data) == 0) {
                ports.insert(number);
            }
        }
        Self { ports, is_mirror }
    }

    pub fn any(self) -> bool {
        !self.ports.is_empty()
    }

    /// A client can speak to all ports of the bridge, so one of those locks them all.
    pub fn holds(self, port: PortId, bridged: PortSet) -> bool {
        self.ports.contains(port)
            || bridged.contains(port) && self.ports.bits() & bridged.bits() != 0
    }

    /// Lets the port's dictionary show its lock in safe mode too.
    pub fn show(self, dictionary: &mut PortDictionary<'_>) {
        if PortId::new(dictionary.port).is_some_and(|port| self.ports.contains(port)) {
            _ = dictionary.set(CONFIGURE, 0);
        }
    }

    /// Checks a write to a locked port, as [`fieldspan_od::Application::check_write`].
    #[inline(never)]
    pub fn check(
        self,
        dictionary: &PortDictionary<'_>,
        address: Address,
        value: Option<u64>,
    ) -> Result<(), Abort> {
        let (entry, index) = (dictionary.entry(address)?, address.index);
        let is_allowed = match (index, value) {
            _ if is_open(dictionary, index) => true,
            // A manager may send this at each boot. With nothing saved it changes nothing.
            (storage::RESTORE, _) => !dictionary.has_saved(),
            _ if storage::is_served(address, Direction::Write) => false,
            (_, None) => entry.data_type.size().is_some(),
            // A PLC writes much of the port's EDS or XDD back to it.
            (_, Some(value)) if value == entry.value => true,
            // A consumer passes the time on to the other networks.
            (can::TIME_ID, Some(value)) => value as u32 & cob_id::CONSUMER == 0,
            (0x1600..0x1800 | 0x1A00..0x1C00, Some(value)) => {
                let is_used = |sub| dictionary.get(index, sub).is_some_and(|it| it != 0);
                let count = value as u8;
                let is_whole = is_used(count) && !is_used(count.wrapping_add(1));
                self.is_mirror || address.sub == 0 && (count == 0 || is_whole)
            }
            _ => false,
        };
        is_allowed.then_some(()).ok_or(Abort::LOCAL_CONTROL)
    }
}

/// The objects that bear only on the port's own network. All others are locked, also those to come.
#[rustfmt::skip]
fn is_open(dictionary: &PortDictionary<'_>, index: u16) -> bool {
    let is_can = dictionary.parameter(PORT, 3) != 0;
    match index {
        can::ERROR_HISTORY | FIRST_INPUT.. => true,
        _ if index == WINDOW_DATA.index || is_nmt_request(index) => true,
        _ if is_can => matches!(index,
            can::SYNC_ID..=can::LIFE_TIME_FACTOR | can::EMCY_ID..=can::ERROR_BEHAVIOUR
            | can::FD_ERROR_HISTORY | can::SDO_SERVER..can::RPDO_MAPPING
            | can::TPDO_COMMUNICATION..can::TPDO_MAPPING
            | can::SDO_REQUEST_CHANNEL | can::SDO_RELEASE_CHANNEL | can::SDO_CONNECTION_STATE
            | can::CONFIGURATION_REQUEST | can::REQUEST_GUARDING),
        _ if index == epl::RESET_COMMAND.index => true,
        // In an MN these are the configuration of its network.
        _ => dictionary.all.node(dictionary.port) != MN && matches!(index,
            0x1006 | epl::VERIFY_CONFIGURATION | 0x1300 | epl::LOSS_OF_SOC..=0x1C14
            | epl::NODE_ASSIGNMENT | epl::PRES_LIMITS | epl::CYCLE_TIMING..=epl::MULTIPLEXED_CYCLE),
    }
}

/// Whether a write there asks a manager or an MN for an NMT command.
pub(crate) fn is_nmt_request(index: u16) -> bool {
    index == can::REQUEST_NMT || index == RELEASE.index
}

/// Whether LSS would give the port that is `node` another ID, or write to the flash.
pub(crate) fn changes_port(setting: Setting, node: u8) -> bool {
    match setting {
        Setting::OfferNodeId(offered) => offered != node,
        Setting::Store { .. } => true,
        _ => false,
    }
}
