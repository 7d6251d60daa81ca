//! Process data: the ready PRes, and the outputs of the PReq with their validity.

use fieldspan_od::capacity::{BitCount, COPY_RUNS};
use fieldspan_od::mapping::{Flow, Run};
use fieldspan_od::{Dictionary, Duration, Health, Instant, Refusal, Span, SpanIndex};

use super::mapping::Mapping;
use super::{Event, Host, Parameter, Stale};
use crate::frame::{Pdo, ReadyPres};
use crate::limits::{MAPPING_ENTRIES, MAX_PAYLOAD};
use crate::node::MN;
use crate::objects;

const PRES_RUNS: usize = if COPY_RUNS < MAPPING_ENTRIES as usize {
    COPY_RUNS
} else {
    MAPPING_ENTRIES as usize
};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Validity {
    Stale,
    Valid,
    /// These two have been reported, and are not again with each cycle.
    WrongVersion,
    WrongSize,
}

impl Validity {
    /// Ends the validity, and tells whether that is worth a report.
    pub fn end(&mut self, why: Stale) -> bool {
        let next = match why {
            Stale::Version { .. } => Self::WrongVersion,
            Stale::Size { .. } => Self::WrongSize,
            _ => Self::Stale,
        };
        let before = core::mem::replace(self, next);
        before == Self::Valid || next != Self::Stale && next != before
    }
}

#[repr(C)]
pub struct Process {
    /// Some memory is both received and in the PRes.
    pub(super) reflects: bool,
    outputs: Validity,
    /// When valid outputs go stale.
    pub deadline: Instant,
    /// Finds the runs of the PRes by the memory that they copy.
    watchers: SpanIndex<PRES_RUNS>,
    pub(super) receive: Mapping,
    transmit: Mapping,
    pub pres: ReadyPres,
}

impl Process {
    pub const fn new() -> Self {
        Self {
            receive: Mapping::new(),
            transmit: Mapping::new(),
            watchers: SpanIndex::new(),
            reflects: false,
            outputs: Validity::Stale,
            deadline: Instant::ZERO,
            pres: ReadyPres::new(),
        }
    }

    /// The mappings may have changed otherwise than through [`Self::compile`].
    pub fn doubt_mappings(&mut self) {
        (self.receive.is_current, self.transmit.is_current) = (false, false);
    }

    /// Reads the payload limits, and the mappings if they are in doubt: that takes too long for a cycle.
    pub fn activate(&mut self, dictionary: &impl Dictionary) -> Result<(), Refusal> {
        let most = u32::from(MAX_PAYLOAD);
        self.receive.limit = objects::PREQ_LIMIT.value_or(dictionary, most).min(most) as u16;
        self.transmit.limit = objects::PRES_LIMIT.value_or(dictionary, most).min(most) as u16;
        let mut outcome = Ok(());
        for (mapping, flow) in [
            (&mut self.receive, Flow::Receive),
            (&mut self.transmit, Flow::Transmit),
        ] {
            if !mapping.is_current {
                outcome = outcome.and(mapping.compile(dictionary, flow));
            }
        }
        self.lay_out_pres(dictionary.memory());
        outcome
    }

    /// Reads one mapping, and packs the PRes afresh.
    pub fn compile(&mut self, dictionary: &impl Dictionary, flow: Flow) -> Result<(), Refusal> {
        let compiled = match flow {
            Flow::Receive => self.receive.compile(dictionary, flow),
            Flow::Transmit => self.transmit.compile(dictionary, flow),
        };
        self.lay_out_pres(dictionary.memory());
        compiled
    }

    fn lay_out_pres(&mut self, memory: &[u8]) {
        // A PRes must not outgrow its slot, even while the MN is still setting the limit.
        let (size, runs) = match self.transmit.fits() {
            true => (self.transmit.channel.size, self.transmit.runs()),
            false => (0, [].as_slice()),
        };
        self.pres.set_layout(self.transmit.channel.version, size);
        self.watchers.clear();
        for (position, run) in (0..).zip(runs) {
            run.pack(memory, self.pres.payload_mut());
            self.watchers.insert(run.span(), position);
        }
        self.watchers.rebuild();
        self.reflects = false;
        let remotes = self.receive.remotes.iter();
        let cross = remotes.flat_map(|remote| self.receive.pool.get(remote.channel.runs));
        for run in self.receive.runs().iter().chain(cross) {
            self.watchers.for_each(run.span(), |_| self.reflects = true);
        }
    }

    pub fn limit(&self, flow: Flow) -> u16 {
        self.mapping(flow).limit
    }

    /// Says so if a mapping exceeds its active payload limit.
    pub fn excess(&self) -> Option<Event> {
        [Flow::Receive, Flow::Transmit]
            .into_iter()
            .find_map(|flow| {
                let mapping = self.mapping(flow);
                (!mapping.fits()).then_some(Event::MappingTooLong {
                    flow,
                    size: mapping.channel.size,
                    limit: mapping.limit,
                })
            })
    }

    pub fn own_size(&self, flow: Flow) -> u16 {
        self.mapping(flow).channel.size
    }

    pub(super) fn mapping(&self, flow: Flow) -> &Mapping {
        match flow {
            Flow::Receive => &self.receive,
            Flow::Transmit => &self.transmit,
        }
    }

    /// Copies what lies within `span`, and no more of a long run, into the PRes.
    #[inline]
    pub fn patch(&mut self, span: Span, memory: &[u8]) {
        let block = self.transmit.channel.block;
        if block.exists() && self.transmit.fits() {
            block.pack(span, memory, self.pres.payload_mut());
        } else {
            self.patch_runs(span, memory);
        }
    }

    #[inline(never)]
    fn patch_runs(&mut self, span: Span, memory: &[u8]) {
        let (runs, payload) = (self.transmit.runs(), self.pres.payload_mut());
        self.watchers.for_each(span, |position| {
            let Some(run) = runs.get(usize::from(position)) else {
                return;
            };
            let start = run.memory().start.max(8 * u32::from(span.start));
            let end = run.memory().end.min(8 * u32::from(span.end));
            let part = Run {
                memory_bit: start as BitCount,
                frame_bit: run.frame_bit + (start - run.memory().start) as u16,
                bits: end.saturating_sub(start) as u16,
            };
            part.pack(memory, payload);
        });
    }

    #[inline(always)]
    pub fn is_oversized(&self, pdo: Pdo) -> bool {
        pdo.payload.len() > self.receive.limit.into()
    }

    /// Takes the outputs of a PReq in Operational. They stay valid for `hold`.
    #[inline(always)]
    pub fn consume(&mut self, now: Instant, hold: Duration, pdo: Pdo, host: &mut impl Host) {
        let channel = &self.receive.channel;
        if !pdo.ready
            || !channel.accepts_version(pdo.version)
            || pdo.payload.len() < channel.size.into()
            || self.is_oversized(pdo)
        {
            return self.refuse(pdo.ready, pdo.version, pdo.payload.len() as u16, host);
        }
        self.deadline = now + hold;
        if self.outputs != Validity::Valid {
            self.outputs = Validity::Valid;
            host.set_operational(true);
            host.set_health(MN, Health::Good { since: now });
            host.notify(Event::OutputsValid);
        }
        host.receive_pdo(self.receive.runs(), pdo.payload);
        if self.reflects {
            self.reflect(host.dictionary().memory());
        }
    }

    /// Follows a received PDO, where the PRes carries some of the same memory.
    #[cold]
    pub(super) fn reflect(&mut self, memory: &[u8]) {
        for run in self.transmit.runs() {
            run.pack(memory, self.pres.payload_mut());
        }
    }

    #[cold]
    fn refuse(&mut self, ready: bool, version: u8, size: u16, host: &mut impl Host) {
        let Mapping { channel, limit, .. } = self.receive;
        let why = if !ready {
            Stale::NotReady
        } else if !channel.accepts_version(version) {
            Stale::Version {
                expected: channel.version,
                received: version,
            }
        } else {
            Stale::Size {
                least: channel.size,
                most: limit,
                received: size,
            }
        };
        self.invalidate(why, host);
    }

    pub fn invalidate(&mut self, why: Stale, host: &mut impl Host) {
        let was_valid = self.outputs == Validity::Valid;
        let is_news = self.outputs.end(why);
        self.deadline = Instant::NEVER;
        if was_valid {
            host.set_operational(false);
            host.set_health(MN, Health::Lost);
        }
        if is_news {
            host.notify(Event::OutputsStale(why));
        }
    }
}
