//! The remote window's address registers, of which each client has its own.

use fieldspan_od::capacity::TRANSFERS;
use fieldspan_od::{
    Abort, Address, DataType, Dictionaries, Dictionary, Direction, Pipe, PortSet, Route,
};
use heapless::Vec;

use super::objects::WINDOW;
use super::value;
use crate::ports::Caller;

const CLIENTS: usize = 2 * TRANSFERS;
const ALL_KNOWN: u8 = 0b1111;

struct Registers {
    /// The port, the client's node ID, and without one its channel.
    client: [u8; 3],
    /// One bit for each register that holds what the client believes it does.
    known: u8,
    values: [u16; 4],
}

/// The registers of a port's default SDO channel are in its dictionary instead, because plain reads
/// are answered from there.
#[repr(C)]
pub(super) struct Windows {
    /// A client that seems new may be one whose registers have been dropped.
    has_dropped: bool,
    /// The one used last comes last.
    all: Vec<Registers, CLIENTS>,
}

fn client(caller: Caller) -> Option<[u8; 3]> {
    match (caller.node, caller.slot) {
        (0, 0) => None,
        (0, channel) => Some([caller.port, 0, channel]),
        (node, _) => Some([caller.port, node, 0]),
    }
}

impl Windows {
    pub const fn new() -> Self {
        Self {
            all: Vec::new(),
            has_dropped: false,
        }
    }

    /// These ports have been reset.
    pub fn forget(&mut self, ports: PortSet) {
        self.all.retain(|it| ports.bits() >> it.client[0] & 1 == 0);
    }

    fn registers(&mut self, client: [u8; 3]) -> Option<&mut Registers> {
        let place = self.all.iter().position(|it| it.client == client);
        let place = match place {
            Some(place) => place,
            None => {
                let is_full = self.all.is_full();
                let fresh = Registers {
                    client,
                    known: if self.has_dropped || is_full {
                        0
                    } else {
                        ALL_KNOWN
                    },
                    values: [0; 4],
                };
                self.has_dropped |= is_full;
                match self.all.push(fresh) {
                    Ok(()) => self.all.len() - 1,
                    Err(fresh) => self
                        .all
                        .first_mut()
                        .map(|oldest| *oldest = fresh)
                        .map(|()| 0)?,
                }
            }
        };
        let (mut used, later) = self.all.get_mut(place..)?.split_first_mut()?;
        for next in later {
            core::mem::swap(used, next);
            used = next;
        }
        Some(used)
    }

    /// Answers a read or write of one register.
    pub fn answer(
        &mut self,
        caller: Caller,
        pipe: &mut Pipe,
        dictionaries: &mut Dictionaries,
    ) -> Result<(), Abort> {
        let (address, mut dictionary) = (pipe.address(), dictionaries.port(caller.port.into()));
        let entry = dictionary.entry(address)?;
        let number = usize::from(address.sub.saturating_sub(1));
        let registers = client(caller).and_then(|client| self.registers(client));
        if pipe.direction() == Direction::Read {
            let held = registers.and_then(|it| it.values.get(number).copied());
            pipe.give_number(entry.data_type, held.map_or(entry.value, u64::from));
            return Ok(());
        }
        let size = 1 + usize::from(entry.data_type == DataType::UNSIGNED16);
        let Some(new) = pipe.take_number(size)? else {
            return Ok(());
        };
        match registers {
            Some(registers) => {
                *registers
                    .values
                    .get_mut(number)
                    .ok_or(Abort::NO_SUB_INDEX)? = new as u16;
                registers.known |= 1 << number;
            }
            None => dictionary.set(address, new)?,
        }
        pipe.complete();
        Ok(())
    }

    /// Points a transfer of the window's data at the entry that its client's registers name.
    pub fn aim(
        &mut self,
        caller: Caller,
        pipe: &mut Pipe,
        dictionaries: &Dictionaries,
    ) -> Result<(), Abort> {
        let [network, node, index, sub] = match client(caller).and_then(|it| self.registers(it)) {
            Some(registers) if registers.known != ALL_KNOWN => return Err(Abort::NO_DATA),
            Some(registers) => registers.values,
            None => {
                let port = caller.port().ok_or(Abort::GENERAL)?;
                [1, 2, 3, 4].map(|sub| value(dictionaries, port, Address::new(WINDOW, sub)) as u16)
            }
        };
        pipe.redirect(Address::new(index, sub as u8));
        pipe.set_route(Route::to(network as u8, node as u8));
        pipe.forget_type();
        Ok(())
    }
}
