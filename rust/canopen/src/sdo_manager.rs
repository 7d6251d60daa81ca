//! The SDO manager: it sets up SDO channels between other nodes when they ask for one.
//!
//! It only decides which entry to read or write next. The node carries that out.

use fieldspan_od::{Abort, Address, Dictionary};

use crate::cob_id::{self, INVALID};
use crate::objects::{SDO_CLIENT, SDO_CONNECTION_STATE, SDO_ID_POOL, SDO_SERVER};

pub(crate) const CONNECTIONS: usize = 16;

/// Parts of a requester's 1F10h.
pub(crate) const ASKS: u32 = 1;
const TO_MANAGER: u32 = 1 << 1;
const DEFAULT_CHANNEL: u32 = 2 << 1;
const OWN_CHANNEL: u32 = 3 << 1;
const NO_FREE_ID: u8 = 1;
const NO_FREE_CHANNEL: u8 = 2;
const REFUSED: u8 = 3;

/// Channels are counted from 1200h and 1280h.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Connection {
    server: u8,
    server_channel: u8,
    /// 0 in an unused slot.
    client: u8,
    client_channel: u8,
}

impl Connection {
    const NONE: Self = Self {
        server: 0,
        server_channel: 0,
        client: 0,
        client_channel: 0,
    };

    /// Reads a value of 1F00h or 1F01h.
    fn of_request(value: u32) -> Result<Self, Abort> {
        match value.to_le_bytes() {
            [server @ 0..=127, client @ 1..=127, low @ 0x80..=0xFF, 0x12] if server != client => {
                Ok(Self {
                    server,
                    client,
                    client_channel: low - 0x80,
                    ..Self::NONE
                })
            }
            _ => Err(Abort::BAD_VALUE),
        }
    }

    fn client_index(&self) -> u16 {
        SDO_CLIENT + u16::from(self.client_channel)
    }
}

/// The number of each step of a job. A release is the first four.
mod step {
    pub const IDLE: u8 = 0;
    pub const FIND_CHANNEL: u8 = 1;
    /// Both IDs of the server, then both of the client.
    pub const CLOSE: u8 = 2;
    /// The same, then the server's node ID.
    pub const OPEN: u8 = 6;
    pub const REPORT: u8 = 11;
}

/// A read, or the write of a value.
pub(crate) struct Access {
    pub node: u8,
    pub address: Address,
    pub value: Option<u32>,
}

pub(crate) struct SdoManager {
    connections: [Connection; CONNECTIONS],
    /// The slots that are to be released.
    doomed: u16,
    /// The request that waits or is being served.
    wanted: Connection,
    slot: u8,
    step: u8,
    is_releasing: bool,
    error: u8,
    /// The node whose 1F10h is read next, or 0.
    scanned: u8,
    scan_due: bool,
}

impl SdoManager {
    pub const fn new() -> Self {
        Self {
            connections: [Connection::NONE; CONNECTIONS],
            doomed: 0,
            wanted: Connection::NONE,
            slot: 0,
            step: step::IDLE,
            is_releasing: false,
            error: 0,
            scanned: 0,
            scan_due: false,
        }
    }

    /// An entry of 1F03h.
    pub fn connection(&self, sub: u8) -> Option<u32> {
        let it = self.connections.get(usize::from(sub).checked_sub(1)?)?;
        Some(u32::from_le_bytes([
            it.server,
            it.server_channel,
            it.client,
            it.client_channel,
        ]))
    }

    /// Someone has sent the request frame, which does not say who.
    pub fn scan(&mut self) {
        self.scan_due = true;
    }

    /// Takes a write to 1F00h.
    pub fn request(&mut self, value: u32) -> Result<(), Abort> {
        let wanted = Connection::of_request(value)?;
        match (wanted.server, self.wanted.client) {
            (0, _) => return Err(Abort::BAD_VALUE),
            (_, 1..) => return Err(Abort::NO_RESOURCE),
            _ => self.wanted = wanted,
        }
        self.error = 0;
        self.doom(|it| (it.client, it.client_channel) == (wanted.client, wanted.client_channel));
        Ok(())
    }

    /// Takes a write to 1F01h. Server 0 stands for all of the client's connections.
    pub fn release(&mut self, value: u32) -> Result<(), Abort> {
        let named = Connection::of_request(value)?;
        let same = |it: &Connection| {
            (it.server, it.client_channel) == (named.server, named.client_channel)
        };
        self.doom(|it| it.client == named.client && (named.server == 0 || same(it)));
        Ok(())
    }

    /// A node has booted or is lost, and its channels with it.
    pub fn forget(&mut self, node: u8) {
        self.doom(|it| it.client == node || it.server == node);
    }

    fn doom(&mut self, which: impl Fn(&Connection) -> bool) {
        for (slot, connection) in self.connections.iter().enumerate() {
            self.doomed |= u16::from(connection.client != 0 && which(connection)) << slot;
        }
    }

    fn is_lent(&self, server: u8) -> bool {
        let lent = |it: &Connection| (it.server, it.server_channel) == (server, 0);
        self.connections.iter().any(lent)
    }

    /// The CAN-ID for requests (sub-index 1) or answers (2).
    fn id(&self, connection: Connection, sub: u8, dictionary: &impl Dictionary) -> u32 {
        match (connection.server_channel, sub) {
            (0, 1) => u32::from(cob_id::SDO_REQUEST) + u32::from(connection.server),
            (0, _) => u32::from(cob_id::SDO_RESPONSE) + u32::from(connection.server),
            _ => dictionary.parameter(SDO_ID_POOL, 2 * self.slot + sub),
        }
    }

    /// What to do next. Tell [`Self::conclude`] how it went before asking again.
    pub fn next(
        &mut self,
        own: u8,
        is_booted: impl Fn(u8) -> bool,
        dictionary: &impl Dictionary,
    ) -> Option<Access> {
        let access = |node, index, sub, value| {
            let address = Address::new(index, sub);
            Some(Access {
                node,
                address,
                value,
            })
        };
        if self.step == step::IDLE && !self.start_job() {
            if self.scanned == 0 && core::mem::take(&mut self.scan_due) {
                self.scanned = 1;
            }
            let first = Some(core::mem::take(&mut self.scanned)).filter(|&node| node != 0)?;
            match (first..=127).find(|&node| is_booted(node) && !self.is_lent(node)) {
                Some(node) => self.scanned = node,
                None => return self.next(own, is_booted, dictionary),
            }
            return access(self.scanned, SDO_CONNECTION_STATE, 0, None);
        }
        let it = match self.step {
            step::CLOSE..step::REPORT => *self.connections.get(usize::from(self.slot))?,
            _ => self.wanted,
        };
        let server_index = SDO_SERVER + u16::from(it.server_channel);
        let (opens, turn) = match self.step {
            step::FIND_CHANNEL => return access(it.server, server_index, 1, None),
            step::REPORT => {
                let state = match (self.error, it.server_channel) {
                    (error @ 1.., _) => u32::from(error) << 4,
                    _ if it.server == own => TO_MANAGER,
                    (_, 0) => DEFAULT_CHANNEL,
                    _ => OWN_CHANNEL,
                };
                let value = u32::from(it.client_index()) << 16 | state;
                return access(it.client, SDO_CONNECTION_STATE, 0, Some(value));
            }
            ..step::OPEN => (false, self.step - step::CLOSE),
            _ => (true, self.step - step::OPEN),
        };
        if turn < 2 && it.server_channel == 0 {
            // The default channel is always open.
            self.step += 2;
            return self.next(own, is_booted, dictionary);
        }
        let sub = if turn < 2 { turn + 1 } else { turn - 1 };
        let value = match sub {
            3 => it.server.into(),
            _ if opens => self.id(it, sub, dictionary),
            _ => self.id(it, sub, dictionary) | INVALID,
        };
        match turn {
            0 | 1 => access(it.server, server_index, sub, Some(value)),
            _ => access(it.client, it.client_index(), sub, Some(value)),
        }
    }

    fn start_job(&mut self) -> bool {
        self.is_releasing = self.doomed != 0;
        if self.is_releasing {
            (self.slot, self.step) = (self.doomed.trailing_zeros() as u8, step::CLOSE);
        } else if self.error != 0 {
            self.step = step::REPORT;
        } else if self.wanted.client != 0 {
            (self.wanted.server_channel, self.step) = (1, step::FIND_CHANNEL);
        }
        self.step != step::IDLE
    }

    pub fn conclude(&mut self, own: u8, outcome: Result<u32, Abort>, dictionary: &impl Dictionary) {
        const LAST_CLOSE: u8 = step::OPEN - 1;
        let Connection {
            server,
            server_channel,
            ..
        } = self.wanted;
        match (self.step, outcome) {
            (step::IDLE, _) => {
                let state = outcome.unwrap_or(0);
                let value = state & !0xFFFF | u32::from(self.scanned) << 8 | u32::from(own);
                // While another request is in the way, the node is asked again.
                if state & ASKS == 0 || self.request(value) != Err(Abort::NO_RESOURCE) {
                    self.scanned += 1;
                }
            }
            (step::FIND_CHANNEL, Ok(id)) if !cob_id::is_valid(id) => self.reserve(dictionary),
            (step::FIND_CHANNEL, Ok(_)) if server_channel < 127 => self.wanted.server_channel += 1,
            (step::FIND_CHANNEL, Err(Abort::NO_OBJECT))
                if server_channel == 1 && server != own && !self.is_lent(server) =>
            {
                self.wanted.server_channel = 0;
                self.reserve(dictionary);
            }
            (step::FIND_CHANNEL, Ok(_) | Err(Abort::NO_OBJECT)) => self.fail(NO_FREE_CHANNEL),
            (step::FIND_CHANNEL, Err(_)) => self.fail(REFUSED),
            (LAST_CLOSE, _) if self.is_releasing => {
                self.fill_slot(Connection::NONE);
                (self.doomed, self.step) = (self.doomed & !(1 << self.slot), step::IDLE);
            }
            (step::OPEN..step::REPORT, Err(_)) => {
                self.doomed |= 1 << self.slot;
                self.fail(REFUSED);
            }
            (step::REPORT, _) => {
                (self.wanted, self.error, self.step) = (Connection::NONE, 0, step::IDLE)
            }
            _ => self.step += 1,
        }
    }

    /// Takes a free slot whose two IDs the pool has, unless the default channel needs none.
    fn reserve(&mut self, dictionary: &impl Dictionary) {
        for slot in 0..CONNECTIONS as u8 {
            self.slot = slot;
            let has_id = |sub| cob_id::is_valid(self.id(self.wanted, sub, dictionary));
            if self.connection(slot + 1) == Some(0) && has_id(1) && has_id(2) {
                self.fill_slot(self.wanted);
                self.step = step::CLOSE;
                return;
            }
        }
        self.fail(NO_FREE_ID);
    }

    fn fill_slot(&mut self, connection: Connection) {
        if let Some(slot) = self.connections.get_mut(usize::from(self.slot)) {
            *slot = connection;
        }
    }

    fn fail(&mut self, error: u8) {
        (self.error, self.step) = (error, step::IDLE);
    }
}
