//! Makes the receivers of synchronous PDOs synchronous, so that what is sent together acts together.

use fieldspan_canopen::pdo::TRANSMISSION_TYPE;
use fieldspan_od::Address;

use super::Linker;
use super::carrier::Carrier;
use super::device_pdos::{ACYCLIC, EVERY_SYNC, LAST_SYNCHRONOUS};
use crate::build::Node;
use crate::diagnostic::Problem;

impl Linker<'_> {
    /// A device waits for SYNC only if a link asks for it, because that costs a cycle.
    pub(super) fn synchronise_devices(&mut self) {
        for position in 0..self.carriers.len() {
            let mut carrier = self.carriers[position].clone();
            if self.terms.is_bare || carrier.own_transmission() > LAST_SYNCHRONOUS {
                continue;
            }
            for side in &mut carrier.consumers {
                let (Node::Device(device), Some(channel)) = (side.node, &mut side.channel) else {
                    continue;
                };
                let address = Address::new(channel.index(), TRANSMISSION_TYPE);
                let owner = &self.plant.devices[device];
                if channel.is_cyclic() || owner.setting(address).is_some() {
                    continue;
                }
                let mut kinds = [EVERY_SYNC, ACYCLIC].into_iter();
                match kinds.find(|&it| self.can_set(device, address, it.into())) {
                    Some(kind) => channel.transmission = kind,
                    None => {
                        let message = format!(
                            "{} of `{}` acts on arrival, and not at the next SYNC: its transmission type cannot be changed",
                            channel.name(),
                            owner.name
                        );
                        let help = "values that belong together must then lie in one PDO";
                        (self.warnings).push(Problem::at(&carrier.span, message).help(help));
                    }
                }
            }
            self.carriers.change(position, |it| *it = carrier);
        }
    }

    /// The transmission type of a PDO that a port hands on with the other inputs of its SYNC.
    pub(super) fn gathered_type(&self, carrier: &Carrier) -> Option<u8> {
        let has_sync = self.plant.networks[carrier.network].cycle.is_some();
        let kind = self.sending(carrier).transmission;
        (has_sync && kind <= LAST_SYNCHRONOUS && !self.terms.is_bare).then_some(kind)
    }
}
