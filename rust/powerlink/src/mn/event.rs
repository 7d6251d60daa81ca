//! What a managing node tells its host.

use core::fmt;

use fieldspan_od::{Address, Refusal};

use super::objects;
use crate::errors::code;
use crate::frame::Mac;
use crate::{ErrorEntry, ErrorMode, NmtState};

/// Why a node has been taken out of the network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// Its IdentResponse differs from this entry of the MN.
    Mismatch {
        list: u16,
        expected: u32,
        actual: u32,
    },
    /// It has refused an entry of its concise DCF.
    Refused(Refusal),
    /// It reports `actual`, and has had its time to reach `expected`.
    WrongState {
        expected: NmtState,
        actual: u8,
    },
    LostPres,
    LostStatus,
}

impl Failure {
    /// Its error code in 1003h.
    pub fn code(self) -> u16 {
        match self {
            Self::Mismatch {
                list: list @ objects::EXPECTED_DEVICE_TYPE..=objects::EXPECTED_SERIAL,
                ..
            } => code::DEVICE_TYPE + (list - objects::EXPECTED_DEVICE_TYPE),
            Self::Mismatch { .. } | Self::Refused(_) => code::CONFIGURATION,
            Self::WrongState {
                expected: NmtState::ReadyToOperate,
                ..
            } => code::BOOT_STEP_2,
            Self::WrongState { .. } => code::WRONG_STATE,
            Self::LostPres => code::LOST_PRES,
            Self::LostStatus => code::LOST_STATUS,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ManagerEvent {
    /// The node has passed its checks, with the configuration that it had or has been given.
    Identified { node: u8 },
    /// The node has taken its whole concise DCF.
    Configured { node: u8 },
    /// The node is Operational, and its data is valid.
    NodeGood { node: u8 },
    /// The node's PRes no longer counts, though it is still polled.
    DataStale { node: u8, why: crate::Stale },
    /// The MN goes on looking for the node. The same failure is not reported twice in a row.
    NodeFailed { node: u8, why: Failure },
    /// The boot waits for this mandatory node.
    NodeMissing { node: u8 },
    /// An entry that the node has signalled.
    NodeError { node: u8, entry: ErrorEntry },
    /// This node keeps silent until the other has been so for 1F89h:01.
    SecondManager { mac: Mac },
    /// 1C02h has reached its threshold.
    CycleOverrun,
}

impl ManagerEvent {
    pub const fn is_fault(&self) -> bool {
        match self {
            Self::Identified { .. } | Self::Configured { .. } | Self::NodeGood { .. } => false,
            Self::DataStale { why, .. } => !matches!(why, crate::Stale::NotReady),
            Self::NodeError { entry, .. } => !matches!(entry.mode(), ErrorMode::Cleared),
            _ => true,
        }
    }
}

impl fmt::Display for ManagerEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Identified { node } => write!(f, "node {node} is identified"),
            Self::Configured { node } => write!(f, "node {node} is configured"),
            Self::NodeGood { node } => write!(f, "node {node} is operational"),
            Self::DataStale { node, why } => {
                write!(f, "the data of node {node} is not valid: ")?;
                why.describe_pres(f)
            }
            Self::NodeFailed { node, why } => {
                write!(f, "node {node} ")?;
                describe(node, why, f)
            }
            Self::NodeMissing { node } => write!(f, "waits for mandatory node {node}"),
            Self::NodeError { node, entry } => write!(f, "node {node} reports {entry}"),
            Self::SecondManager { mac } => {
                f.write_str("keeps silent: another MN is at work at")?;
                let mut parts = mac.iter().zip([" ", ":", ":", ":", ":", ":"]);
                parts.try_for_each(|(byte, before)| write!(f, "{before}{byte:02x}"))
            }
            Self::CycleOverrun => f.write_str("too many cycles took longer than 1006h (1C02h)"),
        }
    }
}

fn describe(node: u8, why: Failure, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    match why {
        Failure::Mismatch {
            list,
            expected,
            actual,
        } => {
            let what = match list {
                objects::EXPECTED_DEVICE_TYPE => "device type",
                objects::EXPECTED_VENDOR => "vendor",
                objects::EXPECTED_PRODUCT => "product code",
                objects::EXPECTED_REVISION => "revision",
                objects::EXPECTED_SERIAL => "serial number",
                objects::EXPECTED_DATE | objects::EXPECTED_TIME => "configuration stamp",
                _ => "software stamp",
            };
            let entry = Address::new(list, node);
            write!(
                f,
                "has {what} {actual:08X}h, but {entry} expects {expected:08X}h"
            )
        }
        Failure::Refused(refusal) => write!(f, "cannot be configured: {refusal}"),
        Failure::WrongState { expected, actual } => match NmtState::from_code(actual) {
            Some(actual) => write!(f, "is {actual} and should be {expected}"),
            None => write!(f, "is in state {actual:02X}h and should be {expected}"),
        },
        Failure::LostPres => f.write_str("is lost: it does not answer its PReq"),
        Failure::LostStatus => f.write_str("is lost: it does not answer a StatusRequest"),
    }
}
