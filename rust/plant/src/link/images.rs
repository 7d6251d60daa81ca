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
    /// Into the first gap from this offset on.
    From(usize),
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

    /// Gives `key` a variable that someone else has chosen, in an image where none is placed or
    /// its bytes are reserved.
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
        let layout = self.0.entry((port, image)).or_default();
        let placed @ (variable, _) = layout.find(image, data_type, fit, span)?;
        if fit == Fit::First {
            layout.searched[data_type.size().unwrap_or(1)] = variable.offset;
        }
        layout.variables.insert(key.clone(), placed);
        self.reserve(port, variable);
        Ok(placed)
    }

    /// Moves the padding that variables of these sizes need to before them, as far as that takes no more
    /// room. A PDO without gaps in the image is copied in one piece.
    fn pad_before(&mut self, (port, flow): (PortId, Flow), sizes: &[usize]) {
        let used = &mut self.0.entry((port, image_for(flow))).or_default().used;
        let end = |start| (sizes.iter()).fold(start, |at: usize, &it| at.next_multiple_of(it) + it);
        let starts = (used.len()..).take_while(|&start| end(start) == end(used.len()));
        used.resize(starts.last().unwrap_or(used.len()), false);
    }

    /// The first variable like this one whose bytes are free.
    pub fn unused(&mut self, port: PortId, like: Variable, span: &Span) -> Result<Variable> {
        let layout = self.0.entry((port, like.image)).or_default();
        Ok(layout.find(like.image, like.data_type, Fit::First, span)?.0)
    }

    /// Keeps new variables off the bytes of this one.
    pub fn reserve(&mut self, port: PortId, variable: Variable) {
        let used = &mut self.0.entry((port, variable.image)).or_default().used;
        let end = variable.offset + variable.data_type.size().unwrap_or(1);
        used.resize(used.len().max(end), false);
        used[variable.offset..end].fill(true);
    }
}

impl Layout {
    fn find(
        &self,
        image: Image,
        data_type: DataType,
        fit: Fit,
        span: &Span,
    ) -> Result<(Variable, Address)> {
        let size = data_type.size().unwrap_or(1);
        let start = match fit {
            Fit::First => self.searched[size],
            Fit::From(offset) => self.searched[size].max(offset),
            Fit::Last => self.used.len(),
        };
        let is_free = |&offset: &usize| !self.used.iter().skip(offset).take(size).any(|&it| it);
        let mut offsets = (start.next_multiple_of(size)..=IMAGE_BYTES - size).step_by(size);
        let placed = offsets.find(is_free).and_then(|offset| {
            let variable = Variable {
                image,
                data_type,
                offset,
            };
            Some((variable, variable.address()?))
        });
        placed.ok_or_else(|| {
            let limit = format!("CONFIG_FIELDSPAN_IMAGE_BYTES is {IMAGE_BYTES}");
            Problem::at(
                span,
                format!("the gateway's process image is full: {limit}"),
            )
        })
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
                let entries: Vec<_> = (side.slots.iter().map(|slot| &slot.key))
                    .filter(|key| self.images.get(port, flow, key).is_none())
                    .filter_map(|key| {
                        Some((key, self.plant.entry(key.device, &key.point)?.data_type))
                    })
                    .collect();
                if self.plant.networks[carrier.network].protocol.is_can() {
                    let sizes: Vec<_> = entries.iter().map(|it| it.1.size().unwrap_or(1)).collect();
                    self.images.pad_before((port, flow), &sizes);
                }
                for (key, data_type) in entries {
                    (self.images).place((port, flow), key, data_type, Fit::Last, &carrier.span)?;
                }
            }
        }
        Ok(())
    }
}
