//! What a device takes from other CNs' PRes is out of the MN's hands.

use fieldspan_gateway::OnLoss;
use fieldspan_od::Address;
use fieldspan_powerlink::objects::RPDO_COMMUNICATION;
use fieldspan_powerlink::pdo::Channel;

use super::mappings::CHANNELS;
use crate::build::Node;
use crate::diagnostic::Problem;
use crate::link::Linker;
use crate::plant::Reaction;

impl Linker<'_> {
    /// The counts to clear of the channels that the linker cannot map, but the file has turned on.
    pub(super) fn stray_channels(&mut self, position: usize) -> Vec<Address> {
        let (device, node) = (&self.plant.devices[position], Node::Device(position));
        let ours = &self.managed.mappings[&position].cross;
        let (mut counts, mut warnings) = (Vec::new(), Vec::new());
        for index in RPDO_COMMUNICATION + 1..RPDO_COMMUNICATION + CHANNELS {
            let count = Address::new(index + Channel::TO_MAPPING, 0);
            if self.stated(node, count).unwrap_or(0) == 0 || ours.iter().any(|it| it.0 == index) {
                continue;
            }
            let entry = device.file.as_ref().and_then(|it| it.entry(count));
            let source = self.stated(node, Address::new(index, Channel::NODE));
            let mut nodes = self.controlled_nodes(device.network).into_iter();
            if entry.is_some_and(|it| it.access.is_writable()) {
                counts.push(count);
            } else if let Some(source) = nodes.find(|&it| source == Some(self.node_id(it).into())) {
                let message = format!(
                    "`{}` takes the PRes of `{}` with no link: {count} cannot be turned off",
                    device.name,
                    self.origin(source).0
                );
                let help = "give that node another ID, unless this is meant";
                warnings.push(Problem::at(&device.span, message).help(help));
            }
        }
        self.warnings.extend(warnings);
        counts
    }

    /// A CN has no timeout for another's PRes. Only an MN that resets it can make up for that.
    pub(super) fn warn_of_unarmed_listener(&mut self, position: usize) {
        let plant = self.plant;
        let device = &plant.devices[position];
        let resets_all = (plant.mn_of(device.network))
            .is_some_and(|it| plant.port(it).management.on_mandatory_loss == Reaction::ResetAll);
        let routes = self.routes.iter();
        let routes = routes.filter(|it| it.to.device == position && it.on_loss != OnLoss::Hold);
        let mut senders: Vec<_> = routes
            .filter_map(|it| it.legs.last()?.producer.port())
            .collect();
        senders.retain(|&it| !(plant.port(it).manager || resets_all && plant.port(it).mandatory));
        senders.sort();
        senders.dedup();
        for sender in senders {
            let (name, gateway) = (&device.name, &plant.gateways[sender.gateway].name);
            let message = format!(
                "`{name}` cannot notice if `{gateway}` is lost: its last values stay in place of `on_loss`"
            );
            let help = format!(
                "make the port of `{gateway}` mandatory, and give the MN `on_mandatory_loss = \"reset-all\"`"
            );
            (self.warnings).push(Problem::at(&device.span, message).help(help));
        }
    }
}
