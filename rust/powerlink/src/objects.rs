//! The communication objects of a controlled node, under their standard names.

use fieldspan_od::Access::{self, Constant, ReadOnly, ReadWrite};
use fieldspan_od::table::{self, Field, Initial, Object, Table};
use fieldspan_od::{Address, DataType, Limits, image};

use crate::{Command, limits};

pub const DEVICE_TYPE: Address = Address::new(0x1000, 0);
pub const ERROR_REGISTER: Address = Address::new(0x1001, 0);
pub const ERROR_HISTORY: u16 = 0x1003;
pub const CYCLE_LENGTH: Address = Address::new(0x1006, 0);
pub const IDENTITY: u16 = 0x1018;
pub const VERIFY_CONFIGURATION: u16 = 0x1020;
pub const MAC: Address = Address::new(0x1030, 5);
pub const SDO_TIMEOUT: Address = Address::new(0x1300, 0);
pub const RPDO_COMMUNICATION: u16 = 0x1400;
pub const RPDO_MAPPING: u16 = 0x1600;
pub const TPDO_COMMUNICATION: u16 = 0x1800;
pub const TPDO_MAPPING: u16 = 0x1A00;
pub const LOSS_OF_SOC: u16 = 0x1C0B;
pub const LOSS_OF_SOA: u16 = 0x1C0C;
pub const LOSS_OF_PREQ: u16 = 0x1C0D;
pub const CRC_ERRORS: u16 = 0x1C0F;
pub const SOC_TOLERANCE: Address = Address::new(0x1C14, 0);
pub const NODE_ASSIGNMENT: u16 = 0x1F81;
pub const FEATURE_FLAGS: Address = Address::new(0x1F82, 0);
pub const NMT_STATE: Address = Address::new(0x1F8C, 0);
pub const PRES_LIMITS: u16 = 0x1F8D;
pub const NODE_ID: Address = Address::new(0x1F93, 1);
pub const CYCLE_TIMING: u16 = 0x1F98;
pub const PRES_LATENCY: Address = Address::new(CYCLE_TIMING, 3);
pub const PREQ_LIMIT: Address = Address::new(CYCLE_TIMING, 4);
pub const PRES_LIMIT: Address = Address::new(CYCLE_TIMING, 5);
pub const MULTIPLEXED_CYCLES: Address = Address::new(CYCLE_TIMING, 7);
pub const PRESCALER: Address = Address::new(CYCLE_TIMING, 9);
pub const MTU: Address = Address::new(CYCLE_TIMING, 8);
pub const BASIC_ETHERNET_TIMEOUT: Address = Address::new(0x1F99, 0);
pub const MULTIPLEXED_CYCLE: u16 = 0x1F9B;
pub const RESET_COMMAND: Address = Address::new(0x1F9E, 0);

pub const DEFAULT_THRESHOLD: u32 = 15;
pub const DEFAULT_SDO_TIMEOUT_MS: u32 = 15_000;
pub const DEFAULT_SOC_TOLERANCE_NS: u32 = 100_000;
pub const DEFAULT_BASIC_ETHERNET_TIMEOUT_US: u32 = 5_000_000;

const BOOL: DataType = DataType::BOOLEAN;
const U8: DataType = DataType::UNSIGNED8;
const U16: DataType = DataType::UNSIGNED16;
const U32: DataType = DataType::UNSIGNED32;
const TEXT: DataType = DataType::VISIBLE_STRING;

pub(crate) const fn between(low: u32, high: u32) -> Limits {
    Limits {
        low: Some(low as u64),
        high: Some(high as u64),
    }
}

const ZERO: Limits = between(0, 0);
const ONE: Limits = between(1, 1);
const CYCLES: Limits = between(0, limits::MAX_CYCLE_US);
const ENTRIES: Limits = between(0, limits::MAPPING_ENTRIES as u32);
const PAYLOADS: Limits = between(limits::MIN_PAYLOAD_LIMIT as u32, limits::MAX_PAYLOAD as u32);
const MTUS: Limits = between(limits::MIN_MTU as u32, limits::MAX_MTU as u32);
const PRESCALERS: Limits = between(0, 1000);
const SDO_TIMEOUTS: Limits = between(100, u32::MAX);

/// An array with an entry for each node ID.
pub(crate) const fn per_node(data_type: DataType, access: Access) -> Field {
    Field::at(1, "Node", data_type, access).through(254)
}

/// Node 0 is the node's own PReq or PRes.
pub(crate) const PDO_COMMUNICATION: &[Field] = &[
    Field::at(1, "NodeID_U8", U8, ReadWrite),
    Field::at(2, "MappingVersion_U8", U8, ReadWrite),
];

const OWN_PRES: &[Field] = &[
    Field::at(1, "NodeID_U8", U8, ReadWrite).within(&ZERO),
    Field::at(2, "MappingVersion_U8", U8, ReadWrite),
];

pub(crate) const PDO_MAPPING: &[Field] = &[
    Field::at(0, "NumberOfEntries", U8, ReadWrite).within(&ENTRIES),
    Field::at(1, "ObjectMapping", DataType::UNSIGNED64, ReadWrite).through(limits::MAPPING_ENTRIES),
];

pub(crate) const ERROR_COUNTER: &[Field] = &[
    Field::at(1, "CumulativeCnt_U32", U32, ReadWrite),
    Field::at(2, "ThresholdCnt_U32", U32, ReadOnly),
    Field::at(3, "Threshold_U32", U32, ReadWrite).value(DEFAULT_THRESHOLD),
];

#[rustfmt::skip]
pub const OBJECTS: Table = &[
    Object::variable(DEVICE_TYPE.index, "NMT_DeviceType_U32", &Field::of(U32, Constant)),
    Object::variable(ERROR_REGISTER.index, "ERR_ErrorRegister_U8", &Field::of(U8, ReadOnly).initial(Initial::Memory(image::ERROR_REGISTER as u16))),
    Object::array(ERROR_HISTORY, "ERR_History_ADOM", &[
        Field::at(0, "NumberOfEntries", U8, ReadWrite),
        Field::at(1, "ErrorEntry_DOM", DataType::DOMAIN, ReadOnly).through(limits::ERROR_HISTORY as u8),
    ]),
    Object::variable(CYCLE_LENGTH.index, "NMT_CycleLen_U32", &Field::of(U32, ReadWrite).within(&CYCLES)),
    Object::variable(0x1008, "NMT_ManufactDevName_VS", &Field::of(TEXT, Constant).initial(Initial::Text(&"Fieldspan"))),
    Object::variable(0x100A, "NMT_ManufactSwVers_VS", &Field::of(TEXT, Constant).initial(Initial::Text(&env!("CARGO_PKG_VERSION")))),
    Object::record(IDENTITY, "NMT_IdentityObject_REC", &[
        Field::at(1, "VendorId_U32", U32, Constant),
        Field::at(2, "ProductCode_U32", U32, Constant),
        Field::at(3, "RevisionNo_U32", U32, Constant),
        Field::at(4, "SerialNo_U32", U32, Constant),
    ]),
    Object::record(VERIFY_CONFIGURATION, "CFM_VerifyConfiguration_REC", &[
        Field::at(1, "ConfDate_U32", U32, ReadWrite),
        Field::at(2, "ConfTime_U32", U32, ReadWrite),
    ]),
    Object::record(MAC.index, "NMT_InterfaceGroup_0h_REC", &[
        Field::at(1, "InterfaceIndex_U16", U16, ReadOnly).value(1),
        Field::at(2, "InterfaceDescription_VSTR", TEXT, Constant).initial(Initial::Text(&"Fieldspan POWERLINK port")),
        Field::at(3, "InterfaceType_U8", U8, Constant).value(6),
        Field::at(4, "InterfaceMtu_U16", U16, Constant).value(limits::MAX_MTU as u32),
        Field::at(MAC.sub, "InterfacePhysAddress_OSTR", DataType::OCTET_STRING, Constant),
        Field::at(6, "InterfaceName_VSTR", TEXT, ReadOnly).initial(Initial::Text(&"POWERLINK")),
        Field::at(7, "InterfaceOperStatus_U8", U8, ReadOnly).value(1),
        Field::at(8, "InterfaceAdminState_U8", U8, ReadWrite).value(1).within(&ONE),
        Field::at(9, "Valid_BOOL", BOOL, ReadWrite).value(1).within(&ONE),
    ]),
    Object::variable(SDO_TIMEOUT.index, "SDO_SequLayerTimeout_U32", &Field::of(U32, ReadWrite).value(DEFAULT_SDO_TIMEOUT_MS).within(&SDO_TIMEOUTS)),
    Object::record(RPDO_COMMUNICATION, "PDO_RxCommParam_00h_REC", PDO_COMMUNICATION),
    Object::array(RPDO_MAPPING, "PDO_RxMappParam_00h_AU64", PDO_MAPPING),
    Object::record(TPDO_COMMUNICATION, "PDO_TxCommParam_00h_REC", OWN_PRES),
    Object::array(TPDO_MAPPING, "PDO_TxMappParam_00h_AU64", PDO_MAPPING),
    Object::record(LOSS_OF_SOC, "DLL_CNLossSoC_REC", ERROR_COUNTER),
    Object::record(LOSS_OF_SOA, "DLL_CNLossSoA_REC", ERROR_COUNTER),
    Object::record(LOSS_OF_PREQ, "DLL_CNLossPReq_REC", ERROR_COUNTER),
    Object::record(CRC_ERRORS, "DLL_CNCRCError_REC", ERROR_COUNTER),
    Object::variable(SOC_TOLERANCE.index, "DLL_CNLossOfSocTolerance_U32", &Field::of(U32, ReadWrite).value(DEFAULT_SOC_TOLERANCE_NS)),
    Object::variable(FEATURE_FLAGS.index, "NMT_FeatureFlags_U32", &Field::of(U32, Constant).value(limits::FEATURES)),
    Object::variable(0x1F83, "NMT_EPLVersion_U8", &Field::of(U8, Constant).value(limits::VERSION as u32)),
    Object::variable(NMT_STATE.index, "NMT_CurrNMTState_U8", &Field::of(U8, ReadOnly)),
    Object::record(NODE_ID.index, "NMT_EPLNodeID_REC", &[
        Field::at(NODE_ID.sub, "NodeID_U8", U8, ReadOnly).initial(Initial::Computed(|_, node| node as u64)),
        Field::at(2, "NodeIDByHW_BOOL", BOOL, ReadOnly).value(1),
    ]),
    Object::record(CYCLE_TIMING, "NMT_CycleTiming_REC", &[
        Field::at(1, "IsochrTxMaxPayload_U16", U16, Constant).value(limits::MAX_PAYLOAD as u32),
        Field::at(2, "IsochrRxMaxPayload_U16", U16, Constant).value(limits::MAX_PAYLOAD as u32),
        Field::at(PRES_LATENCY.sub, "PResMaxLatency_U32", U32, Constant).value(limits::PRES_LATENCY_NS),
        Field::at(PREQ_LIMIT.sub, "PReqActPayloadLimit_U16", U16, ReadWrite).value(limits::MIN_PAYLOAD_LIMIT as u32).within(&PAYLOADS),
        Field::at(PRES_LIMIT.sub, "PResActPayloadLimit_U16", U16, ReadWrite).value(limits::MIN_PAYLOAD_LIMIT as u32).within(&PAYLOADS),
        Field::at(6, "ASndMaxLatency_U32", U32, Constant).value(limits::ASND_LATENCY_NS),
        Field::at(7, "MultiplCycleCnt_U8", U8, ReadWrite),
        Field::at(MTU.sub, "AsyncMTU_U16", U16, ReadWrite).value(limits::MIN_MTU as u32).within(&MTUS),
        Field::at(9, "Prescaler_U16", U16, ReadWrite).value(2).within(&PRESCALERS),
    ]),
    Object::variable(BASIC_ETHERNET_TIMEOUT.index, "NMT_CNBasicEthernetTimeout_U32", &Field::of(U32, ReadWrite).value(DEFAULT_BASIC_ETHERNET_TIMEOUT_US)),
    Object::variable(RESET_COMMAND.index, "NMT_ResetCmd_U8", &Field::of(U8, ReadWrite).value(Command::INVALID.0 as u32)),
];
const _: () = assert!(table::is_ordered(OBJECTS));

/// What a node of either role knows of the others. It is apart from [`OBJECTS`] because few device
/// descriptions need its tens of thousands of entries.
#[rustfmt::skip]
pub const NETWORK: Table = &[
    Object::record(RPDO_COMMUNICATION + 1, "PDO_RxCommParam_XXh_REC", PDO_COMMUNICATION).times(limits::PDO_CHANNELS - 1),
    Object::array(RPDO_MAPPING + 1, "PDO_RxMappParam_XXh_AU64", PDO_MAPPING).times(limits::PDO_CHANNELS - 1),
    Object::array(NODE_ASSIGNMENT, "NMT_NodeAssignment_AU32", &[per_node(U32, ReadWrite)]),
    Object::array(PRES_LIMITS, "NMT_PResPayloadLimitList_AU16", &[per_node(U16, ReadWrite).value(limits::MIN_PAYLOAD_LIMIT as u32)]),
    Object::array(MULTIPLEXED_CYCLE, "NMT_MultiplCycleAssign_AU8", &[per_node(U8, ReadWrite)]),
];
const _: () = assert!(table::is_ordered(NETWORK));
