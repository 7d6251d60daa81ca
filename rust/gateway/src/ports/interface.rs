//! What a service may ask of a port, whatever its protocol. For the rest there are [`Ports::can`],
//! [`Ports::with_can`] and their POWERLINK twins.

use core::ops::RangeInclusive;

use fieldspan_canopen::{
    Emergency, ManagerState, NmtCommand, NmtState as CanState, Node as CanNode,
};
use fieldspan_od::{Abort, Address, Dictionaries, Dictionary, PortDictionary, PortId, PortSet};
use fieldspan_powerlink::mn::objects::{RELEASE, REQUESTED_COMMAND, REQUESTED_TARGET};
use fieldspan_powerlink::objects::RESET_COMMAND;
use fieldspan_powerlink::{
    Command, ErrorEntry, ErrorMode, NmtState, Node as PowerlinkNode, node::MN,
};

use super::{Context, Loopback, Ports};
use crate::PortSettings;
use crate::config::Configuration;

impl Ports {
    pub fn count(&self) -> usize {
        self.stacks.count()
    }

    /// The ports that are loaded.
    pub fn all(&self) -> PortSet {
        PortSet::from_bits(!(u32::MAX << (self.count() & 15)) as u8)
    }

    pub fn settings(&self, port: PortId) -> Option<PortSettings<'_>> {
        let configuration = Configuration::reopen(self.core.dictionaries.stored())?;
        let stored = configuration.ports().take(self.count()).nth(port.index())?;
        Some(PortSettings {
            node: (self.core.shared.board).node(port.index(), stored.settings.node),
            ..stored.settings
        })
    }

    #[inline(always)]
    pub fn dictionaries(&self) -> &Dictionaries {
        &self.core.dictionaries
    }

    /// For values that no stack acts on. Others go through [`Self::write`].
    #[inline(always)]
    pub fn dictionary(&mut self, port: PortId) -> PortDictionary<'_> {
        self.core.dictionaries.port(port.index())
    }

    /// For loading, and for values that no stack acts on.
    #[inline(always)]
    pub fn dictionaries_mut(&mut self) -> &mut Dictionaries {
        &mut self.core.dictionaries
    }

    /// Reads a number as a client would.
    pub fn read(&self, port: PortId, address: Address) -> Result<u64, Abort> {
        let entry = self.core.dictionaries.entry(port.index(), address)?;
        let entry = match (self.can(port), self.powerlink(port)) {
            (Some(node), _) => node.live(address, entry)?,
            (_, Some(node)) => node.live(address, entry)?,
            _ => return Err(Abort::NO_DICTIONARY),
        };
        match entry.data_type.size() {
            _ if !entry.access.is_readable() => Err(Abort::WRITE_ONLY),
            Some(_) => Ok(entry.value),
            None => Err(Abort::LENGTH_MISMATCH),
        }
    }

    /// Writes a number as a client would.
    pub fn write(
        &mut self,
        port: PortId,
        address: Address,
        value: u64,
        cx: &mut Context<'_>,
    ) -> Result<(), Abort> {
        let outcome = self.with_stack(
            port,
            cx,
            |node, host| node.write(host.now(), address, value, host),
            |node, host| node.write(host.now(), address, value, host),
        );
        outcome.unwrap_or(Err(Abort::NO_DICTIONARY))
    }

    /// Saves the writable entries at these indices, as 1010h would. The flash follows.
    pub fn save(
        &mut self,
        port: PortId,
        indices: RangeInclusive<u16>,
        cx: &mut Context<'_>,
    ) -> Result<(), Abort> {
        cx.listener.save(&mut self.dictionary(port), indices)
    }

    pub fn is_operational(&self, port: PortId) -> bool {
        self.can(port)
            .is_some_and(|it| it.state() == CanState::Operational)
            || (self.powerlink(port)).is_some_and(|it| it.state() == NmtState::Operational)
    }

    /// Whether the port's NMT state lets it send SDOs and errors.
    pub fn communicates(&self, port: PortId) -> bool {
        self.can(port).is_some_and(|it| it.state().communicates())
            || (self.powerlink(port)).is_some_and(|it| it.state() != NmtState::Off)
    }

    /// Raises, clears or just announces an error of the port's own node, as the entry's mode says. An
    /// EMCY has the first five of its extra bytes, and the generic bit.
    pub fn signal_error(&mut self, port: PortId, entry: ErrorEntry, cx: &mut Context<'_>) {
        let [info @ .., _, _, _] = entry.extra;
        let error = Emergency {
            code: entry.code,
            register: Emergency::GENERIC,
            info,
        };
        self.with_stack(
            port,
            cx,
            |node, host| match entry.mode() {
                ErrorMode::Active => node.raise_error(host.now(), error, host),
                ErrorMode::Cleared => node.withdraw_error(host.now(), error, host),
                _ => node.announce_error(host.now(), error, host),
            },
            |node, host| node.report_error(entry, host),
        );
    }

    /// Has the port's manager start its network, or take it out of Operational. False if it is not ready.
    pub fn run_network(&mut self, port: PortId, runs: bool, cx: &mut Context<'_>) -> bool {
        let command = match runs {
            true => NmtCommand::Start,
            false => NmtCommand::EnterPreOperational,
        };
        let on_can = self.with_can(port, cx, |node, host| {
            let now = host.now();
            // The manager starts any node that is ready for as long as it is Operational itself.
            if !runs && node.state() == CanState::Operational {
                node.command(now, command, host);
            }
            let is_done = (!runs || node.manager_state() == ManagerState::Running)
                && (node.send_command(now, command, NmtCommand::ALL_NODES, host)).is_ok();
            if runs && is_done {
                node.command(now, command, host);
            }
            is_done
        });
        on_can.unwrap_or_else(|| self.run_powerlink_network(port, runs, cx))
    }

    fn run_powerlink_network(&mut self, port: PortId, runs: bool, cx: &mut Context<'_>) -> bool {
        if !runs {
            // An MN leaves Operational only by a reset. This one keeps its dictionary.
            let reset = Command::RESET_CONFIGURATION.0.into();
            return self.write(port, RESET_COMMAND, reset, cx).is_ok();
        }
        // The reset waits for the nodes' values on loss, and would undo a start that came before it.
        if self
            .powerlink(port)
            .is_none_or(PowerlinkNode::is_reset_requested)
        {
            return false;
        }
        // A client may be half way through a request of its own, so its values are put back.
        let swap = |ports: &mut Self, [command, target]: [u8; 2]| {
            let mut dictionary = ports.dictionary(port);
            [(REQUESTED_COMMAND, command), (REQUESTED_TARGET, target)].map(|(entry, value)| {
                let old = dictionary.parameter(entry.index, entry.sub) as u8;
                _ = dictionary.set(entry, value.into());
                old
            })
        };
        let theirs = swap(self, [Command::START_NODE.0, MN]);
        _ = self.write(port, RELEASE, 1, cx);
        swap(self, theirs);
        self.is_operational(port)
    }

    #[inline(always)]
    pub fn can(&self, port: PortId) -> Option<&CanNode> {
        self.stacks.can(port)
    }

    /// A CAN port's place among the CAN ports.
    #[inline(always)]
    pub fn can_number(&self, port: PortId) -> Option<u8> {
        self.stacks.can_number(port)
    }

    pub fn powerlink(&self, port: PortId) -> Option<&PowerlinkNode> {
        self.stacks.powerlink(port)
    }

    /// For a call that sends nothing.
    pub fn set_up_powerlink<T>(
        &mut self,
        port: PortId,
        act: impl FnOnce(&mut PowerlinkNode) -> T,
    ) -> Option<T> {
        let outcome = act(self.stacks.powerlink_mut(port)?);
        self.update_deadlines();
        Some(outcome)
    }

    /// Makes one network of these ports.
    pub fn join(&mut self, ports: PortSet) {
        self.core.shared.loopback = Loopback::of(ports);
        self.core.shared.exchange.joined = ports.bits();
    }

    #[inline(always)]
    pub fn bridged(&self) -> PortSet {
        self.core.bridged()
    }

    #[inline(always)]
    pub fn loopback(&mut self) -> &mut Loopback {
        &mut self.core.shared.loopback
    }

    pub fn bridged_bytes(&self) -> u32 {
        self.core.shared.loopback.bytes
    }

    pub fn core(&self) -> &super::Core {
        &self.core
    }
}
