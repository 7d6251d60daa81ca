//! The SDO dialogue that boots one node: find it, check its identity, write its concise DCF.

use fieldspan_od::concise::{self, ConciseDcf};
use fieldspan_od::{
    Abort, Address, DataType, Dictionary, Duration, Instant, Phase, Pipe, Size, bits,
};

use super::BootFailure;
use crate::shared::Shared;
use crate::{ClientChannel, Host, cob_id, objects};

/// An absent node holds a client for this long, so it is short. A slow one is simply asked again.
const PROBE_TIMEOUT: Duration = Duration::from_millis(250);
/// Long enough for a device that writes its flash before it answers.
const TIMEOUT: Duration = Duration::from_millis(2000);
const ATTEMPTS: u8 = 3;
/// The device type, then the four parts of 1018h.
const IDENTITY_PARTS: u8 = 5;

/// What a session tells the manager.
pub(super) enum Progress {
    /// The node has answered its first request.
    Found,
    Configured {
        entries: u16,
    },
    Failed(BootFailure),
}

pub(super) struct Session {
    /// 0 while the session is free.
    pub node: u8,
    dialogue: Dialogue,
    channel: ClientChannel,
    pipe: Pipe<[u8; 64]>,
}

impl Session {
    pub const fn new() -> Self {
        Self {
            node: 0,
            dialogue: Dialogue::new(0, false),
            channel: ClientChannel::new(),
            pipe: Pipe::new(),
        }
    }

    /// `number` tells this session from the manager's others.
    pub fn open(&mut self, node: u8, number: usize, shared: &Shared) {
        (self.node, self.dialogue) = (node, Dialogue::new(node, shared.is_fd()));
        self.pipe.close();
        if shared.is_fd() {
            self.channel
                .open_fd(shared.id, node, number as u8 + 1, shared.frame_flags);
        } else {
            self.channel
                .open_classic(cob_id::SDO_REQUEST + u16::from(node));
        }
    }

    pub fn receive(&mut self, now: Instant, response: &[u8]) {
        self.channel.receive(now, response, &mut self.pipe);
    }

    /// Sends requests until there is progress to report, or something to wait for.
    pub fn run(
        &mut self,
        now: Instant,
        shared: &mut Shared,
        host: &mut impl Host,
    ) -> Option<Progress> {
        loop {
            if let Some(progress) = self.dialogue.advance(&mut self.pipe, host.dictionary()) {
                return Some(progress);
            }
            self.channel.configure(
                if self.dialogue.part == 0 {
                    PROBE_TIMEOUT
                } else {
                    TIMEOUT
                },
                false,
            );
            self.channel
                .send(now, &mut self.pipe, |frame| shared.transmit(frame, host))
                .then_some(())?;
        }
    }

    pub fn deadline(&self) -> Instant {
        self.channel.deadline()
    }
}

struct Dialogue {
    node: u8,
    fd: bool,
    /// The part of the identity being read; `IDENTITY_PARTS` once all are checked.
    part: u8,
    failures: u8,
    entries: u16,
    /// The record of the concise DCF being written.
    position: usize,
}

impl Dialogue {
    const fn new(node: u8, fd: bool) -> Self {
        Self {
            node,
            fd,
            part: 0,
            failures: 0,
            entries: 0,
            position: 0,
        }
    }

    /// Takes the outcome of the last transfer and keeps the pipe supplied.
    fn advance(&mut self, pipe: &mut Pipe, dictionary: &impl Dictionary) -> Option<Progress> {
        let outcome = match pipe.phase() {
            Phase::Done => Some(Ok(bits::from_le(pipe.data()) as u32)),
            Phase::Aborted(abort) => Some(Err(abort)),
            // No identity is this long, and the transfer could not end by itself.
            Phase::Open if self.part < IDENTITY_PARTS && pipe.room() < 8 => {
                pipe.abort(Abort::TOO_LONG);
                Some(Err(Abort::TOO_LONG))
            }
            _ => None,
        };
        if let Some(outcome) = outcome {
            pipe.close();
            if let Some(progress) = self.conclude(pipe.address(), outcome, dictionary) {
                return Some(progress);
            }
        }
        while (1..IDENTITY_PARTS).contains(&self.part) && self.expected(dictionary) == 0 {
            self.part += 1;
        }
        if self.part == IDENTITY_PARTS {
            return self.write(pipe, dictionary);
        }
        if pipe.phase() == Phase::Idle {
            let address = match self.part {
                0 => Address::new(objects::DEVICE_TYPE, self.fd.into()),
                part => Address::new(objects::IDENTITY, part),
            };
            pipe.request_read(address, Some(DataType::UNSIGNED32));
        }
        None
    }

    fn conclude(
        &mut self,
        address: Address,
        outcome: Result<u32, Abort>,
        dictionary: &impl Dictionary,
    ) -> Option<Progress> {
        let actual = match outcome {
            Ok(actual) => actual,
            Err(abort) => return self.retry(address, abort).map(Progress::Failed),
        };
        self.failures = 0;
        if self.part == IDENTITY_PARTS {
            self.position = concise::record_at(self.file(dictionary), self.position)?.end;
            self.entries = self.entries.saturating_add(1);
            return None;
        }
        let expected = self.expected(dictionary);
        if expected != 0 && expected != actual {
            return Some(Progress::Failed(BootFailure::WrongIdentity {
                address,
                expected,
                actual,
            }));
        }
        self.part += 1;
        (self.part == 1).then_some(Progress::Found)
    }

    /// Returns the failure unless the transfer is worth another attempt.
    fn retry(&mut self, address: Address, abort: Abort) -> Option<BootFailure> {
        self.failures += 1;
        match self.part {
            0 => Some(BootFailure::NoAnswer(abort)),
            _ if matches!(abort, Abort::TIMEOUT | Abort::NO_RESOURCE)
                && self.failures < ATTEMPTS =>
            {
                None
            }
            IDENTITY_PARTS => Some(BootFailure::ConfigurationRefused { address, abort }),
            _ => Some(BootFailure::IdentityUnreadable { address, abort }),
        }
    }

    fn write(&mut self, pipe: &mut Pipe, dictionary: &impl Dictionary) -> Option<Progress> {
        let file = self.file(dictionary);
        if self.position == 0 {
            if let Err(abort) = ConciseDcf::parse(file) {
                let address = Address::new(objects::CONCISE_DCF, self.node);
                return Some(Progress::Failed(BootFailure::ConfigurationRefused {
                    address,
                    abort,
                }));
            }
            self.position = ConciseDcf::FIRST;
        }
        let Some(record) = concise::record_at(file, self.position) else {
            return Some(Progress::Configured {
                entries: self.entries,
            });
        };
        if pipe.phase() == Phase::Idle {
            pipe.request_write(record.address, Size::Exact(record.data.len() as u32), None);
        }
        let rest = record.data.get(pipe.produced() as usize..).unwrap_or(&[]);
        if pipe.push(rest) == rest.len() {
            pipe.end();
        }
        None
    }

    fn file<'a>(&self, dictionary: &'a impl Dictionary) -> &'a [u8] {
        dictionary.bytes(Address::new(objects::CONCISE_DCF, self.node))
    }

    fn expected(&self, dictionary: &impl Dictionary) -> u32 {
        dictionary.parameter(
            objects::EXPECTED_DEVICE_TYPE + u16::from(self.part),
            self.node,
        )
    }
}
