//! A stand-in for the program in a gateway: it holds the variables that it is given, and notes
//! those that it gets.

use std::ops::Range;

use fieldspan_gateway::Gateway;
use fieldspan_od::image::Variable;
use fieldspan_od::{Address, bits};
use fieldspan_plant::build::{Direction, GatewayVariable};
use rustc_hash::FxHashMap;

use crate::sighting::Cause;
use crate::world::Wire;

#[derive(Default)]
pub struct Program {
    /// By port, up to the last that has any.
    ports: Vec<Variables>,
    /// Whether some values have yet to be written.
    pub is_due: bool,
}

#[derive(Default)]
struct Variables {
    /// In the order of their addresses.
    written: Vec<(Address, u64)>,
    read: Vec<Field>,
    places: FxHashMap<Address, Place>,
    /// The output image as last seen, up to the end of the last variable.
    seen: Vec<u8>,
}

/// A position in one of the two lists.
#[derive(Clone, Copy)]
enum Place {
    Written(usize),
    Read(usize),
}

/// A variable in the output image.
struct Field {
    address: Address,
    bytes: Range<usize>,
    mask: u64,
}

impl Field {
    fn value(&self, image: &[u8]) -> u64 {
        let word = image[self.bytes.start..].first_chunk();
        let whole = word.map(|&it| u64::from_le_bytes(it));
        whole.unwrap_or_else(|| bits::from_le(&image[self.bytes.clone()])) & self.mask
    }
}

/// A range outside which two images are the same.
fn difference(old: &[u8], new: &[u8]) -> Option<Range<usize>> {
    (old != new).then_some(())?;
    let (old_words, new_words) = (old.as_chunks::<8>().0, new.as_chunks::<8>().0);
    let is_same = |(old, new): &(&[u8; 8], &[u8; 8])| old == new;
    let start = 8 * old_words.iter().zip(new_words).take_while(is_same).count();
    let (old_words, new_words) = (old.as_rchunks::<8>().1, new.as_rchunks::<8>().1);
    let tail = old_words.iter().zip(new_words).rev().take_while(is_same);
    Some(start..old.len() - 8 * tail.count())
}

impl Program {
    pub fn new(variables: &[&GatewayVariable]) -> Self {
        let mut ports: Vec<Variables> = Vec::new();
        for it in variables {
            ports.resize_with(ports.len().max(it.port.port + 1), Variables::default);
            let (port, address) = (&mut ports[it.port.port], it.address);
            match (it.direction, Variable::at(address)) {
                (Direction::Input, Some(variable)) => {
                    let end = variable.offset + variable.data_type.size().unwrap_or(1);
                    port.seen.resize(port.seen.len().max(end), 0);
                    port.places.insert(address, Place::Read(port.read.len()));
                    port.read.push(Field {
                        address,
                        bytes: variable.offset..end,
                        mask: variable.data_type.mask(),
                    });
                }
                _ => port.written.push((address, 0)),
            }
        }
        for port in &mut ports {
            port.written.sort_unstable();
            port.written.dedup();
            let written = port.written.iter().enumerate();
            (port.places).extend(written.map(|(n, it)| (it.0, Place::Written(n))));
        }
        Self {
            ports,
            is_due: false,
        }
    }

    /// `None` if that is not one of its variables.
    pub fn value(&self, gateway: &Gateway, port: usize, address: Address) -> Option<u64> {
        let variables = self.ports.get(port)?;
        Some(match *variables.places.get(&address)? {
            Place::Written(n) => variables.written[n].1,
            Place::Read(n) => variables.read[n].value(gateway.output_variables(port)),
        })
    }

    /// `None` if that is not a variable that it writes.
    pub fn hold(&mut self, port: usize, address: Address, value: u64) -> Option<()> {
        let variables = self.ports.get_mut(port)?;
        let Place::Written(n) = *variables.places.get(&address)? else {
            return None;
        };
        variables.written[n].1 = value & Variable::at(address)?.data_type.mask();
        self.is_due = true;
        Some(())
    }

    pub fn write(&mut self, gateway: &mut Gateway, wire: &mut Wire) {
        if !std::mem::take(&mut self.is_due) {
            return;
        }
        let ports = self.ports.iter().enumerate();
        for (port, variables) in ports.filter(|it| !it.1.places.is_empty()) {
            let outcome = gateway.set_variables(wire.now(), port, &variables.written, wire);
            outcome.expect("the linker has made them inputs");
        }
    }

    pub fn read(&mut self, gateway: &Gateway, wire: &mut Wire) {
        self.read_after(Cause::Pdo(None), gateway, wire);
    }

    pub fn read_after(&mut self, by: Cause, gateway: &Gateway, wire: &mut Wire) {
        for (port, Variables { read, seen, .. }) in self.ports.iter_mut().enumerate() {
            let image = &gateway.output_variables(port)[..seen.len()];
            let Some(Range { start, end }) = difference(seen, image) else {
                continue;
            };
            for field in read.iter() {
                let is_near = (field.bytes.start < end) & (start < field.bytes.end);
                if is_near && field.value(image) != field.value(seen) {
                    wire.applied(port, field.address, field.value(image), by);
                }
            }
            seen[start..end].copy_from_slice(&image[start..end]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_difference_covers_every_changed_byte() {
        for len in 1..30 {
            let old = vec![0; len];
            assert_eq!(difference(&old, &old), None);
            for (first, last) in (0..len).flat_map(|a| (a..len).map(move |b| (a, b))) {
                let mut new = old.clone();
                (new[first], new[last]) = (1, 1);
                let found = difference(&old, &new).unwrap();
                assert!(found.contains(&first) && found.contains(&last));
                assert!(found.len() < last - first + 16);
            }
        }
    }
}
