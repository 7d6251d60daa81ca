//! A stand-in for the program in a gateway: it holds the variables that it is given, and notes
//! those that it gets.

use std::collections::BTreeMap;

use fieldspan_gateway::Gateway;
use fieldspan_od::image::Variable;
use fieldspan_od::{Address, bits};
use fieldspan_plant::build::{Direction, GatewayVariable};

use crate::world::Wire;

#[derive(Default)]
pub struct Program {
    ports: BTreeMap<usize, Variables>,
    /// Whether some values have yet to be written.
    pub is_due: bool,
}

#[derive(Default)]
struct Variables {
    written: BTreeMap<Address, u64>,
    read: Vec<(Address, Variable)>,
    /// The output image as last seen, up to the end of the last variable.
    seen: Vec<u8>,
}

fn value(variable: Variable, image: &[u8]) -> u64 {
    bits::from_le(&image[variable.offset..]) & variable.data_type.mask()
}

impl Program {
    pub fn new(variables: &[&GatewayVariable]) -> Self {
        let mut program = Self::default();
        for &&GatewayVariable {
            direction,
            port,
            address,
            ..
        } in variables
        {
            let port = program.ports.entry(port.port).or_default();
            match (direction, Variable::at(address)) {
                (Direction::Input, Some(variable)) => {
                    let end = variable.offset + variable.data_type.size().unwrap_or(1);
                    port.seen.resize(port.seen.len().max(end), 0);
                    port.read.push((address, variable));
                }
                _ => _ = port.written.insert(address, 0),
            }
        }
        program
    }

    /// What it gives a variable that it writes.
    pub fn held(&self, port: usize, address: Address) -> Option<u64> {
        self.ports.get(&port)?.written.get(&address).copied()
    }

    /// `None` if that is not a variable that it writes.
    pub fn hold(&mut self, port: usize, address: Address, value: u64) -> Option<()> {
        let mask = Variable::at(address)?.data_type.mask();
        *self.ports.get_mut(&port)?.written.get_mut(&address)? = value & mask;
        self.is_due = true;
        Some(())
    }

    pub fn write(&mut self, gateway: &mut Gateway, wire: &mut Wire) {
        if !std::mem::take(&mut self.is_due) {
            return;
        }
        for (&port, variables) in &self.ports {
            let values: Vec<_> = variables.written.clone().into_iter().collect();
            let outcome = gateway.set_variables(wire.now(), port, &values, wire);
            outcome.expect("the linker has made them inputs");
        }
    }

    pub fn read(&mut self, gateway: &Gateway, wire: &mut Wire) {
        for (&port, Variables { read, seen, .. }) in &mut self.ports {
            let image = &gateway.output_variables(port)[..seen.len()];
            if image != seen {
                for &(address, variable) in read
                    .iter()
                    .filter(|it| value(it.1, image) != value(it.1, seen))
                {
                    wire.changed(port, address, value(variable, image));
                }
                seen.copy_from_slice(image);
            }
        }
    }
}
