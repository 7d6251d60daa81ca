//! The server's command layer: one client's reads and writes, as the requester of a pipe.

use fieldspan_od::wire::view;
use fieldspan_od::{Abort, Address, Direction, Phase, Pipe, Size, role};
use heapless::Vec;

use super::{multiple, remote};
use crate::frame::{IndexFields, Sdo, SdoCommand, Segmentation};
use crate::limits::{MAX_MTU, SDO_HISTORY};

pub const LARGEST_SEGMENT: usize = MAX_MTU as usize - Sdo::OVERHEAD;
/// A segment goes out once more follows it, so the responder needs room for a CAN FD frame beyond.
pub const PIPE_BYTES: usize = LARGEST_SEGMENT + 64;
pub const ADDRESS_LEN: usize = size_of::<IndexFields>();

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Stage {
    Idle,
    Writing,
    /// Nothing of a read has been sent yet.
    Reading,
    ReadingOn,
    /// The pipe holds a request for several entries.
    Listed,
    /// The request never reached the pipe.
    Refusing,
    Indicating,
    /// The network indication is confirmed, and keeps its way open until the next request.
    Indicated,
}

/// A response that may have to be sent again. Its data stays in the pipe until it is acknowledged.
#[derive(Clone, Copy)]
struct Reply {
    segmentation: Segmentation,
    abort: bool,
    len: u16,
}

impl Reply {
    const DONE: Self = Self::data(Segmentation::Expedited, 0);
    const ABORT: Self = Self {
        abort: true,
        ..Self::DONE
    };

    const fn data(segmentation: Segmentation, len: usize) -> Self {
        Self {
            segmentation,
            abort: false,
            len: len as u16,
        }
    }
}

#[repr(C)] // Small fields first, for short instructions.
pub struct Transfer {
    stage: Stage,
    transaction: u8,
    id: u8,
    abort_code: [u8; 4],
    /// The total of a response for several entries, else 0.
    listed_total: u32,
    /// The length of the last segment that was offered to the pipe.
    offered: usize,
    /// The oldest first.
    replies: Vec<Reply, { SDO_HISTORY as usize }>,
    pipe: Pipe<[u8; PIPE_BYTES]>,
}

impl Transfer {
    pub const fn new() -> Self {
        Self {
            stage: Stage::Idle,
            transaction: 0,
            id: 0,
            abort_code: [0; 4],
            listed_total: 0,
            offered: 0,
            replies: Vec::new(),
            pipe: Pipe::new(),
        }
    }

    pub fn clear(&mut self) {
        self.replies.clear();
        self.finish();
    }

    pub fn is_idle(&self) -> bool {
        let has_lapsed = self.stage == Stage::Indicated && !self.pipe.is_active();
        (self.stage == Stage::Idle || has_lapsed) && self.replies.is_empty()
    }

    /// Lets `respond` work on the transfer, if there is one.
    pub fn serve(&mut self, respond: &mut dyn FnMut(&mut Pipe)) {
        if self.stage == Stage::Listed {
            self.stage = Stage::Reading;
            let direction = match self.id {
                SdoCommand::READ_MULTIPLE => Direction::Read,
                _ => Direction::Write,
            };
            if let Err(abort) = multiple::answer(direction, &mut self.pipe, respond) {
                self.pipe.abort(abort);
            }
            self.listed_total = (SdoCommand::TOTAL_LEN + self.pipe().data().len()) as u32;
        } else if self.pipe.is_active() {
            respond(&mut self.pipe);
        }
    }

    pub fn pipe_mut(&mut self) -> &mut Pipe {
        &mut self.pipe
    }

    /// Acts on a command, or returns false if it has to wait for [`Self::has_room`].
    pub fn take(&mut self, command: SdoCommand) -> bool {
        let is_current = command.transaction == self.transaction;
        let continues = matches!(
            command.segmentation,
            Segmentation::Segment | Segmentation::Complete
        );
        if command.abort {
            if is_current {
                self.finish();
            }
        } else if command.response || command.id == SdoCommand::NIL && !continues {
            // Nothing is asked of a server.
        } else if continues && is_current {
            // After an abort, the segments that were already on their way are dropped.
            return self.stage != Stage::Writing || self.feed(command.segmentation, command.data);
        } else if !self.replies.is_empty() {
            return false;
        } else if let Err(abort) = self.begin(command) {
            self.pipe.close();
            (self.stage, self.abort_code) = (Stage::Refusing, abort.0.to_le_bytes());
        }
        true
    }

    /// Whether the command that had to wait could be taken now.
    pub fn has_room(&self) -> bool {
        self.replies.is_empty()
            && (self.stage != Stage::Writing || self.pipe().room() >= self.offered)
    }

    fn begin(&mut self, command: SdoCommand) -> Result<(), Abort> {
        (self.transaction, self.id, self.listed_total) = (command.transaction, command.id, 0);
        let mut addressed = view::<IndexFields>(command.data)
            .map(|(fields, data)| (fields.entry.get(), data))
            .ok_or(Abort::LENGTH_MISMATCH);
        let (mut route, mut names) = (None, ADDRESS_LEN);
        if (remote::WRITE_BY_INDEX..=remote::NETWORK_INDICATION).contains(&command.id) {
            role::ROUTING.then_some(()).ok_or(Abort::BAD_COMMAND)?;
            let (address, rest) = addressed?;
            let (to, data) = remote::parse(rest).ok_or(Abort::LENGTH_MISMATCH)?;
            (addressed, route) = (Ok((address, data)), Some(to));
            names += remote::ROUTE_LEN;
        }
        match (command.id, command.segmentation) {
            (remote::NETWORK_INDICATION, Segmentation::Expedited) => {
                self.pipe.request_indication(route.unwrap_or_default());
                self.stage = Stage::Indicating;
            }
            (SdoCommand::READ_BY_INDEX | remote::READ_BY_INDEX, Segmentation::Expedited) => {
                self.pipe.request_read(addressed?.0, None);
                self.stage = Stage::Reading;
            }
            (
                SdoCommand::WRITE_BY_INDEX | remote::WRITE_BY_INDEX,
                Segmentation::Expedited | Segmentation::Initiate,
            ) => {
                let (address, data) = addressed?;
                let size = match (command.segmentation, command.total) {
                    (Segmentation::Expedited, _) => Size::Exact(data.len() as u32),
                    (_, 0) => Size::Unknown,
                    (_, total) => total
                        .checked_sub((SdoCommand::TOTAL_LEN + names) as u32)
                        .map(Size::Exact)
                        .ok_or(Abort::LENGTH_MISMATCH)?,
                };
                self.pipe.request_write(address, size, None);
                self.stage = Stage::Writing;
                if !self.feed(command.segmentation, data) {
                    return Err(Abort::BAD_BLOCK_SIZE);
                }
            }
            (SdoCommand::READ_MULTIPLE | SdoCommand::WRITE_MULTIPLE, Segmentation::Expedited) => {
                self.pipe.request_read(Address::new(0, 0), None);
                self.pipe_mut().push(command.data);
                self.stage = Stage::Listed;
            }
            _ => return Err(Abort::BAD_COMMAND),
        }
        if let Some(route) = route {
            self.pipe.set_route(route);
        }
        Ok(())
    }

    fn feed(&mut self, segmentation: Segmentation, data: &[u8]) -> bool {
        self.offered = data.len();
        let pipe = self.pipe_mut();
        if pipe.is_active() && pipe.room() < data.len() {
            return false;
        }
        pipe.push(data);
        if let Segmentation::Expedited | Segmentation::Complete = segmentation {
            pipe.end();
        }
        true
    }

    /// Adds the next reply, of at most `segment` data bytes, if one is due.
    pub fn extend(&mut self, segment: usize) -> bool {
        let Some(reply) = self.due(segment) else {
            return false;
        };
        if self.replies.push(reply).is_err() {
            return false;
        }
        if let Phase::Aborted(abort) = self.pipe.phase() {
            self.abort_code = abort.0.to_le_bytes();
        }
        match reply.segmentation {
            _ if self.stage == Stage::Indicating && !reply.abort => self.stage = Stage::Indicated,
            Segmentation::Initiate | Segmentation::Segment => self.stage = Stage::ReadingOn,
            Segmentation::Expedited | Segmentation::Complete => self.finish(),
        }
        true
    }

    fn due(&self, segment: usize) -> Option<Reply> {
        let waiting = self.unsent(self.replies.len()).len();
        Some(match (self.stage, self.pipe.phase()) {
            (Stage::Idle | Stage::Indicated, _) => return None,
            (Stage::Refusing, _) | (_, Phase::Aborted(_)) => Reply::ABORT,
            (Stage::Writing, Phase::Done) | (Stage::Indicating, Phase::Open) => Reply::DONE,
            (Stage::Reading, _) if waiting > segment => {
                Reply::data(Segmentation::Initiate, segment - SdoCommand::TOTAL_LEN)
            }
            (Stage::ReadingOn, _) if waiting > segment => {
                Reply::data(Segmentation::Segment, segment)
            }
            (Stage::Reading, Phase::Done) => Reply::data(Segmentation::Expedited, waiting),
            (Stage::ReadingOn, Phase::Done) => Reply::data(Segmentation::Complete, waiting),
            _ => return None,
        })
    }

    /// Whether more of a read is to follow the replies so far.
    pub fn is_unfinished(&self) -> bool {
        self.stage == Stage::ReadingOn
    }

    /// The unacknowledged reply at `position`.
    pub fn reply(&self, position: u8) -> Option<SdoCommand<'_>> {
        let reply = self.replies.get(usize::from(position))?;
        Some(SdoCommand {
            transaction: self.transaction,
            response: true,
            abort: reply.abort,
            segmentation: reply.segmentation,
            id: self.id,
            total: match self.pipe.size() {
                Size::Exact(size) => size.saturating_add(SdoCommand::TOTAL_LEN as u32),
                Size::Unknown | Size::Padded => self.listed_total,
            },
            address: None,
            route: None,
            data: match reply.abort {
                true => &self.abort_code,
                false => self.unsent(position.into()).get(..reply.len.into())?,
            },
        })
    }

    /// Forgets the `count` oldest replies.
    pub fn release(&mut self, count: u8) {
        let count = self.replies.len().min(count.into());
        self.pipe.consume(self.bytes_in(count));
        fieldspan_od::bits::cut(&mut self.replies, 0..count);
    }

    /// The pipe's bytes that follow the first `replies`.
    fn unsent(&self, replies: usize) -> &[u8] {
        self.pipe()
            .data()
            .get(self.bytes_in(replies)..)
            .unwrap_or(&[])
    }

    fn bytes_in(&self, replies: usize) -> usize {
        let replies = self.replies.iter().take(replies);
        replies.map(|reply| usize::from(reply.len)).sum()
    }

    fn pipe(&self) -> &Pipe {
        &self.pipe
    }

    fn finish(&mut self) {
        self.stage = Stage::Idle;
        self.pipe.close();
    }
}
