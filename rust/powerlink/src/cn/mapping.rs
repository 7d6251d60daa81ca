//! All PDO channels of one direction: the node's own, and those from or to other nodes.

use fieldspan_od::capacity::COPY_RUNS;
use fieldspan_od::mapping::{Flow, Run, RunPool};
use fieldspan_od::{Abort, Address, Dictionary, Refusal};
use heapless::Vec;

use super::process::Validity;
use crate::limits::PDO_CHANNELS;
use crate::pdo::Channel;
use crate::{node, objects};

/// Another node's PRes, or the MN's PReq to it.
pub struct Remote {
    pub node: u8,
    pub validity: Validity,
    pub channel: Channel,
    /// When valid data goes stale on a CN: the lower bits of the time in microseconds.
    pub expiry: u32,
}

#[repr(C)]
pub struct Mapping {
    /// The active payload limit of that.
    pub limit: u16,
    /// It is what the dictionary describes, and that was accepted.
    pub is_current: bool,
    /// The node's own PReq or PRes.
    pub channel: Channel,
    pub remotes: Vec<Remote, PDO_CHANNELS>,
    pub pool: RunPool<COPY_RUNS>,
    /// Each node's place in `remotes` plus one, or 0.
    places: [u8; 256],
}

impl Mapping {
    pub const fn new() -> Self {
        Self {
            channel: Channel::EMPTY,
            pool: RunPool::new(),
            limit: 0,
            is_current: false,
            remotes: Vec::new(),
            places: [0; 256],
        }
    }

    /// After an error nothing is mapped.
    pub fn compile(&mut self, dictionary: &impl Dictionary, flow: Flow) -> Result<(), Refusal> {
        self.clear();
        let outcome = self.add_channels(dictionary, flow);
        self.is_current = outcome.is_ok();
        if outcome.is_err() {
            self.clear();
        }
        outcome
    }

    fn clear(&mut self) {
        self.pool.clear();
        self.remotes.clear();
        self.places.fill(0);
        self.channel = Channel::EMPTY;
    }

    fn add_channels(&mut self, dictionary: &impl Dictionary, flow: Flow) -> Result<(), Refusal> {
        let first = match flow {
            Flow::Receive => objects::RPDO_COMMUNICATION,
            Flow::Transmit => objects::TPDO_COMMUNICATION,
        };
        // An empty PDO still has a version.
        if dictionary.parameter(first, Channel::NODE) == 0 {
            self.channel.version = dictionary.parameter(first, Channel::VERSION) as u8;
        }
        let mut has_own = false;
        for index in first..first + PDO_CHANNELS as u16 {
            if dictionary.parameter(index + Channel::TO_MAPPING, 0) == 0 {
                continue;
            }
            let node = dictionary.parameter(index, Channel::NODE) as u8;
            let channel = Channel::compile(dictionary, flow, index, &mut self.pool)?;
            let is_repeated = if node == 0 || (flow, node) == (Flow::Transmit, node::MN) {
                self.channel = channel;
                core::mem::replace(&mut has_own, true)
            } else {
                _ = self.remotes.push(Remote {
                    node,
                    validity: Validity::Stale,
                    channel,
                    expiry: 0,
                });
                let place = self.remotes.len() as u8;
                let slot = self.places.get_mut(usize::from(node));
                slot.is_some_and(|slot| core::mem::replace(slot, place) != 0)
            };
            if is_repeated {
                return Err(Refusal {
                    address: Address::new(index, Channel::NODE),
                    abort: Abort::INCOMPATIBLE_PARAMETER,
                });
            }
        }
        Ok(())
    }

    #[inline(never)]
    pub fn place(&self, node: u8) -> Option<usize> {
        usize::from(*self.places.get(usize::from(node))?).checked_sub(1)
    }

    pub fn remote(&self, node: u8) -> Option<&Remote> {
        self.remotes.get(self.place(node)?)
    }

    #[inline(always)]
    pub fn runs(&self) -> &[Run] {
        self.pool.get(self.channel.runs)
    }

    pub fn fits(&self) -> bool {
        self.channel.size <= self.limit
    }
}
