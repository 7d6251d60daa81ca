//! The objects that only a managing node has. Arrays are indexed by node ID.

use fieldspan_od::Access::{self, ReadOnly, ReadWrite};
use fieldspan_od::table::{self, Field, Object, Table};
use fieldspan_od::{Address, DataType, Dictionary, Limits};

use crate::limits::{self, PDO_CHANNELS};
use crate::objects::{
    DEFAULT_THRESHOLD, ERROR_COUNTER, PDO_COMMUNICATION, PDO_MAPPING, TPDO_COMMUNICATION,
    TPDO_MAPPING, between, per_node,
};
pub use crate::objects::{MULTIPLEXED_CYCLE, NODE_ASSIGNMENT, PRES_LIMITS};
use crate::{Command, NmtState};

pub const CYCLE_OVERRUNS: u16 = 0x1C02;
pub const LATE_PRES: u16 = 0x1C04;
pub const LOST_PRES: u16 = 0x1C07;
pub const LOST_PRES_LEVEL: u16 = 0x1C08;
pub const LOST_PRES_THRESHOLD: u16 = 0x1C09;
pub const LOST_STATUS: u16 = 0x1C15;
pub const LOST_STATUS_LEVEL: u16 = 0x1C16;
pub const LOST_STATUS_THRESHOLD: u16 = 0x1C17;
pub const CONCISE_DCF: u16 = 0x1F22;
pub const EXPECTED_DATE: u16 = 0x1F26;
pub const EXPECTED_TIME: u16 = 0x1F27;
pub const EXPECTED_SOFTWARE_DATE: u16 = 0x1F53;
pub const EXPECTED_SOFTWARE_TIME: u16 = 0x1F54;
pub const STARTUP: Address = Address::new(0x1F80, 0);
pub const EXPECTED_DEVICE_TYPE: u16 = 0x1F84;
pub const EXPECTED_VENDOR: u16 = 0x1F85;
pub const EXPECTED_PRODUCT: u16 = 0x1F86;
pub const EXPECTED_REVISION: u16 = 0x1F87;
pub const EXPECTED_SERIAL: u16 = 0x1F88;
pub const LISTEN_TIME: Address = Address::new(0x1F89, 1);
pub const SEARCH_TIMEOUT: Address = Address::new(0x1F89, 2);
pub const RESET_TIME: Address = Address::new(0x1F89, 3);
pub const READY_TIMEOUT: Address = Address::new(0x1F89, 4);
pub const START_TIMEOUT: Address = Address::new(0x1F89, 5);
pub const SOC_TO_PREQ: Address = Address::new(0x1F8A, 1);
pub const SLOT_TIMEOUT: Address = Address::new(0x1F8A, 2);
pub const PREQ_LIMITS: u16 = 0x1F8B;
pub const NODE_STATES: u16 = 0x1F8E;
pub const PRES_TIMEOUTS: u16 = 0x1F92;
pub const RELEASE: Address = Address::new(0x1F9F, 1);
pub const REQUESTED_COMMAND: Address = Address::new(0x1F9F, 2);
pub const REQUESTED_TARGET: Address = Address::new(0x1F9F, 3);
pub const REQUESTED_DATA: Address = Address::new(0x1F9F, 4);
/// For each node, in the form of a concise DCF: what it must have, and what it gets before it runs.
pub const EXPECTED_PDOS: u16 = 0x2420;
pub const VALUES_ON_LOSS: u16 = 0x2421;
/// 254, or 252 for a configuration from openCONFIGURATOR.
pub const VARIABLES_PER_INDEX: Address = Address::new(0x2600, 0);

/// Whether the MN expects a configuration stamp of this node.
pub(super) fn is_stamped(node: u8, dictionary: &impl Dictionary) -> bool {
    dictionary.parameter(EXPECTED_DATE, node) | dictionary.parameter(EXPECTED_TIME, node) != 0
}

/// Bits of 1F80h.
pub mod startup {
    pub const START_BY_BROADCAST: u32 = 1 << 1;
    pub const APPLICATION_ENTERS_OPERATIONAL: u32 = 1 << 2;
    pub const APPLICATION_STARTS_NODES: u32 = 1 << 3;
    pub const RESET_ALL_ON_LOSS: u32 = 1 << 4;
    pub const STOP_ALL_ON_LOSS: u32 = 1 << 6;
    pub const APPLICATION_ENTERS_PRE_OPERATIONAL_2: u32 = 1 << 7;
    pub const APPLICATION_ENTERS_READY: u32 = 1 << 8;
    pub const CHECK_IDENTITY: u32 = 1 << 9;
    pub const CHECK_SOFTWARE: u32 = 1 << 10;
    pub const CHECK_CONFIGURATION: u32 = 1 << 11;
    pub const HALT_ON_ERROR: u32 = 1 << 12;
    pub const BASIC_ETHERNET: u32 = 1 << 13;
}

/// Bits of 1F81h.
pub mod assignment {
    /// It exists and is a CN.
    pub const CONTROLLED: u32 = 0b11;
    pub const START: u32 = 1 << 2;
    pub const MANDATORY: u32 = 1 << 3;
    pub const CHECK_SOFTWARE: u32 = 1 << 5;
    pub const ASYNC_ONLY: u32 = 1 << 8;
    pub const MULTIPLEXED: u32 = 1 << 9;
    /// At sub-index 240: the MN sends a PRes.
    pub const MN_PRES: u32 = 1 << 12;
    pub const CHAINED: u32 = 1 << 14;
    pub const VALID: u32 = 1 << 31;
}

const U8: DataType = DataType::UNSIGNED8;
const U32: DataType = DataType::UNSIGNED32;
const PER_INDEX: Limits = between(252, 254);

const fn longs(access: Access) -> Field {
    per_node(U32, access)
}

const SETTINGS: &[Field] = &[longs(ReadWrite)];
const LEVELS: &[Field] = &[longs(ReadOnly)];
const LISTS: &[Field] = &[per_node(DataType::DOMAIN, ReadOnly)];
const THRESHOLDS: &[Field] = &[longs(ReadWrite).value(DEFAULT_THRESHOLD)];

/// It goes before the tables of a CN, whose one TPDO it replaces.
#[rustfmt::skip]
pub const MANAGER: Table = &[
    Object::record(TPDO_COMMUNICATION, "PDO_TxCommParam_XXh_REC", PDO_COMMUNICATION).times(PDO_CHANNELS),
    Object::array(TPDO_MAPPING, "PDO_TxMappParam_XXh_AU64", PDO_MAPPING).times(PDO_CHANNELS),
    Object::record(0x1C00, "DLL_MNCRCError_REC", ERROR_COUNTER),
    Object::record(CYCLE_OVERRUNS, "DLL_MNCycTimeExceed_REC", ERROR_COUNTER),
    Object::array(LATE_PRES, "DLL_MNCNLatePResCumCnt_AU32", SETTINGS),
    Object::array(LOST_PRES, "DLL_MNCNLossPResCumCnt_AU32", SETTINGS),
    Object::array(LOST_PRES_LEVEL, "DLL_MNCNLossPResThrCnt_AU32", LEVELS),
    Object::array(LOST_PRES_THRESHOLD, "DLL_MNCNLossPResThreshold_AU32", THRESHOLDS),
    Object::array(LOST_STATUS, "DLL_MNLossStatusResCumCnt_AU32", SETTINGS),
    Object::array(LOST_STATUS_LEVEL, "DLL_MNLossStatusResThrCnt_AU32", LEVELS),
    Object::array(LOST_STATUS_THRESHOLD, "DLL_MNLossStatusResThreshold_AU32", THRESHOLDS),
    Object::array(CONCISE_DCF, "CFM_ConciseDcfList_ADOM", &[per_node(DataType::DOMAIN, ReadWrite)]),
    Object::array(EXPECTED_DATE, "CFM_ExpConfDateList_AU32", SETTINGS),
    Object::array(EXPECTED_TIME, "CFM_ExpConfTimeList_AU32", SETTINGS),
    Object::array(EXPECTED_SOFTWARE_DATE, "PDL_MnExpAppSwDateList_AU32", SETTINGS),
    Object::array(EXPECTED_SOFTWARE_TIME, "PDL_MnExpAppSwTimeList_AU32", SETTINGS),
    Object::variable(STARTUP.index, "NMT_StartUp_U32", &Field::of(U32, ReadWrite).value(startup::CHECK_CONFIGURATION)),
    Object::array(EXPECTED_DEVICE_TYPE, "NMT_MNDeviceTypeIdList_AU32", SETTINGS),
    Object::array(EXPECTED_VENDOR, "NMT_MNVendorIdList_AU32", SETTINGS),
    Object::array(EXPECTED_PRODUCT, "NMT_MNProductCodeList_AU32", SETTINGS),
    Object::array(EXPECTED_REVISION, "NMT_MNRevisionNoList_AU32", SETTINGS),
    Object::array(EXPECTED_SERIAL, "NMT_MNSerialNoList_AU32", SETTINGS),
    Object::record(LISTEN_TIME.index, "NMT_BootTime_REC", &[
        Field::at(1, "MNWaitNotAct_U32", U32, ReadWrite).value(1_000_000),
        Field::at(2, "MNTimeoutPreOp1_U32", U32, ReadWrite).value(500_000),
        Field::at(3, "MNWaitPreOp1_U32", U32, ReadWrite).value(500_000),
        Field::at(4, "MNTimeoutPreOp2_U32", U32, ReadWrite).value(500_000),
        Field::at(5, "MNTimeoutReadyToOp_U32", U32, ReadWrite).value(500_000),
    ]),
    Object::record(SOC_TO_PREQ.index, "NMT_MNCycleTiming_REC", &[
        Field::at(1, "WaitSoCPReq_U32", U32, ReadWrite).value(1000),
        Field::at(2, "AsyncSlotTimeout_U32", U32, ReadWrite).value(100_000),
    ]),
    Object::array(PREQ_LIMITS, "NMT_MNPReqPayloadLimitList_AU16", &[per_node(DataType::UNSIGNED16, ReadWrite).value(limits::MIN_PAYLOAD_LIMIT as u32)]),
    Object::array(NODE_STATES, "NMT_MNNodeCurrState_AU8", &[per_node(U8, ReadOnly).value(NmtState::NotActive.code() as u32)]),
    Object::array(PRES_TIMEOUTS, "NMT_MNCNPResTimeout_AU32", &[longs(ReadWrite).value(25_000)]),
    Object::record(RELEASE.index, "NMT_RequestCmd_REC", &[
        Field::at(1, "Release_BOOL", DataType::BOOLEAN, ReadWrite),
        Field::at(2, "CmdID_U8", U8, ReadWrite).value(Command::INVALID.0 as u32),
        Field::at(3, "CmdTarget_U8", U8, ReadWrite),
        Field::at(4, "CmdData_DOM", DataType::DOMAIN, ReadWrite),
    ]),
    Object::array(EXPECTED_PDOS, "Expected PDOs", LISTS),
    Object::array(VALUES_ON_LOSS, "Values on loss", LISTS),
    Object::variable(VARIABLES_PER_INDEX.index, "Network variables per index", &Field::of(U8, ReadOnly).value(254).within(&PER_INDEX)),
];
const _: () = assert!(table::is_ordered(MANAGER));
