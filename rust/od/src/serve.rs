//! The local dictionary as the responder of a [`Pipe`].

use crate::{Abort, Address, Dictionary, Direction, Entry, Phase, Pipe, route};

/// A dictionary together with the rules of the protocol that serves it.
pub trait Served {
    type Dictionary: Dictionary;

    fn dictionary(&mut self) -> &mut Self::Dictionary;

    /// The entry, with the live value where the protocol keeps it itself.
    fn entry(&mut self, address: Address) -> Result<Entry, Abort>;

    /// Checks a number against the protocol's rules, stores it and acts on it.
    fn write(&mut self, address: Address, entry: Entry, value: u64) -> Result<(), Abort>;

    /// See [`crate::Application::check_write`].
    fn check_write(&self, _address: Address, _value: Option<u64>) -> Result<(), Abort> {
        Ok(())
    }

    /// See [`crate::Application::defers`].
    fn defers(&mut self, _address: Address, _direction: Direction) -> bool {
        false
    }

    /// The contents of a string or domain.
    fn bytes(&mut self, address: Address) -> &[u8] {
        self.dictionary().bytes(address)
    }

    /// Checks the staged string or domain, stores it and acts on it.
    fn commit(&mut self, address: Address) -> Result<(), Abort> {
        self.dictionary().commit(address)
    }
}

/// Does all that can be done for the pipe's transfer now. A write takes effect whole or not at all.
pub fn serve(pipe: &mut Pipe, served: &mut impl Served) {
    serve_any(pipe, served, true);
}

/// The same without [`Served::check_write`], for a client that is not on the node's own network.
pub fn serve_routed(pipe: &mut Pipe, served: &mut impl Served) {
    serve_any(pipe, served, false);
}

/// One copy serves all protocols.
fn serve_any<D: Dictionary>(
    pipe: &mut Pipe,
    served: &mut dyn Served<Dictionary = D>,
    is_local: bool,
) {
    if !pipe.is_active() {
        return;
    }
    if pipe.is_routed() {
        pipe.deferred = served.defers(route::WINDOW_DATA, pipe.direction());
        if !pipe.deferred {
            pipe.abort(Abort::BAD_COMMAND);
        }
        return;
    }
    let outcome = served
        .entry(pipe.address())
        .or_else(|abort| match (abort, pipe.direction()) {
            // A write does not need the present value.
            (Abort::NO_DATA, Direction::Write) => served.dictionary().entry(pipe.address()),
            _ => Err(abort),
        })
        .and_then(|entry| match pipe.direction() {
            Direction::Read if !entry.access.is_readable() => Err(Abort::WRITE_ONLY),
            Direction::Write if !entry.access.is_writable() => Err(Abort::READ_ONLY),
            Direction::Write if is_local => {
                served.check_write(pipe.address(), None).map(|()| entry)
            }
            _ => Ok(entry),
        })
        .and_then(|entry| match pipe.direction() {
            direction if served.defers(pipe.address(), direction) => {
                pipe.deferred = true;
                Ok(())
            }
            Direction::Read => read(pipe, entry, served),
            Direction::Write => write(pipe, entry, served, is_local),
        });
    if let Err(abort) = outcome {
        pipe.abort(abort);
    }
}

/// Writes a number as a client would, without a transfer.
pub fn write_number(served: &mut impl Served, address: Address, value: u64) -> Result<(), Abort> {
    let entry = served.entry(address)?;
    write_any_number(served, address, entry, value)
}

fn write_any_number<D: Dictionary>(
    served: &mut dyn Served<Dictionary = D>,
    address: Address,
    entry: Entry,
    value: u64,
) -> Result<(), Abort> {
    if !entry.access.is_writable() {
        return Err(Abort::READ_ONLY);
    }
    entry.data_type.size().ok_or(Abort::LENGTH_MISMATCH)?;
    served
        .dictionary()
        .limits(address)
        .check(entry.data_type, value)?;
    served.write(address, entry, value)
}

fn read<D: Dictionary>(
    pipe: &mut Pipe,
    entry: Entry,
    served: &mut dyn Served<Dictionary = D>,
) -> Result<(), Abort> {
    let address = pipe.address();
    if entry.data_type.size().is_some() {
        pipe.give_number(entry.data_type, entry.value);
    } else if pipe.keeps_revision(served.dictionary().revision(address)) {
        pipe.give_bytes(entry.data_type, served.bytes(address));
    } else {
        return Err(Abort::DEVICE_STATE);
    }
    Ok(())
}

fn write<D: Dictionary>(
    pipe: &mut Pipe,
    entry: Entry,
    served: &mut dyn Served<Dictionary = D>,
    is_local: bool,
) -> Result<(), Abort> {
    let (address, opening) = (pipe.address(), pipe.phase() == Phase::Requested);
    let Some(size) = entry.data_type.size() else {
        if opening || !pipe.data().is_empty() || pipe.is_ended() {
            let dictionary = served.dictionary();
            if pipe.consumed() != 0 && pipe.revision != dictionary.staged_revision() {
                // Another client has taken the staging area, perhaps for this same entry.
                return Err(Abort::NO_RESOURCE);
            }
            dictionary.stage(address, pipe.consumed() as usize, pipe.data())?;
            pipe.revision = dictionary.staged_revision();
            pipe.consume(pipe.data().len());
        }
        pipe.accept_write();
        if pipe.is_ended() {
            served.commit(address)?;
            pipe.complete();
        }
        return Ok(());
    };

    if let Some(value) = pipe.take_number(size)? {
        if is_local {
            served.check_write(address, Some(value))?;
        }
        write_any_number(served, address, entry, value)?;
        pipe.complete();
    }
    Ok(())
}
