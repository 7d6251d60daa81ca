//! The objects for storage and update. docs/objects.md describes them.

use fieldspan_od::Access::{ReadOnly, ReadWrite, WriteOnly};
use fieldspan_od::table::{self, Field, Object, Table};
use fieldspan_od::{Address, DataType, Direction, Limits, role};

pub const STORE: u16 = 0x1010;
pub const RESTORE: u16 = 0x1011;
pub const PROGRAM_DATA: Address = Address::new(0x1F50, 1);
pub const PROGRAM_CONTROL: Address = Address::new(0x1F51, 1);
pub const PROGRAM_ID: Address = Address::new(0x1F56, 1);
pub const FLASH_STATUS: Address = Address::new(0x1F57, 1);
pub const NODE_PROGRAM: u16 = 0x1F58;
pub const FILE: Address = Address::new(0x2500, 1);
pub const COMMAND: Address = Address::new(0x2500, 2);
pub const STATE: Address = Address::new(0x2500, 3);
pub const FAULT: Address = Address::new(0x2500, 4);
pub const RUNNING_CRC: Address = Address::new(0x2500, 5);
pub const WAITING_CRC: Address = Address::new(0x2500, 6);
pub const FAULT_TEXT: Address = Address::new(0x2500, 7);
pub const PROGRAM_OWNER: u16 = 0x2510;
pub const PROGRAMS_COMMAND: Address = Address::new(0x2511, 1);
pub const PROGRAMS_FREE: Address = Address::new(0x2511, 2);

pub const SAVE: u32 = u32::from_le_bytes(*b"save");
pub const LOAD: u32 = u32::from_le_bytes(*b"load");
pub const APPLY: u32 = u32::from_le_bytes(*b"aply");
pub const KEEP: u32 = u32::from_le_bytes(*b"keep");
pub const WIPE: u32 = u32::from_le_bytes(*b"wipe");

/// The values of [`STATE`].
pub mod state {
    pub const BUILT_IN: u8 = 0;
    pub const DEPLOYED: u8 = 1;
    pub const WAITING: u8 = 2;
    pub const SAFE_MODE: u8 = 3;
}

/// The values of [`PROGRAM_CONTROL`].
pub mod control {
    pub const STOP: u8 = 0;
    pub const START: u8 = 1;
    pub const RESET: u8 = 2;
    pub const CLEAR: u8 = 3;
}

const U8: DataType = DataType::UNSIGNED8;
const U32: DataType = DataType::UNSIGNED32;
const DOMAIN: DataType = DataType::DOMAIN;
const NODE_IDS: Limits = Limits {
    low: None,
    high: Some(127),
};

/// 1 says that a command works. A gateway without flash shows 0 in 1010h.
const GROUPS: &[Field] = &[
    Field::at(1, "All parameters", U32, ReadWrite).value(1),
    Field::at(2, "Communication parameters", U32, ReadWrite).value(1),
    Field::at(3, "Application parameters", U32, ReadWrite).value(1),
    Field::at(4, "Manufacturer parameters", U32, ReadWrite).value(1),
];

const DATE_AND_TIME: &[Field] = &[
    Field::at(1, "Date", U32, ReadWrite),
    Field::at(2, "Time", U32, ReadWrite),
];

/// The objects of every port.
pub const STORAGE: Table = if role::STORAGE { COMMON } else { &[] };

#[rustfmt::skip]
const COMMON: Table = &[
    Object::array(STORE, "Store parameters", GROUPS),
    Object::array(RESTORE, "Restore default parameters", GROUPS),
    Object::array(PROGRAM_DATA.index, "Program data", &[Field::at(1, "Firmware", DOMAIN, WriteOnly)]),
    Object::array(PROGRAM_CONTROL.index, "Program control", &[
        Field::at(1, "Firmware", U8, ReadWrite).value(control::START as u32),
    ]),
    Object::record(0x1F52, "Verify application software", DATE_AND_TIME),
    Object::array(PROGRAM_ID.index, "Program software identification", &[Field::at(1, "Firmware", U32, ReadOnly)]),
    Object::array(FLASH_STATUS.index, "Flash status identification", &[Field::at(1, "Firmware", U32, ReadOnly)]),
    Object::record(FILE.index, "Gateway configuration", &[
        Field::at(FILE.sub, "File", DOMAIN, ReadWrite),
        Field::at(COMMAND.sub, "Command", U32, WriteOnly),
        Field::at(STATE.sub, "State", U8, ReadOnly),
        Field::at(FAULT.sub, "Fault", U8, ReadOnly),
        Field::at(RUNNING_CRC.sub, "Running CRC", U32, ReadOnly),
        Field::at(WAITING_CRC.sub, "Waiting CRC", U32, ReadOnly),
        Field::at(FAULT_TEXT.sub, "Fault text", DataType::VISIBLE_STRING, ReadOnly),
    ]),
];
const _: () = assert!(table::is_ordered(STORAGE));

/// What a CANopen port has beside them. POWERLINK has 1020h among its own objects.
pub const CAN_STORAGE: Table = if role::STORAGE { CAN_ONLY } else { &[] };

#[rustfmt::skip]
const CAN_ONLY: Table = &[
    Object::array(0x1020, "Verify configuration", DATE_AND_TIME),
    Object::array(NODE_PROGRAM, "Program data of nodes", &[Field::at(1, "Node", DOMAIN, ReadWrite).through(127)]),
    Object::array(PROGRAM_OWNER, "Program shared with", &[
        Field::at(1, "Node", U8, ReadWrite).through(127).within(&NODE_IDS),
    ]),
    Object::record(PROGRAMS_COMMAND.index, "Program store", &[
        Field::at(PROGRAMS_COMMAND.sub, "Command", U32, WriteOnly),
        Field::at(PROGRAMS_FREE.sub, "Free bytes", U32, ReadOnly),
    ]),
];
const _: () = assert!(table::is_ordered(CAN_STORAGE));

/// Whether storage answers this transfer, which the entry's access rights allow.
pub(crate) fn is_served(address: Address, direction: Direction) -> bool {
    match (address.index, direction) {
        _ if !role::STORAGE || address.sub == 0 => false,
        (NODE_PROGRAM, _) | (STORE | RESTORE, Direction::Write) => true,
        (_, Direction::Read) => matches!(address, FILE | FAULT_TEXT),
        (_, Direction::Write) => matches!(
            address,
            PROGRAM_DATA | PROGRAM_CONTROL | FILE | COMMAND | PROGRAMS_COMMAND
        ),
    }
}
