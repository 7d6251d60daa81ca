//! Fills the gaps of a CN's PReq and PRes under a PLC. openCONFIGURATOR closes a gap on the MN's
//! side only, and takes no entry that is not an object of the XDD, of just that length.

use std::ops::Range;

use fieldspan_od::image::Variable;
use fieldspan_od::mapping::Flow;
use fieldspan_od::{Address, DataType};
use fieldspan_powerlink::limits::MAPPING_ENTRIES;
use fieldspan_powerlink::pdo::MappingEntry;

use crate::build::{Frame, Node};
use crate::diagnostic::{Problem, Result};
use crate::link::Linker;
use crate::link::carrier::Carrier;
use crate::link::images::image_for;
use crate::plant::PortId;

const TYPES: [DataType; 4] = [
    DataType::UNSIGNED64,
    DataType::UNSIGNED32,
    DataType::UNSIGNED16,
    DataType::UNSIGNED8,
];

fn bytes_of(variable: Variable) -> Range<usize> {
    variable.offset..variable.offset + variable.data_type.size().unwrap_or(1)
}

/// The fewest variables that lie just where the gaps do.
fn gaps(carrier: &Carrier, port: PortId, flow: Flow) -> Vec<Variable> {
    let slots = (carrier.side(Node::Port(port), flow).into_iter()).flat_map(|it| &it.slots);
    let taken = slots.map(|it| (it.bit_offset / 8, it.bits / 8));
    // A PRes keeps its length. A PReq may be longer than its mapping.
    let end = (flow == Flow::Transmit).then_some((carrier.bits / 8, 0));
    let (mut gaps, mut offset) = (Vec::new(), 0);
    for (start, size) in taken.chain(end) {
        let at = |offset, data_type| Variable {
            image: image_for(flow),
            data_type,
            offset,
        };
        let fits = |it: &Variable| it.address().is_some() && bytes_of(*it).end <= start.into();
        while let Some(gap) = TYPES.map(|it| at(offset, it)).into_iter().find(fits) {
            gaps.push(gap);
            offset = bytes_of(gap).end;
        }
        offset = usize::from(start) + usize::from(size);
    }
    gaps
}

impl Linker<'_> {
    pub(in crate::link) fn pad_frames(&mut self) -> Result<()> {
        for (port, _) in self.plant.ports() {
            if !self.has_gateway_mn(Node::Port(port)) {
                self.pad(port, Flow::Receive, Frame::PReq)?;
                self.pad(port, Flow::Transmit, Frame::PRes)?;
            }
        }
        Ok(())
    }

    fn pad(&mut self, port: PortId, flow: Flow, frame: Frame) -> Result<()> {
        let Some((_, carrier)) = self.own_frame(Node::Port(port), frame) else {
            return Ok(());
        };
        let (gaps, span) = (gaps(carrier, port, flow), carrier.span.clone());
        let locked = self.layout.frame(port, frame);
        if carrier.producer.slots.len() + gaps.len() > MAPPING_ENTRIES.into() {
            let message =
                format!("the {frame} needs over {MAPPING_ENTRIES} mapping entries to have no gaps");
            let problem = Problem::at(&span, message);
            if locked.is_some_and(|it| it.places.iter().any(|it| it.is_retired)) {
                return Err(problem);
            }
            let help = "openCONFIGURATOR misplaces what follows a gap: link the widest types first";
            self.warnings.push(problem.help(help));
            return Ok(());
        }
        let mut spare: Vec<Address> = locked.map_or(Vec::new(), |it| it.padding.clone());
        let in_use = self.images.of_port(port).map(|it| it.1);
        let in_use = in_use.filter(|it| it.image == image_for(flow));
        let in_use: Vec<Range<usize>> = in_use.map(bytes_of).collect();
        let mut padding = Vec::new();
        for gap in gaps {
            let bytes = bytes_of(gap);
            let overlaps = |it: &Range<usize>| it.start < bytes.end && bytes.start < it.end;
            let is_alike = |it: &Variable| it.data_type == gap.data_type;
            // In its own place it keeps the frame one copy. But the PLC must not overwrite what
            // another gateway sends, or what the program reads.
            let variable = if flow == Flow::Transmit || !in_use.iter().any(overlaps) {
                gap
            } else if let Some(it) =
                (spare.iter()).find_map(|&it| Variable::at(it).filter(is_alike))
            {
                it
            } else {
                self.images.unused(port, gap, &span)?
            };
            self.images.reserve(port, variable);
            if let Some(address) = variable.address() {
                spare.push(address);
                padding.push(MappingEntry {
                    address,
                    bit_offset: 8 * bytes.start as u16,
                    bits: 8 * bytes.len() as u16,
                });
            }
        }
        self.layout.padding.insert((port, flow), padding);
        Ok(())
    }
}
