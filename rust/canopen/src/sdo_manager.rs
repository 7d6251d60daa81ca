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

    /// The CAN-ID for requests (sub-index 1) or answers (2).
    fn id(&self, slot: u8, sub: u8, dictionary: &impl Dictionary) -> u32 {
        match (self.server_channel, sub) {
            (0, 1) => u32::from(cob_id::SDO_REQUEST) + u32::from(self.server),
            (0, _) => u32::from(cob_id::SDO_RESPONSE) + u32::from(self.server),
            _ => dictionary.parameter(SDO_ID_POOL, 2 * slot + sub),
        }
    }

    /// A default channel is always open, so only the client's entries are written.
    fn first_turn(&self) -> u8 {
        if self.server_channel == 0 { 2 } else { 0 }
    }

    fn server_index(&self) -> u16 {
        SDO_SERVER + u16::from(self.server_channel)
    }

    fn client_index(&self) -> u16 {
        SDO_CLIENT + u16::from(self.client_channel)
    }
}

/// `turn` counts a connection's entries: both CAN-IDs of the server, both of the client, and to open
/// it the client's node ID of the server.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
enum Job {
    /// It reads the nodes' 1F10h if one has asked.
    Idle,
    FindChannel,
    /// A valid CAN-ID cannot be changed, so a new connection is closed first too.
    Close {
        slot: u8,
        turn: u8,
        then_open: bool,
    },
    Open {
        slot: u8,
        turn: u8,
    },
    Report,
}

/// A read, or the write of a value.
pub(crate) struct Access {
    pub node: u8,
    pub address: Address,
    pub value: Option<u32>,
}

pub(crate) struct SdoManager {
    connections: [Connection; CONNECTIONS],
    /// One bit for each slot.
    to_release: u16,
    /// The request that waits or is being served.
    wanted: Connection,
    job: Job,
    error: u8,
    /// The node whose 1F10h is read next, or 0.
    scanned: u8,
    scan_due: bool,
}

impl SdoManager {
    pub const fn new() -> Self {
        Self {
            connections: [Connection::NONE; CONNECTIONS],
            to_release: 0,
            wanted: Connection::NONE,
            job: Job::Idle,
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
        self.release_where(|it| {
            (it.client, it.client_channel) == (wanted.client, wanted.client_channel)
        });
        Ok(())
    }

    /// Takes a write to 1F01h. Server 0 stands for all of the client's connections.
    pub fn release(&mut self, value: u32) -> Result<(), Abort> {
        let named = Connection::of_request(value)?;
        let same = |it: &Connection| {
            (it.server, it.client_channel) == (named.server, named.client_channel)
        };
        self.release_where(|it| it.client == named.client && (named.server == 0 || same(it)));
        Ok(())
    }

    /// A node has booted or is lost, and its channels with it.
    pub fn forget(&mut self, node: u8) {
        self.release_where(|it| it.client == node || it.server == node);
    }

    fn release_where(&mut self, which: impl Fn(&Connection) -> bool) {
        for (slot, connection) in self.connections.iter().enumerate() {
            self.to_release |= u16::from(connection.client != 0 && which(connection)) << slot;
        }
    }

    fn is_lent(&self, server: u8) -> bool {
        let lent = |it: &Connection| (it.server, it.server_channel) == (server, 0);
        self.connections.iter().any(lent)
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
        if self.job == Job::Idle && !self.start_job() {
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
        let it = self.wanted;
        let (slot, turn, flags) = match self.job {
            Job::Close { slot, turn, .. } => (slot, turn, INVALID),
            Job::Open { slot, turn } => (slot, turn, 0),
            Job::FindChannel => return access(it.server, it.server_index(), 1, None),
            Job::Idle | Job::Report => {
                let state = match (self.error, it.server_channel) {
                    (error @ 1.., _) => u32::from(error) << 4,
                    _ if it.server == own => TO_MANAGER,
                    (_, 0) => DEFAULT_CHANNEL,
                    _ => OWN_CHANNEL,
                };
                let value = u32::from(it.client_index()) << 16 | state;
                return access(it.client, SDO_CONNECTION_STATE, 0, Some(value));
            }
        };
        let it = self.connections.get(usize::from(slot))?;
        let id = |sub| Some(it.id(slot, sub, dictionary) | flags);
        match turn {
            0 | 1 => access(it.server, it.server_index(), turn + 1, id(turn + 1)),
            2 | 3 => access(it.client, it.client_index(), turn - 1, id(turn - 1)),
            _ => access(it.client, it.client_index(), 3, Some(it.server.into())),
        }
    }

    fn start_job(&mut self) -> bool {
        let slot = self.to_release.trailing_zeros() as u8;
        if let Some(connection) = self.connections.get(usize::from(slot)) {
            let (turn, then_open) = (connection.first_turn(), false);
            self.job = Job::Close {
                slot,
                turn,
                then_open,
            };
        } else if self.error != 0 {
            self.job = Job::Report;
        } else if self.wanted.client != 0 {
            (self.wanted.server_channel, self.job) = (1, Job::FindChannel);
        }
        self.job != Job::Idle
    }

    pub fn conclude(&mut self, own: u8, outcome: Result<u32, Abort>, dictionary: &impl Dictionary) {
        let Connection {
            server,
            server_channel,
            ..
        } = self.wanted;
        let is_lent = self.is_lent(server);
        match (&mut self.job, outcome) {
            (Job::Idle, _) => {
                let state = outcome.unwrap_or(0);
                let value = state & !0xFFFF | u32::from(self.scanned) << 8 | u32::from(own);
                // While another request is in the way, the node is asked again.
                if state & ASKS == 0 || self.request(value) != Err(Abort::NO_RESOURCE) {
                    self.scanned += 1;
                }
            }
            (Job::FindChannel, Ok(id)) if !cob_id::is_valid(id) => self.reserve(dictionary),
            (Job::FindChannel, Ok(_)) if server_channel < 127 => self.wanted.server_channel += 1,
            (Job::FindChannel, Err(Abort::NO_OBJECT))
                if server_channel == 1 && server != own && !is_lent =>
            {
                self.wanted.server_channel = 0;
                self.reserve(dictionary);
            }
            (Job::FindChannel, Ok(_) | Err(Abort::NO_OBJECT)) => self.fail(NO_FREE_CHANNEL),
            (Job::FindChannel, Err(_)) => self.fail(REFUSED),
            (
                Job::Close {
                    turn: turn @ ..3, ..
                },
                _,
            )
            | (
                Job::Open {
                    turn: turn @ ..4, ..
                },
                Ok(_),
            ) => *turn += 1,
            (
                &mut Job::Close {
                    slot,
                    then_open: true,
                    ..
                },
                _,
            ) => {
                let turn = self.wanted.first_turn();
                self.job = Job::Open { slot, turn };
            }
            (&mut Job::Close { slot, .. }, _) => {
                if let Some(connection) = self.connections.get_mut(usize::from(slot)) {
                    *connection = Connection::NONE;
                }
                (self.to_release, self.job) = (self.to_release & !(1 << slot), Job::Idle);
            }
            (Job::Open { .. }, Ok(_)) => self.job = Job::Report,
            (&mut Job::Open { slot, .. }, Err(_)) => {
                self.to_release |= 1 << slot;
                self.fail(REFUSED);
            }
            (Job::Report, _) => {
                (self.wanted, self.error, self.job) = (Connection::NONE, 0, Job::Idle)
            }
        }
    }

    /// Takes a free slot whose two IDs the pool has, unless the default channel needs none.
    fn reserve(&mut self, dictionary: &impl Dictionary) {
        for (connection, slot) in self.connections.iter_mut().zip(0..) {
            let has_id = |sub| cob_id::is_valid(self.wanted.id(slot, sub, dictionary));
            if connection.client == 0 && has_id(1) && has_id(2) {
                let (turn, then_open) = (self.wanted.first_turn(), true);
                (*connection, self.job) = (
                    self.wanted,
                    Job::Close {
                        slot,
                        turn,
                        then_open,
                    },
                );
                return;
            }
        }
        self.fail(NO_FREE_ID);
    }

    fn fail(&mut self, error: u8) {
        (self.error, self.job) = (error, Job::Idle);
    }
}
