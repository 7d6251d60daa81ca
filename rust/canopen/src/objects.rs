//! The communication objects of a port.

use fieldspan_od::Access::{Constant, ReadOnly, ReadWrite, WriteOnly};
use fieldspan_od::capacity::{NODES, PDOS, SDO_SERVERS};
use fieldspan_od::table::{self, Field, Initial, Object, Table};
use fieldspan_od::{DataType, Limits, image, role};

use crate::{cob_id, errors, pdo, sdo_manager};

pub const DEVICE_TYPE: u16 = 0x1000;
pub const ERROR_REGISTER: u16 = 0x1001;
pub const ERROR_HISTORY: u16 = 0x1003;
pub const SYNC_ID: u16 = 0x1005;
pub const SYNC_PERIOD: u16 = 0x1006;
pub const SYNC_WINDOW: u16 = 0x1007;
pub const DEVICE_NAME: u16 = 0x1008;
pub const GUARD_TIME: u16 = 0x100C;
pub const LIFE_TIME_FACTOR: u16 = 0x100D;
pub const TIME_ID: u16 = 0x1012;
pub const EMCY_ID: u16 = 0x1014;
pub const EMCY_INHIBIT: u16 = 0x1015;
pub const CONSUMER_HEARTBEAT: u16 = 0x1016;
pub const PRODUCER_HEARTBEAT: u16 = 0x1017;
pub const IDENTITY: u16 = 0x1018;
pub const SYNC_OVERFLOW: u16 = 0x1019;
pub const ERROR_BEHAVIOUR: u16 = 0x1029;
pub const NMT_INHIBIT: u16 = 0x102A;
pub const FD_ERROR_HISTORY: u16 = 0x1031;
pub const FD_ACTIVE_ERRORS: u16 = 0x1032;
pub const SDO_SERVER: u16 = 0x1200;
pub const SDO_CLIENT: u16 = 0x1280;
pub const RPDO_COMMUNICATION: u16 = 0x1400;
pub const RPDO_MAPPING: u16 = 0x1600;
pub const TPDO_COMMUNICATION: u16 = 0x1800;
pub const TPDO_MAPPING: u16 = 0x1A00;
pub const SDO_REQUEST_CHANNEL: u16 = 0x1F00;
pub const SDO_RELEASE_CHANNEL: u16 = 0x1F01;
pub const SDO_ID_POOL: u16 = 0x1F02;
pub const SDO_CONNECTIONS: u16 = 0x1F03;
pub const SDO_CONNECTION_STATE: u16 = 0x1F10;
pub const STORED_DCF: u16 = 0x1F20;
pub const CONCISE_DCF: u16 = 0x1F22;
pub const CONFIGURATION_REQUEST: u16 = 0x1F25;
pub const EXPECTED_CONFIGURATION_DATE: u16 = 0x1F26;
pub const EXPECTED_CONFIGURATION_TIME: u16 = 0x1F27;
pub const EXPECTED_SOFTWARE: u16 = 0x1F55;
pub const NODE_PROGRAM: u16 = 0x1F58;
pub const NMT_STARTUP: u16 = 0x1F80;
pub const NODE_ASSIGNMENT: u16 = 0x1F81;
pub const REQUEST_NMT: u16 = 0x1F82;
pub const REQUEST_GUARDING: u16 = 0x1F83;
/// Vendor, product, revision and serial number follow at the next four indices.
pub const EXPECTED_DEVICE_TYPE: u16 = 0x1F84;
pub const BOOT_TIME: u16 = 0x1F89;
pub const RESTORE_CONFIGURATION: u16 = 0x1F8A;
pub const FLYING_TIMING: u16 = 0x1F90;
pub const FD_EMCY_ORDER: u16 = 0x2008;
pub const STORED_NODE_ID: u16 = 0x2009;
pub const MANAGER_STATUS: u16 = 0x2400;
pub const BOOT_STATUS: u16 = 0x2401;
pub const BOOT_STEP: u16 = 0x2402;
pub const FAILED_ENTRY: u16 = 0x2403;
pub const EXPECTED_VALUE: u16 = 0x2404;
pub const ACTUAL_VALUE: u16 = 0x2405;
pub const FAILURE_ABORT: u16 = 0x2406;
pub const LSS_ASSIGNMENT: u16 = 0x2410;
pub const RESET_ON_LOSS: u16 = 0x2411;
/// These three hold a list for each node, in the form of a concise DCF.
pub const EXPECTED_PDOS: u16 = 0x2420;
pub const VALUES_ON_LOSS: u16 = 0x2421;
pub const FIRST_VALUES: u16 = 0x2422;

/// Values of 2411h. With 0 a lost node gets Reset Node.
pub const RESET_COMMUNICATION: u8 = 1;
pub const NO_RESET: u8 = 2;

/// The clients at 1280h.
pub const CLIENT_CHANNELS: usize = SDO_SERVERS;

/// The sub-index of 1F25h, 1F82h and 1F83h that stands for every node.
pub const EVERY_NODE: u8 = 0x80;

/// Whether only a manager has a use for an object.
pub const fn is_for_manager(index: u16) -> bool {
    matches!(index, NMT_INHIBIT | 0x1F00..=0x1F03 | 0x1F20..=0x1F27 | EXPECTED_SOFTWARE | NODE_PROGRAM)
        || matches!(index, NODE_ASSIGNMENT..=FLYING_TIMING | 0x2400..=0x24FF)
}

const U8: DataType = DataType::UNSIGNED8;
const U16: DataType = DataType::UNSIGNED16;
const U32: DataType = DataType::UNSIGNED32;
const TEXT: DataType = DataType::VISIBLE_STRING;

const fn at_most(high: u64) -> Limits {
    Limits {
        low: None,
        high: Some(high),
    }
}

const fn per_node(name: &'static str, data_type: DataType) -> Field {
    Field::at(1, name, data_type, ReadWrite).through(127)
}

const fn report(data_type: DataType) -> Field {
    Field::at(1, "Node", data_type, ReadOnly).through(127)
}

const fn request(data_type: DataType) -> [Field; 2] {
    [
        per_node("Node", data_type),
        Field::at(EVERY_NODE, "All nodes", data_type, ReadWrite),
    ]
}

/// Every PDO starts invalid; the first four hold their predefined IDs.
const fn pdo_id(first: u64, number: u16, node: u8) -> u64 {
    let id = if number < 4 {
        first + 0x100 * number as u64 + node as u64
    } else {
        0
    };
    cob_id::INVALID as u64 | id
}

const MAPPING: &[Field] = &[
    Field::at(0, "Number of mapped objects", U8, ReadWrite),
    Field::at(1, "Mapped object", U32, ReadWrite).through(pdo::MAX_ENTRIES),
];

const CHANNEL: &[Field] = &[
    Field::at(1, "COB-ID client to server", U32, ReadWrite).value(cob_id::INVALID),
    Field::at(2, "COB-ID server to client", U32, ReadWrite).value(cob_id::INVALID),
    Field::at(3, "Node-ID of the other end", U8, ReadWrite).within(&at_most(127)),
];

/// Whether the role that an object belongs to is built in.
const fn is_built_in(index: u16) -> bool {
    match index {
        0x1201 => SDO_SERVERS > 1,
        SDO_CLIENT | SDO_CONNECTION_STATE => role::SDO_MANAGER,
        STORED_NODE_ID => role::LSS,
        _ if is_for_manager(index) && !role::CANOPEN_MANAGER => false,
        SDO_REQUEST_CHANNEL..=SDO_CONNECTIONS => role::SDO_MANAGER,
        FLYING_TIMING => role::FLYING_MASTER,
        LSS_ASSIGNMENT => role::LSS,
        _ => true,
    }
}

/// The first `N` objects that a port of this kind has, and the number of all of them.
#[allow(clippy::indexing_slicing, reason = "evaluated at compile time")]
const fn select<const N: usize>(fd: bool) -> ([Object; N], usize) {
    let (mut selected, mut count, mut n) = ([ALL[0]; N], 0, 0);
    while n < ALL.len() {
        if is_built_in(ALL[n].index) && !(fd && is_classic_only(ALL[n].index)) {
            if count < N {
                selected[count] = ALL[n];
            }
            count += 1;
        }
        n += 1;
    }
    (selected, count)
}

/// The objects of a classic port.
pub const OBJECTS: Table = &select::<{ select::<0>(false).1 }>(false).0;

#[rustfmt::skip]
const ALL: Table = &[
    Object::variable(DEVICE_TYPE, "Device type", &Field::of(U32, ReadOnly)),
    Object::variable(ERROR_REGISTER, "Error register",
        &Field::of(U8, ReadOnly).initial(Initial::Memory(image::ERROR_REGISTER as u16))),
    Object::array(ERROR_HISTORY, "Pre-defined error field", &[
        Field::at(0, "Number of errors", U8, ReadWrite),
        Field::at(1, "Standard error field", U32, ReadOnly).through(errors::HISTORY as u8),
    ]),
    Object::variable(SYNC_ID, "COB-ID SYNC", &Field::of(U32, ReadWrite).value(cob_id::SYNC as u32)),
    Object::variable(SYNC_PERIOD, "Communication cycle period", &Field::of(U32, ReadWrite)),
    Object::variable(SYNC_WINDOW, "Synchronous window length", &Field::of(U32, ReadWrite)),
    Object::variable(DEVICE_NAME, "Manufacturer device name",
        &Field::of(TEXT, Constant).initial(Initial::Text(&"Fieldspan"))),
    Object::variable(0x100A, "Manufacturer software version",
        &Field::of(TEXT, Constant).initial(Initial::Text(&env!("CARGO_PKG_VERSION")))),
    Object::variable(GUARD_TIME, "Guard time", &Field::of(U16, ReadWrite)),
    Object::variable(LIFE_TIME_FACTOR, "Life time factor", &Field::of(U8, ReadWrite)),
    Object::variable(TIME_ID, "COB-ID time stamp", &Field::of(U32, ReadWrite).value(cob_id::TIME as u32)),
    Object::variable(EMCY_ID, "COB-ID EMCY",
        &Field::of(U32, ReadWrite).initial(Initial::Computed(|_, node| cob_id::EMCY as u64 + node as u64))),
    Object::variable(EMCY_INHIBIT, "Inhibit time EMCY", &Field::of(U16, ReadWrite)),
    Object::array(CONSUMER_HEARTBEAT, "Consumer heartbeat time", &[
        Field::at(1, "Consumer heartbeat time", U32, ReadWrite).through(NODES as u8),
    ]),
    Object::variable(PRODUCER_HEARTBEAT, "Producer heartbeat time", &Field::of(U16, ReadWrite)),
    Object::record(IDENTITY, "Identity object", &[
        Field::at(1, "Vendor-ID", U32, ReadOnly),
        Field::at(2, "Product code", U32, ReadOnly),
        Field::at(3, "Revision number", U32, ReadOnly),
        Field::at(4, "Serial number", U32, ReadOnly),
    ]),
    Object::variable(SYNC_OVERFLOW, "Synchronous counter overflow value", &Field::of(U8, ReadWrite)),
    // One lost device should not take the others' data with it, so the default is "no change".
    Object::array(ERROR_BEHAVIOUR, "Error behavior", &[
        Field::at(1, "Communication error", U8, ReadWrite).value(1).within(&at_most(2)),
    ]),
    Object::variable(NMT_INHIBIT, "NMT inhibit time", &Field::of(U16, ReadWrite)),
    Object::record(SDO_SERVER, "SDO server parameter", &[
        Field::at(1, "COB-ID client to server", U32, ReadOnly)
            .initial(Initial::Computed(|_, node| cob_id::SDO_REQUEST as u64 + node as u64)),
        Field::at(2, "COB-ID server to client", U32, ReadOnly)
            .initial(Initial::Computed(|_, node| cob_id::SDO_RESPONSE as u64 + node as u64)),
    ]),
    Object::record(SDO_SERVER + 1, "SDO server parameter", CHANNEL).times(SDO_SERVERS - 1),
    Object::record(SDO_CLIENT, "SDO client parameter", CHANNEL).times(CLIENT_CHANNELS),
    Object::record(RPDO_COMMUNICATION, "RPDO communication parameter", &[
        Field::at(pdo::COB_ID, "COB-ID", U32, ReadWrite).initial(Initial::Computed(|n, node| pdo_id(0x200, n, node))),
        Field::at(pdo::TRANSMISSION_TYPE, "Transmission type", U8, ReadWrite).value(255),
        Field::at(pdo::INHIBIT_TIME, "Inhibit time", U16, ReadWrite),
        Field::at(pdo::EVENT_TIMER, "Event timer", U16, ReadWrite),
    ]).times(PDOS),
    Object::record(RPDO_MAPPING, "RPDO mapping parameter", MAPPING).times(PDOS),
    Object::record(TPDO_COMMUNICATION, "TPDO communication parameter", &[
        Field::at(pdo::COB_ID, "COB-ID", U32, ReadWrite).initial(Initial::Computed(|n, node| pdo_id(0x180, n, node))),
        Field::at(pdo::TRANSMISSION_TYPE, "Transmission type", U8, ReadWrite).value(255),
        Field::at(pdo::INHIBIT_TIME, "Inhibit time", U16, ReadWrite),
        Field::at(pdo::EVENT_TIMER, "Event timer", U16, ReadWrite),
        Field::at(pdo::SYNC_START, "SYNC start value", U8, ReadWrite).within(&at_most(240)),
    ]).times(PDOS),
    Object::record(TPDO_MAPPING, "TPDO mapping parameter", MAPPING).times(PDOS),
    Object::variable(SDO_REQUEST_CHANNEL, "Request SDO channel", &Field::of(U32, WriteOnly)),
    Object::variable(SDO_RELEASE_CHANNEL, "Release SDO channel", &Field::of(U32, WriteOnly)),
    Object::array(SDO_ID_POOL, "SDO manager COB-IDs", &[
        Field::at(1, "COB-ID", U32, ReadWrite).through(2 * sdo_manager::CONNECTIONS as u8).value(cob_id::INVALID),
    ]),
    Object::array(SDO_CONNECTIONS, "SDO connections", &[
        Field::at(1, "Connection", U32, ReadOnly).through(sdo_manager::CONNECTIONS as u8),
    ]),
    Object::variable(SDO_CONNECTION_STATE, "Dynamic SDO connection state", &Field::of(U32, ReadWrite)),
    Object::array(STORED_DCF, "Store DCF", &[per_node("DCF of node", DataType::DOMAIN)]),
    Object::array(STORED_DCF + 1, "Storage format", &[per_node("Node", U8)]),
    Object::array(CONCISE_DCF, "Concise DCF", &[per_node("Concise DCF of node", DataType::DOMAIN)]),
    Object::array(CONFIGURATION_REQUEST, "Configuration request", &request(U32)),
    Object::array(EXPECTED_CONFIGURATION_DATE, "Expected configuration date", &[per_node("Node", U32)]),
    Object::array(EXPECTED_CONFIGURATION_TIME, "Expected configuration time", &[per_node("Node", U32)]),
    Object::array(EXPECTED_SOFTWARE, "Expected software identification", &[per_node("Node", U32)]),
    Object::variable(NMT_STARTUP, "NMT startup", &Field::of(U32, ReadWrite)),
    Object::array(NODE_ASSIGNMENT, "NMT slave assignment", &[per_node("Node", U32)]),
    Object::array(REQUEST_NMT, "Request NMT", &request(U8)),
    Object::array(REQUEST_GUARDING, "Request node guarding", &request(U8)),
    Object::array(EXPECTED_DEVICE_TYPE, "Device type identification", &[per_node("Node", U32)]),
    Object::array(EXPECTED_DEVICE_TYPE + 1, "Vendor identification", &[per_node("Node", U32)]),
    Object::array(EXPECTED_DEVICE_TYPE + 2, "Product code identification", &[per_node("Node", U32)]),
    Object::array(EXPECTED_DEVICE_TYPE + 3, "Revision number identification", &[per_node("Node", U32)]),
    Object::array(EXPECTED_DEVICE_TYPE + 4, "Serial number identification", &[per_node("Node", U32)]),
    Object::variable(BOOT_TIME, "Boot time", &Field::of(U32, ReadWrite)),
    Object::array(RESTORE_CONFIGURATION, "Restore configuration", &[per_node("Node", U8).value(1)]),
    Object::array(FLYING_TIMING, "Flying master timing parameters", &[
        Field::at(1, "Timeout", U16, ReadWrite).value(100),
        Field::at(2, "Negotiation delay", U16, ReadWrite).value(500),
        Field::at(3, "Priority", U16, ReadWrite).value(2).within(&at_most(2)),
        Field::at(4, "Priority time slot", U16, ReadWrite).value(1500),
        Field::at(5, "Device time slot", U16, ReadWrite).value(10),
        Field::at(6, "Multiple master detection cycle", U16, ReadWrite)
            .initial(Initial::Computed(|_, node| 4000 + 10 * node as u64)),
    ]),
    Object::variable(STORED_NODE_ID, "Node-ID stored by LSS", &Field::of(U8, ReadWrite)),
    Object::record(MANAGER_STATUS, "Manager status", &[
        Field::at(1, "Manager state", U8, ReadOnly),
        Field::at(2, "Active manager", U8, ReadOnly),
        Field::at(3, "Listed nodes", U8, ReadOnly),
        Field::at(4, "Running nodes", U8, ReadOnly),
    ]),
    Object::array(BOOT_STATUS, "Boot status", &[report(U8)]),
    Object::array(BOOT_STEP, "Boot step", &[report(U8)]),
    Object::array(FAILED_ENTRY, "Boot failure entry", &[report(U32)]),
    Object::array(EXPECTED_VALUE, "Boot failure expected value", &[report(U32)]),
    Object::array(ACTUAL_VALUE, "Boot failure actual value", &[report(U32)]),
    Object::array(FAILURE_ABORT, "Boot failure abort code", &[report(U32)]),
    Object::record(LSS_ASSIGNMENT, "LSS node-ID assignment", &[
        Field::at(1, "Period", U16, ReadWrite),
        Field::at(2, "Timeout", U16, ReadWrite).value(20).within(&Limits { low: Some(1), high: None }),
    ]),
    Object::array(RESET_ON_LOSS, "Reset on loss", &[per_node("Node", U8).within(&at_most(NO_RESET as u64))]),
    Object::array(EXPECTED_PDOS, "Expected PDOs", &[report(DataType::DOMAIN)]),
    Object::array(VALUES_ON_LOSS, "Values on loss", &[report(DataType::DOMAIN)]),
    Object::array(FIRST_VALUES, "First values", &[report(DataType::DOMAIN)]),
];
const _: () = assert!(table::is_ordered(OBJECTS));

#[rustfmt::skip]
const FD_ONLY: Table = &[
    Object::array(DEVICE_TYPE, "Device type", &[Field::at(1, "Logical device", U32, ReadOnly)]),
    Object::array(0x1030, "Version information", &[Field::at(1, "CiA 1301", U32, Constant).value(0x5150_0100)]),
    Object::record(FD_ERROR_HISTORY, "Active error history", &[
        Field::at(1, "Status", U32, ReadOnly),
        Field::at(2, "Command", U16, ReadWrite).within(&at_most(1)),
        Field::at(3, "Command input", U16, ReadWrite).within(&at_most(0)),
        Field::at(4, "History", DataType::DOMAIN, ReadOnly),
        Field::at(5, "Processing", U32, ReadOnly),
    ]),
    Object::array(FD_ACTIVE_ERRORS, "Active error list", &[
        Field::at(0, "Number of errors", U8, ReadOnly),
        Field::at(1, "Active error", U32, ReadOnly).through(errors::ACTIVE as u8),
    ]),
    Object::variable(FD_EMCY_ORDER, "EMCY register before code", &Field::of(DataType::BOOLEAN, ReadWrite)),
];

/// USDO reaches every node from every node, so it needs neither channels nor their manager.
const fn is_classic_only(index: u16) -> bool {
    matches!(
        index,
        DEVICE_TYPE | ERROR_HISTORY | GUARD_TIME | LIFE_TIME_FACTOR | REQUEST_GUARDING
    ) || matches!(index, SDO_SERVER..RPDO_COMMUNICATION | SDO_REQUEST_CHANNEL..=SDO_CONNECTION_STATE)
}

const COMMON: Table = &select::<{ select::<0>(true).1 }>(true).0;

/// The objects of a CANopen FD port.
pub const FD_OBJECTS: Table =
    &table::amend::<{ COMMON.len() + FD_ONLY.len() }>(COMMON, &[], FD_ONLY);
const _: () = assert!(table::is_ordered(FD_OBJECTS));
