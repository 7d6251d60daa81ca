//! An openCONFIGURATOR CDC: an MN's whole configuration, with a concise DCF for each node.

use std::collections::BTreeMap;

use fieldspan_od::concise::ConciseDcf;
use fieldspan_od::image::Variable;
use fieldspan_od::mapping::Flow;
use fieldspan_od::{Address, bits};
use fieldspan_powerlink::mn::objects::{
    CONCISE_DCF, NODE_ASSIGNMENT, VARIABLES_PER_INDEX, assignment,
};
use fieldspan_powerlink::objects::CYCLE_LENGTH;
use fieldspan_powerlink::pdo::Channel;

use super::mappings::{CHANNELS, entries_of};
use crate::build::Node;
use crate::diagnostic::{Problem, Result};
use crate::link::Linker;
use crate::link::carrier::Slot;
use crate::link::device_pdos::first_index;
use crate::link::values::Values;
use crate::plant::{CDC_VARIABLES_PER_INDEX, PortId};

/// The last value that the file gives each entry.
pub(super) struct Cdc(BTreeMap<Address, Vec<u8>>);

impl Cdc {
    fn number(&self, address: Address) -> Option<u64> {
        self.0.get(&address).map(|it| bits::from_le(it))
    }

    /// What a node's concise DCF leaves in an entry.
    pub fn node_value(&self, node: u8, address: Address) -> Option<u64> {
        let file = ConciseDcf::parse(self.0.get(&Address::new(CONCISE_DCF, node))?).ok()?;
        let last = file.records().filter(|it| it.address == address).last();
        last.map(|it| bits::from_le(it.data))
    }

    /// The MN's variable for some bits of a node's frame. `flow` is the MN's.
    pub fn variable(&self, flow: Flow, node: u8, slot: &Slot) -> Option<(Variable, Address)> {
        let is_its = |&it: &u16| self.number(Address::new(it, Channel::NODE)) == Some(node.into());
        let index = (first_index(flow)..first_index(flow) + CHANNELS).find(is_its)?;
        let entries = entries_of(index, |it| self.number(it).or(Some(0)));
        let place = (slot.bit_offset, slot.bits.into());
        let entry = entries
            .iter()
            .find(|it| (it.bit_offset, it.bits) == place)?;
        let variable = Variable::numbered(entry.address, CDC_VARIABLES_PER_INDEX.into())?;
        Some((variable, entry.address))
    }

    pub fn write(&self, values: &mut Values) {
        values.bytes(VARIABLES_PER_INDEX, &[CDC_VARIABLES_PER_INDEX]);
        for (&address, data) in &self.0 {
            values.bytes(address, data);
        }
    }
}

impl Linker<'_> {
    /// An MN's CDC, if it has one, once it is known to agree with the plant.
    pub(super) fn read_cdc(&self, mn: PortId) -> Result<Option<Cdc>> {
        let port = self.plant.port(mn);
        let Some((bytes, span)) = &port.powerlink.cdc else {
            return Ok(None);
        };
        let records = ConciseDcf::parse(bytes).into_iter();
        let records = records.flat_map(ConciseDcf::records);
        let cdc = Cdc(records.map(|it| (it.address, it.data.to_vec())).collect());
        let cycle = cdc.number(CYCLE_LENGTH).unwrap_or(0);
        if cycle != u64::from(self.cycle_us(port.network)) {
            let message = format!("this CDC has a cycle of {cycle} us, and its network another");
            return Err(Problem::at(span, message).help("the network's `cycle` must be the CDC's"));
        }
        for node in self.controlled_nodes(port.network) {
            let ((name, span), id) = (self.origin(node), self.node_id(node));
            let flags = cdc.number(Address::new(NODE_ASSIGNMENT, id)).unwrap_or(0) as u32;
            let is_port = matches!(node, Node::Port(_));
            let message = if flags & assignment::CONTROLLED != assignment::CONTROLLED {
                format!("the MN's CDC has no node {id}, which `{name}` is")
            } else if self.is_mandatory(node) && flags & assignment::MANDATORY == 0 {
                format!("`{name}` is not mandatory in the MN's CDC")
            } else if is_port && self.poll_of(node).polling.is_some() {
                "`polling` is for the MN's `cdc` to say".to_owned()
            } else {
                continue;
            };
            return Err(Problem::at(span, message));
        }
        Ok(Some(cdc))
    }
}
