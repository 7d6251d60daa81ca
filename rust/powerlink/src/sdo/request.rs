//! The client's command layer: reads and writes at one server, as the responder of a pipe.

use fieldspan_od::{Abort, Address, Direction, Pipe, Size};
use heapless::Vec;

use super::remote;
use super::transfer::{ADDRESS_LEN, PIPE_BYTES};
use crate::frame::{SdoCommand, Segmentation};
use crate::limits::SDO_HISTORY;

/// The most that openPOWERLINK takes in one frame.
const LARGEST_SEGMENT: usize = 1456;

/// Names a client for as long as it is open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handle(pub(crate) u8);

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Stage {
    /// Nothing of the pipe's request has been sent.
    Idle,
    Sending,
    Awaiting,
    Receiving,
}

/// A client of one server. Its owner is the requester of [`Self::pipe`], for one transfer after
/// another. To cancel one, abort, close or replace it.
#[repr(C)]
pub struct Request {
    /// 0 while nobody has this client.
    pub(super) server: u8,
    stage: Stage,
    serial: u8,
    transaction: u8,
    /// The server or the connection has done something that the owner has not been told of.
    pub(super) has_news: bool,
    /// The pipe's serial number and the ID, if the pipe holds what [`Self::command`] put there.
    raw: (u8, u8),
    relayed: Option<u8>,
    /// The length of the last segment that was offered to the pipe.
    offered: u16,
    /// The unacknowledged frames, oldest first, each with its share of the pipe's bytes.
    frames: Vec<(Segmentation, u16), { SDO_HISTORY as usize }>,
    pipe: Pipe<[u8; PIPE_BYTES]>,
}

impl Request {
    pub(super) const fn new() -> Self {
        Self {
            server: 0,
            stage: Stage::Idle,
            serial: 0,
            transaction: 0,
            raw: (0, 0),
            relayed: None,
            has_news: false,
            offered: 0,
            frames: Vec::new(),
            pipe: Pipe::new(),
        }
    }

    pub fn pipe(&mut self) -> &mut Pipe {
        &mut self.pipe
    }

    /// Starts a command that fits one frame and names no single entry, such as
    /// [`SdoCommand::READ_MULTIPLE`]. Once the pipe is done, it holds the response's data.
    pub fn command(&mut self, id: u8, data: &[u8]) {
        let pipe = self.pipe();
        pipe.request_read(Address::new(0, 0), None);
        if pipe.push(data) < data.len() {
            pipe.abort(Abort::TOO_LONG);
        }
        self.raw = (self.pipe.serial(), id);
    }

    /// Acts as the responder of another pipe, such as that of a server on another port. Call it
    /// whenever either side may have made progress.
    pub fn relay(&mut self, outer: &mut Pipe) {
        let is_new =
            outer.is_active() && self.relayed.replace(outer.serial()) != Some(outer.serial());
        self.pipe().relay(outer, is_new);
    }

    pub(super) fn assign(&mut self, server: u8) {
        (self.server, self.relayed) = (server, None);
        self.pipe.close();
    }

    pub(super) fn has_work(&self) -> bool {
        self.server != 0 && self.pipe.is_active()
    }

    pub(super) fn is_under_way(&self) -> bool {
        self.stage != Stage::Idle
    }

    /// Whether the server is in the middle of a transfer that is over at this end.
    pub(super) fn is_abandoned(&self) -> bool {
        self.is_under_way() && (self.serial != self.pipe.serial() || !self.pipe.is_active())
    }

    /// Whether the pipe still holds all of the request, so that it can start again.
    pub(super) fn is_unacknowledged(&self) -> bool {
        use Segmentation::{Expedited, Initiate};
        !self.is_under_way() || matches!(self.frames.first(), Some((Expedited | Initiate, _)))
    }

    /// The connection is gone.
    pub(super) fn stop(&mut self) {
        self.stage = Stage::Idle;
        self.frames.clear();
    }

    pub(super) fn fail(&mut self, abort: Abort) {
        self.has_news |= self.has_work();
        if !self.is_abandoned() {
            self.pipe.abort(abort);
        }
        self.stop();
    }

    pub(super) fn is_unfinished(&self) -> bool {
        self.stage == Stage::Sending
    }

    pub(super) fn has_room(&self) -> bool {
        (&self.pipe as &Pipe).room() >= self.offered.into()
    }

    fn id(&self) -> u8 {
        match self.pipe.direction() {
            _ if self.raw.1 != 0 => self.raw.1,
            _ if self.pipe.is_indication() => remote::NETWORK_INDICATION,
            Direction::Read if self.pipe.route().is_some() => remote::READ_BY_INDEX,
            Direction::Write if self.pipe.route().is_some() => remote::WRITE_BY_INDEX,
            Direction::Read => SdoCommand::READ_BY_INDEX,
            Direction::Write => SdoCommand::WRITE_BY_INDEX,
        }
    }

    /// The bytes that name the entry, and the node if it is a remote one.
    fn names_len(&self) -> usize {
        ADDRESS_LEN + self.pipe.route().map_or(0, |_| remote::ROUTE_LEN)
    }

    /// Adds the next frame, of at most `segment` bytes after its header, if one is due.
    pub(super) fn extend(&mut self, segment: usize) -> bool {
        if self.raw.0 != self.pipe.serial() {
            self.raw.1 = 0;
        }
        let segment = segment.min(LARGEST_SEGMENT);
        let (waiting, ended) = (self.unsent(self.frames.len()).len(), self.pipe.is_ended());
        let (segmentation, len) = match (self.stage, self.pipe.direction()) {
            (Stage::Idle, Direction::Read) if waiting > segment => {
                self.fail(Abort::TOO_LONG);
                return false;
            }
            (Stage::Idle, Direction::Read) => (Segmentation::Expedited, waiting),
            (Stage::Idle, _) if self.names_len() + waiting > segment => (
                Segmentation::Initiate,
                segment - self.names_len() - SdoCommand::TOTAL_LEN,
            ),
            (Stage::Idle, _) if ended => (Segmentation::Expedited, waiting),
            (Stage::Sending, _) if waiting > segment => (Segmentation::Segment, segment),
            (Stage::Sending, _) if ended => (Segmentation::Complete, waiting),
            _ => return false,
        };
        if self.frames.push((segmentation, len as u16)).is_err() {
            return false;
        }
        if self.stage == Stage::Idle {
            (self.serial, self.offered) = (self.pipe.serial(), 0);
            self.transaction = self.transaction.wrapping_add(1);
        }
        self.stage = match segmentation {
            Segmentation::Initiate | Segmentation::Segment => Stage::Sending,
            Segmentation::Expedited | Segmentation::Complete => Stage::Awaiting,
        };
        if self.pipe.direction() == Direction::Write {
            self.pipe.accept_write();
        }
        true
    }

    /// The unacknowledged frame at `position`.
    pub(super) fn frame(&self, position: u8) -> Option<SdoCommand<'_>> {
        let &(segmentation, len) = self.frames.get(usize::from(position))?;
        let is_first = matches!(
            segmentation,
            Segmentation::Expedited | Segmentation::Initiate
        );
        Some(SdoCommand {
            transaction: self.transaction,
            segmentation,
            id: self.id(),
            total: match self.pipe.size() {
                Size::Exact(size) => {
                    size.saturating_add((SdoCommand::TOTAL_LEN + self.names_len()) as u32)
                }
                Size::Unknown | Size::Padded => 0,
            },
            address: (is_first && self.raw.1 == 0).then_some(self.pipe.address()),
            route: self.pipe.route().filter(|_| is_first),
            data: self.unsent(position.into()).get(..len.into())?,
            ..SdoCommand::default()
        })
    }

    /// Forgets the `count` oldest frames.
    pub(super) fn release(&mut self, count: u8) {
        let count = self.frames.len().min(count.into());
        self.pipe.consume(self.bytes_in(count));
        fieldspan_od::bits::cut(&mut self.frames, 0..count);
        self.has_news = true;
    }

    /// Acts on a response, or returns false if it has to wait for [`Self::has_room`].
    pub(super) fn take(&mut self, response: SdoCommand) -> bool {
        if !self.is_under_way() || response.transaction != self.transaction {
            return true;
        }
        let pipe: &mut Pipe = &mut self.pipe;
        let is_last = matches!(
            response.segmentation,
            Segmentation::Expedited | Segmentation::Complete
        );
        if response.abort {
            let code = response.data.first_chunk().copied();
            pipe.abort(code.map_or(Abort::GENERAL, |code| Abort(u32::from_le_bytes(code))));
        } else if self.stage == Stage::Sending || !self.frames.is_empty() {
            pipe.abort(Abort::BAD_SEQUENCE);
            return true;
        } else if pipe.direction() == Direction::Write {
            pipe.complete();
        } else {
            let stated = match (self.stage, response.segmentation) {
                (Stage::Awaiting, Segmentation::Expedited) => Some(response.data.len() as u32),
                (Stage::Awaiting, Segmentation::Initiate) => {
                    response.total.checked_sub(SdoCommand::TOTAL_LEN as u32)
                }
                (Stage::Receiving, Segmentation::Segment | Segmentation::Complete) => None,
                _ => {
                    pipe.abort(Abort::BAD_SEQUENCE);
                    return true;
                }
            };
            // The pipe has counted a raw command's own bytes, so no size would match.
            let size = stated.filter(|_| self.raw.1 == 0);
            pipe.accept_read(size.map_or(Size::Unknown, Size::Exact), None);
            self.offered = response.data.len() as u16;
            if pipe.room() < response.data.len() {
                return false;
            }
            pipe.push(response.data);
            self.stage = Stage::Receiving;
            if !is_last {
                return true;
            }
            pipe.end();
        }
        // With frames still unacknowledged the transfer counts as abandoned, which ends the connection.
        if self.frames.is_empty() {
            (self.stage, self.raw.1) = (Stage::Idle, 0);
        }
        true
    }

    fn unsent(&self, frames: usize) -> &[u8] {
        let data = (&self.pipe as &Pipe).data();
        data.get(self.bytes_in(frames)..).unwrap_or(&[])
    }

    fn bytes_in(&self, frames: usize) -> usize {
        let frames = self.frames.iter().take(frames);
        frames.map(|&(_, len)| usize::from(len)).sum()
    }
}
