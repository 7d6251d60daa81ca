//! Reading and writing several entries with one command.

use fieldspan_od::wire::view;
use fieldspan_od::{Abort, Address, Direction, Phase, Pipe, Size};
use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::frame::IndexFields;

/// Offsets count from the start of the command layer, whose header has this length.
const FIRST_OFFSET: usize = 8;
const ITEM_HEADER: usize = size_of::<ItemHeader>();
const FAILED: u8 = 0x80;
const PADDING: u8 = 0x03;

/// The data and its padding follow, or an abort code.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct ItemHeader {
    /// The offset of the next item, or 0.
    next: U32,
    name: IndexFields,
}

/// One entry in a write response.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct Refusal {
    name: IndexFields,
    abort: U32,
}

/// One entry in a write request or a read response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Item<'a> {
    pub address: Address,
    pub value: Result<&'a [u8], Abort>,
}

impl<'a> Item<'a> {
    /// The item at the start of `rest`, which is `position` bytes into its list, and its length.
    fn parse(rest: &'a [u8], position: usize) -> Option<(Self, usize)> {
        let (ItemHeader { next, name }, _) = view(rest)?;
        let len = match next.get() as usize {
            0 => rest.len(),
            next => next.checked_sub(FIRST_OFFSET + position)?,
        };
        let padded = rest.get(ITEM_HEADER..len)?;
        let value = match name.info & FAILED {
            0 => Ok(padded.get(..padded.len().checked_sub((name.info & PADDING).into())?)?),
            _ => Err(Abort(view::<U32>(padded)?.0.get())),
        };
        let address = name.entry.get();
        Some((Self { address, value }, len))
    }
}

/// The items of a write request or a read response. A malformed one is `None`, and is the last.
pub fn items(list: &[u8]) -> impl Iterator<Item = Option<Item<'_>>> {
    let mut position = 0;
    core::iter::from_fn(move || {
        let rest = list.get(position..).filter(|rest| !rest.is_empty())?;
        let parsed = Item::parse(rest, position);
        position += parsed.map_or(rest.len(), |(_, len)| len);
        Some(parsed.map(|(item, _)| item))
    })
}

/// The entries that a write response names as refused.
pub fn refusals(response: &[u8]) -> impl Iterator<Item = (Address, Abort)> {
    let refusals = response
        .chunks_exact(size_of::<Refusal>())
        .filter_map(view::<Refusal>);
    refusals.map(|(refusal, _)| (refusal.name.entry.get(), Abort(refusal.abort.get())))
}

/// Appends the data of a write request to `out`.
pub fn encode_write(entries: &[(Address, &[u8])], out: &mut impl Extend<u8>) {
    let mut position = 0;
    for (number, &(address, data)) in (1..).zip(entries) {
        let header = header(address, position, data.len(), number == entries.len());
        out.extend(header.as_bytes().iter().copied());
        out.extend(data.iter().chain(padding(data.len())).copied());
        position += ITEM_HEADER + data.len().next_multiple_of(4);
    }
}

/// Appends the data of a read request to `out`.
pub fn encode_read(entries: &[Address], out: &mut impl Extend<u8>) {
    for &address in entries {
        out.extend(IndexFields::new(address, 0).as_bytes().iter().copied());
    }
}

fn padding(len: usize) -> &'static [u8] {
    [0; 3].get(..len.wrapping_neg() % 4).unwrap_or(&[])
}

fn header(address: Address, position: usize, len: usize, is_last: bool) -> ItemHeader {
    let next = FIRST_OFFSET + position + ITEM_HEADER + len.next_multiple_of(4);
    ItemHeader {
        next: U32::new(if is_last { 0 } else { next as u32 }),
        name: IndexFields::new(address, padding(len).len() as u8),
    }
}

/// Carries out the request that `pipe` holds, and leaves the response there in its place. `respond`
/// has to deal with each entry at once.
pub(super) fn answer(
    direction: Direction,
    pipe: &mut Pipe,
    respond: &mut dyn FnMut(&mut Pipe),
) -> Result<(), Abort> {
    let total = pipe.data().len();
    let is_whole = match direction {
        Direction::Read => total.is_multiple_of(size_of::<IndexFields>()),
        Direction::Write => items(pipe.data()).all(|item| item.is_some_and(|it| it.value.is_ok())),
    };
    if !is_whole {
        return Err(Abort::LENGTH_MISMATCH);
    }
    let entry: &mut Pipe = &mut Pipe::<[u8; 32]>::new();
    while let position = pipe.consumed() as usize
        && position < total
    {
        let rest = pipe.data().get(..total - position).unwrap_or(&[]);
        if direction == Direction::Write {
            let (item, len) = Item::parse(rest, position).ok_or(Abort::LENGTH_MISMATCH)?;
            let outcome = write(item.address, item.value?, entry, respond);
            pipe.consume(len);
            if let Err(abort) = outcome {
                let (name, abort) = (IndexFields::new(entry.address(), FAILED), abort.0.into());
                append(pipe, Refusal { name, abort }.as_bytes())?;
            }
        } else {
            let (name, after) = view::<IndexFields>(rest).ok_or(Abort::LENGTH_MISMATCH)?;
            let is_last = after.is_empty();
            entry.request_read(name.entry.get(), None);
            pipe.consume(size_of::<IndexFields>());
            let written = pipe.produced() as usize - total;
            read(entry, written, is_last, pipe, respond)?;
        }
    }
    pipe.end();
    Ok(())
}

fn write(
    address: Address,
    mut data: &[u8],
    entry: &mut Pipe,
    respond: &mut dyn FnMut(&mut Pipe),
) -> Result<(), Abort> {
    entry.request_write(address, Size::Exact(data.len() as u32), None);
    loop {
        let taken = entry.push(data);
        data = data.get(taken..).unwrap_or(&[]);
        if data.is_empty() {
            entry.end();
        }
        respond(entry);
        match entry.phase() {
            Phase::Done => return Ok(()),
            Phase::Aborted(abort) => return Err(abort),
            _ if taken == 0 => return Err(Abort::UNSUPPORTED_ACCESS),
            _ => {}
        }
    }
}

fn read(
    entry: &mut Pipe,
    position: usize,
    is_last: bool,
    response: &mut Pipe,
    respond: &mut dyn FnMut(&mut Pipe),
) -> Result<(), Abort> {
    respond(entry);
    let abort = match (entry.phase(), entry.size()) {
        (Phase::Aborted(abort), _) => abort,
        (_, Size::Exact(len)) if len as usize + ITEM_HEADER + 3 <= response.room() => {
            let len = len as usize;
            append(
                response,
                header(entry.address(), position, len, is_last).as_bytes(),
            )?;
            while !entry.data().is_empty() {
                append(response, entry.data())?;
                entry.consume(entry.data().len());
                if entry.is_active() {
                    respond(entry);
                }
            }
            return match entry.phase() {
                Phase::Done => append(response, padding(len)),
                _ => Err(Abort::UNSUPPORTED_ACCESS),
            };
        }
        (_, Size::Exact(_)) => Abort::OUT_OF_MEMORY,
        _ => Abort::UNSUPPORTED_ACCESS,
    };
    let mut header = header(entry.address(), position, size_of::<U32>(), is_last);
    header.name.info = FAILED;
    append(response, header.as_bytes())?;
    append(response, &abort.0.to_le_bytes())
}

fn append(pipe: &mut Pipe, bytes: &[u8]) -> Result<(), Abort> {
    (pipe.push(bytes) == bytes.len())
        .then_some(())
        .ok_or(Abort::OUT_OF_MEMORY)
}
