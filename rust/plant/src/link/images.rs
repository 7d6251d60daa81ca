//! Network variables: where each link end lies in a port's images.

use std::collections::BTreeMap;

use fieldspan_od::capacity::IMAGE_BYTES;
use fieldspan_od::image::{self, Image, Variable};
use fieldspan_od::mapping::Flow;
use fieldspan_od::{Address, DataType};

use super::Linker;
use super::carrier::Key;
use crate::build::Node;
use crate::diagnostic::{Problem, Result, Span};
use crate::plant::PortId;

/// A port sends its inputs and receives its outputs.
pub(super) const fn image_for(flow: Flow) -> Image {
    match flow {
        Flow::Transmit => Image::Input,
        Flow::Receive => Image::Output,
    }
}

#[derive(Default)]
pub(super) struct Images(BTreeMap<(PortId, Image), Layout>);

#[derive(Default)]
struct Layout {
    /// For each byte up to the last one in use.
    used: Vec<bool>,
    variables: BTreeMap<Key, (Variable, Address)>,
    /// Targets that are sent straight from a variable of the gateway's program.
    aliases: BTreeMap<Key, Key>,
    /// For each size, the offset before which no gap takes it.
    searched: [usize; 9],
}

/// Where a new variable may go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fit {
    /// Into the first gap that alignment has left, so that the image stays in one piece.
    First,
    /// After all others, so that neighbours in a PDO are neighbours here.
    Last,
}

impl Images {
    pub fn get(&self, port: PortId, flow: Flow, key: &Key) -> Option<(Variable, Address)> {
        let layout = self.0.get(&(port, image_for(flow)))?;
        layout
            .variables
            .get(layout.aliases.get(key).unwrap_or(key))
            .copied()
    }

    pub fn is_alias(&self, port: PortId, key: &Key) -> bool {
        (self.0.get(&(port, Image::Input))).is_some_and(|it| it.aliases.contains_key(key))
    }

    /// Lets `alias` stand for the input variable of `key`.
    pub fn alias(&mut self, port: PortId, alias: &Key, key: &Key) {
        let layout = self.0.entry((port, Image::Input)).or_default();
        layout.aliases.insert(alias.clone(), key.clone());
    }

    /// Gives `key` a variable that someone else has chosen, in an image where none is placed.
    pub fn pin(&mut self, (port, flow): (PortId, Flow), key: &Key, variable: (Variable, Address)) {
        let layout = self.0.entry((port, image_for(flow))).or_default();
        layout.variables.insert(key.clone(), variable);
    }

    pub fn of_port(&self, port: PortId) -> impl Iterator<Item = (&Key, Variable)> {
        let layouts = self.0.range((port, Image::Input)..=(port, Image::Output));
        let variables = layouts.flat_map(|(_, layout)| &layout.variables);
        variables.map(|(key, &(variable, _))| (key, variable))
    }

    /// The variable for `key`, which is made if there is none yet.
    pub fn place(
        &mut self,
        (port, flow): (PortId, Flow),
        key: &Key,
        data_type: DataType,
        fit: Fit,
        span: &Span,
    ) -> Result<(Variable, Address)> {
        if let Some(known) = self.get(port, flow, key) {
            return Ok(known);
        }
        let (image, data_type) = (image_for(flow), variable_type(data_type));
        let Layout {
            used,
            variables,
            searched,
            ..
        } = self.0.entry((port, image)).or_default();
        let size = data_type.size().unwrap_or(1);
        let start = if fit == Fit::First {
            searched[size]
        } else {
            used.len()
        };
        let is_free = |&offset: &usize| !used.iter().skip(offset).take(size).any(|&it| it);
        let mut offsets = (start.next_multiple_of(size)..=IMAGE_BYTES - size).step_by(size);
        let placed = offsets.find(is_free).and_then(|offset| {
            let variable = Variable {
                image,
                data_type,
                offset,
            };
            Some((variable, variable.address()?))
        });
        let (variable, address) = placed.ok_or_else(|| {
            let limit = format!("CONFIG_FIELDSPAN_IMAGE_BYTES is {IMAGE_BYTES}");
            Problem::at(
                span,
                format!("the gateway's process image is full: {limit}"),
            )
        })?;
        if fit == Fit::First {
            searched[size] = variable.offset;
        }
        used.resize(used.len().max(variable.offset + size), false);
        used[variable.offset..][..size].fill(true);
        variables.insert(key.clone(), (variable, address));
        Ok((variable, address))
    }
}

/// A type with no network variables, such as REAL64, travels as the unsigned type of its width.
fn variable_type(data_type: DataType) -> DataType {
    let is_alike = |it: &DataType| it.bits() == data_type.bits() && !it.is_signed();
    let mut types = image::TYPES.into_iter();
    if image::TYPES.contains(&data_type) {
        data_type
    } else {
        types.find(is_alike).unwrap_or(data_type)
    }
}

impl Linker<'_> {
    /// Makes the variables that stand for entries of devices, PDO by PDO.
    pub(super) fn place_entries(&mut self) -> Result<()> {
        for carrier in self.carriers.iter() {
            for (flow, side) in carrier.sides() {
                let Node::Port(port) = side.node else {
                    continue;
                };
                for key in side.slots.iter().map(|slot| &slot.key) {
                    if let Some(entry) = self.plant.entry(key.device, &key.point) {
                        let (data_type, span) = (entry.data_type, &carrier.span);
                        (self.images).place((port, flow), key, data_type, Fit::Last, span)?;
                    }
                }
            }
        }
        Ok(())
    }
}
