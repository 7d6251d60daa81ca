//! What clients and the application ask of the manager (1F25h, 1F82h, 1F83h), and what it tells them.

use fieldspan_od::{Abort, Address, role};

use super::managed::assignment::MAY_BOOT;
use super::nodes::Pending;
use super::{BootStatus, BootStep, Context, Manager};
use crate::consumer::Consumer;
use crate::objects::*;
use crate::shared::{Shared, work};
use crate::{Host, NmtCommand};

const CONFIGURE: u32 = u32::from_le_bytes(*b"conf");

/// The numbers are those of 2400h:01.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum ManagerState {
    /// The node is a plain device.
    Off,
    /// A flying master that knows of no active manager.
    Negotiating,
    /// A flying master, while another is active.
    Standby,
    /// Waits for its mandatory nodes.
    Booting,
    /// A mandatory node did not come within the boot time.
    Halted,
    Running,
}

impl Manager {
    pub fn state(&self) -> ManagerState {
        self.state
    }

    pub fn step(&self, node: u8) -> Option<BootStep> {
        Some(self.nodes.get(node)?.step)
    }

    pub fn status(&self, node: u8) -> BootStatus {
        match self.nodes.get(node) {
            Some(managed) => managed.status,
            None if self.is_active() && self.unstarted.contains(node) => BootStatus::notice(b'A'),
            None => BootStatus::NONE,
        }
    }

    /// What 1F82h shows: the last state heard, 1 for a missing node, or 0.
    pub fn state_of(&self, node: u8, shared: &Shared, consumer: &Consumer) -> u8 {
        match self.nodes.get(node) {
            _ if node == shared.id => shared.state as u8,
            Some(managed) => managed.state,
            None if consumer.is_missing(node) => 1,
            None => consumer.state(node) as u8,
        }
    }

    /// The value of an entry that the manager keeps itself.
    pub fn live(&self, address: Address, shared: &Shared, consumer: &Consumer) -> Option<u32> {
        let node = Some(address.sub).filter(|&sub| sub != 0 && role::CANOPEN_MANAGER)?;
        let status = self.status(node);
        let running = |step| matches!(step, BootStep::Starting | BootStep::Running);
        Some(match (address.index, node) {
            (REQUEST_NMT, _) => self.state_of(node, shared, consumer).into(),
            (REQUEST_GUARDING, _) => self.nodes.get(node)?.guarded.into(),
            // Another vendor's dictionary has its own use for these indices.
            _ if self.state == ManagerState::Off => return None,
            (MANAGER_STATUS, 1) => self.state as u32,
            (MANAGER_STATUS, 2) if self.is_active() => shared.id.into(),
            (MANAGER_STATUS, 2) => self.flying.active().into(),
            (MANAGER_STATUS, 3) => self.nodes.iter().count() as u32,
            (MANAGER_STATUS, _) => self.nodes.iter().filter(|it| running(it.step)).count() as u32,
            (BOOT_STATUS, _) => status.letter.into(),
            (BOOT_STEP, _) => self.step(node)? as u32,
            (FAILED_ENTRY, _) => {
                let [low, high] = status.address.index.to_le_bytes();
                u32::from_le_bytes([status.update_step, status.address.sub, low, high])
            }
            (EXPECTED_VALUE, _) => status.expected,
            (ACTUAL_VALUE, _) => status.actual().ok()?,
            (FAILURE_ABORT, _) => status.actual().err()?.0,
            _ => return None,
        })
    }

    /// Acts on a write to 1F25h, 1F82h or 1F83h. None of them is stored.
    pub fn write(
        &mut self,
        address: Address,
        value: u32,
        cx: &mut Context<impl Host>,
    ) -> Result<(), Abort> {
        let target = address.sub & !EVERY_NODE;
        let command = match (address.index, value) {
            (REQUEST_GUARDING, 0 | 1) => return self.request_guarding(target, value == 1, cx),
            // The default value, which tools write back.
            (_, 0) => return Ok(()),
            (CONFIGURATION_REQUEST, CONFIGURE) => return self.request_configuration(target, cx),
            (CONFIGURATION_REQUEST, _) => return Err(Abort::CANNOT_STORE),
            (REQUEST_NMT, 4) => NmtCommand::Stop,
            (REQUEST_NMT, 5) => NmtCommand::Start,
            (REQUEST_NMT, 6) => NmtCommand::ResetNode,
            (REQUEST_NMT, 7) => NmtCommand::ResetCommunication,
            (REQUEST_NMT, 127) => NmtCommand::EnterPreOperational,
            _ => return Err(Abort::BAD_VALUE),
        };
        self.request(command, target, cx.shared)
    }

    /// Has an NMT command sent. A listed node that has not passed its boot is not started.
    pub fn request(
        &mut self,
        command: NmtCommand,
        target: u8,
        shared: &mut Shared,
    ) -> Result<(), Abort> {
        let unchecked = self.step(target).is_some_and(|step| step < BootStep::Ready);
        if target > 127 {
            return Err(Abort::BAD_VALUE);
        }
        if !self.is_active() || command == NmtCommand::Start && unchecked {
            return Err(Abort::DEVICE_STATE);
        }
        shared.work |= work::MANAGER;
        let queued = self.commands.requested.push_back((command, target));
        queued.map_err(|_| Abort::NO_RESOURCE)
    }

    /// Boots a node, or all, and configures it whatever its 1020h says.
    pub fn request_configuration(
        &mut self,
        target: u8,
        cx: &mut Context<impl Host>,
    ) -> Result<(), Abort> {
        if !self.is_active() {
            return Err(Abort::DEVICE_STATE);
        }
        if !self.nodes.addressed(target).any(|it| it.has(MAY_BOOT)) {
            return Err(Abort::NO_DATA);
        }
        self.nodes.apply(Pending::Configuration, target, cx);
        Ok(())
    }

    fn request_guarding(
        &mut self,
        target: u8,
        on: bool,
        cx: &mut Context<impl Host>,
    ) -> Result<(), Abort> {
        let mut outcome = if on { Err(Abort::DEVICE_STATE) } else { Ok(()) };
        for managed in self.nodes.addressed(target) {
            if managed.step >= BootStep::Ready && managed.can_be_guarded(cx) {
                managed.guard(on, cx);
                outcome = Ok(());
            }
        }
        outcome
    }
}
