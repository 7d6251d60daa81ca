//! The four frames of a cycle.

use super::wire::{array, blank, byte, flag, long, put, rest, sized, word};
use super::{Frame, FrameError, Kind, MAX_LEN, MIN_LEN, Route};
use crate::NmtState;

const STATE: usize = 17;
const FLAGS: usize = 18;
const PENDING: usize = 19;

const READY: u8 = 0x01;
const EXCEPTION_RESET: u8 = 0x02;
const EXCEPTION_ACKNOWLEDGE: u8 = 0x04;
pub(super) const EXCEPTION_NEW: u8 = 0x10;
const MULTIPLEXED: u8 = 0x20;
const PRESCALED: u8 = 0x40;
const ROUND_TOGGLE: u8 = 0x80;

/// Start of cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Soc {
    /// MC: flips at the end of each multiplexed round.
    pub round_toggle: bool,
    /// PS: flips every 1F98h:09 cycles.
    pub prescaled: bool,
    pub seconds: u32,
    pub nanoseconds: u32,
    pub relative_micros: u64,
}

impl Soc {
    const SECONDS: usize = 20;
    const NANOSECONDS: usize = 24;
    const RELATIVE: usize = 28;
    const END: usize = 36;

    #[inline(always)]
    pub fn parse(Frame(frame): Frame) -> Result<Self, FrameError> {
        rest(frame, Self::END)?;
        Ok(Self {
            round_toggle: byte(frame, FLAGS) & ROUND_TOGGLE != 0,
            prescaled: byte(frame, FLAGS) & PRESCALED != 0,
            seconds: long(frame, Self::SECONDS),
            nanoseconds: long(frame, Self::NANOSECONDS),
            relative_micros: u64::from_le_bytes(array(frame, Self::RELATIVE)),
        })
    }

    pub(super) fn write<'b>(&self, buffer: &'b mut [u8]) -> Option<&'b mut [u8]> {
        let frame = blank(buffer, Self::END)?;
        let flags = flag(ROUND_TOGGLE, self.round_toggle) | flag(PRESCALED, self.prescaled);
        put(frame, FLAGS, &[flags]);
        put(frame, Self::SECONDS, &self.seconds.to_le_bytes());
        put(frame, Self::NANOSECONDS, &self.nanoseconds.to_le_bytes());
        put(frame, Self::RELATIVE, &self.relative_micros.to_le_bytes());
        Some(frame)
    }
}

/// The process data of a PReq or PRes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Pdo<'a> {
    /// RD: the payload is valid.
    pub ready: bool,
    /// MS: this is a multiplexed slot.
    pub multiplexed: bool,
    pub version: u8,
    pub payload: &'a [u8],
}

impl<'a> Pdo<'a> {
    const VERSION: usize = 20;
    const SIZE: usize = 22;
    const PAYLOAD: usize = 24;

    #[inline(always)]
    fn parse(frame: &'a [u8]) -> Result<Self, FrameError> {
        Ok(Self {
            payload: sized(frame, Self::PAYLOAD, word(frame, Self::SIZE))?,
            ready: byte(frame, FLAGS) & READY != 0,
            multiplexed: byte(frame, FLAGS) & MULTIPLEXED != 0,
            version: byte(frame, Self::VERSION),
        })
    }

    fn write<'b>(&self, other_flags: u8, buffer: &'b mut [u8]) -> Option<&'b mut [u8]> {
        let frame = blank(buffer, Self::PAYLOAD + self.payload.len())?;
        let flags = other_flags | flag(READY, self.ready) | flag(MULTIPLEXED, self.multiplexed);
        put(frame, FLAGS, &[flags, 0, self.version]);
        put(
            frame,
            Self::SIZE,
            &(self.payload.len() as u16).to_le_bytes(),
        );
        put(frame, Self::PAYLOAD, self.payload);
        Some(frame)
    }
}

/// Poll request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Preq<'a> {
    /// EA.
    pub exception_acknowledge: bool,
    pub pdo: Pdo<'a>,
}

impl<'a> Preq<'a> {
    /// EA and MS as one value, since they rarely change.
    #[inline(always)]
    pub(crate) fn signals(Frame(frame): Frame) -> u8 {
        byte(frame, FLAGS) & (EXCEPTION_ACKNOWLEDGE | MULTIPLEXED)
    }

    #[inline(always)]
    pub fn parse(Frame(frame): Frame<'a>) -> Result<Self, FrameError> {
        Ok(Self {
            pdo: Pdo::parse(frame)?,
            exception_acknowledge: byte(frame, FLAGS) & EXCEPTION_ACKNOWLEDGE != 0,
        })
    }

    pub(super) fn write<'b>(&self, buffer: &'b mut [u8]) -> Option<&'b mut [u8]> {
        let flags = flag(EXCEPTION_ACKNOWLEDGE, self.exception_acknowledge);
        self.pdo.write(flags, buffer)
    }

    /// Builds the frame with a payload of `size` bytes, which `pack` fills in place.
    pub(crate) fn write_with<'b>(
        &self,
        size: u16,
        pack: impl FnOnce(&mut [u8]),
        route: Route,
        zeros: &'b mut [u8],
    ) -> &'b [u8] {
        self.write(zeros);
        route.write(Kind::PREQ, zeros);
        put(zeros, Pdo::SIZE, &size.to_le_bytes());
        pack(zeros.get_mut(Pdo::PAYLOAD..).unwrap_or(&mut []));
        let len = (Pdo::PAYLOAD + usize::from(size)).max(MIN_LEN);
        zeros.get(..len).unwrap_or(&[])
    }
}

/// PR and RS: the asynchronous frames that a node has waiting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Pending {
    pub priority: u8,
    /// 7 means 7 or more.
    pub count: u8,
}

impl Pending {
    pub const NONE: Self = Self {
        priority: 0,
        count: 0,
    };
    pub const GENERIC_PRIORITY: u8 = 3;
    pub const NMT_PRIORITY: u8 = 7;

    /// Frames of ordinary priority, such as those of an SDO.
    pub const fn generic(count: u8) -> Self {
        Self {
            priority: flag(Self::GENERIC_PRIORITY, count > 0),
            count,
        }
    }

    pub(super) const fn from_byte(byte: u8) -> Self {
        Self {
            priority: byte >> 3 & 7,
            count: byte & 7,
        }
    }

    pub(super) fn to_byte(self) -> u8 {
        (self.priority & 7) << 3 | self.count.min(7)
    }
}

/// Poll response.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Pres<'a> {
    /// See [`NmtState::from_code`].
    pub state: u8,
    /// EN.
    pub exception_new: bool,
    pub pending: Pending,
    pub pdo: Pdo<'a>,
}

impl<'a> Pres<'a> {
    #[inline(always)]
    pub fn parse(Frame(frame): Frame<'a>) -> Result<Self, FrameError> {
        Ok(Self {
            pdo: Pdo::parse(frame)?,
            state: byte(frame, STATE),
            exception_new: byte(frame, FLAGS) & EXCEPTION_NEW != 0,
            pending: Pending::from_byte(byte(frame, PENDING)),
        })
    }

    pub(super) fn write<'b>(&self, buffer: &'b mut [u8]) -> Option<&'b mut [u8]> {
        let flags = flag(EXCEPTION_NEW, self.exception_new);
        let frame = self.pdo.write(flags, buffer)?;
        put(frame, STATE, &[self.state]);
        put(frame, PENDING, &[self.pending.to_byte()]);
        Some(frame)
    }
}

/// A PRes that is kept whole and patched in place, so that answering a PReq builds nothing.
pub struct ReadyPres {
    len: u16,
    bytes: [u8; MAX_LEN],
}

impl ReadyPres {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            len: 0,
            bytes: [0; MAX_LEN],
        }
    }

    pub fn set_route(&mut self, route: Route) {
        route.write(Kind::PRES, &mut self.bytes);
    }

    /// Starts a payload of `size` zeros.
    pub fn set_layout(&mut self, version: u8, size: u16) {
        self.len = (Pdo::PAYLOAD + usize::from(size)).clamp(MIN_LEN, MAX_LEN) as u16;
        put(&mut self.bytes, Pdo::VERSION, &[version]);
        put(&mut self.bytes, Pdo::SIZE, &size.to_le_bytes());
        self.payload_mut().fill(0);
    }

    pub fn set_state(&mut self, state: NmtState, ready: bool) {
        put(&mut self.bytes, STATE, &[state.code()]);
        self.set_flag(READY, ready);
    }

    pub fn set_exception_new(&mut self, set: bool) {
        self.set_flag(EXCEPTION_NEW, set);
    }

    pub fn set_multiplexed(&mut self, set: bool) {
        self.set_flag(MULTIPLEXED, set);
    }

    fn set_flag(&mut self, mask: u8, set: bool) {
        let flags = byte(&self.bytes, FLAGS) & !mask | flag(mask, set);
        put(&mut self.bytes, FLAGS, &[flags]);
    }

    pub fn set_pending(&mut self, pending: Pending) {
        put(&mut self.bytes, PENDING, &[pending.to_byte()]);
    }

    #[inline(always)]
    pub fn payload_mut(&mut self) -> &mut [u8] {
        self.bytes.get_mut(Pdo::PAYLOAD..).unwrap_or(&mut [])
    }

    #[inline(always)]
    pub fn frame(&self) -> &[u8] {
        self.bytes.get(..self.len.into()).unwrap_or(&[])
    }
}

/// What an SoA asks its target to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Invitation(pub u8);

impl Invitation {
    pub const NONE: Self = Self(0);
    pub const IDENT: Self = Self(1);
    pub const STATUS: Self = Self(2);
    pub const NMT_REQUEST: Self = Self(3);
    pub const UNSPECIFIED: Self = Self(0xFF);
}

/// Start of the asynchronous phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Soa {
    /// The MN's state: see [`NmtState::from_code`].
    pub state: u8,
    /// EA.
    pub exception_acknowledge: bool,
    /// ER.
    pub exception_reset: bool,
    pub invitation: Invitation,
    pub target: u8,
    pub version: u8,
}

impl Soa {
    const INVITATION: usize = 20;
    const TARGET: usize = 21;
    const VERSION: usize = 22;
    const END: usize = 23;

    /// The invited node alone, which is all that most nodes need of most SoAs.
    #[inline(always)]
    pub fn target_of(Frame(frame): Frame) -> Result<u8, FrameError> {
        rest(frame, Self::END).map(|_| byte(frame, Self::TARGET))
    }

    #[inline(always)]
    pub fn parse(Frame(frame): Frame) -> Result<Self, FrameError> {
        rest(frame, Self::END)?;
        Ok(Self {
            state: byte(frame, STATE),
            exception_acknowledge: byte(frame, FLAGS) & EXCEPTION_ACKNOWLEDGE != 0,
            exception_reset: byte(frame, FLAGS) & EXCEPTION_RESET != 0,
            invitation: Invitation(byte(frame, Self::INVITATION)),
            target: byte(frame, Self::TARGET),
            version: byte(frame, Self::VERSION),
        })
    }

    pub(super) fn write<'b>(&self, buffer: &'b mut [u8]) -> Option<&'b mut [u8]> {
        let frame = blank(buffer, Self::END)?;
        let flags = flag(EXCEPTION_ACKNOWLEDGE, self.exception_acknowledge)
            | flag(EXCEPTION_RESET, self.exception_reset);
        put(frame, STATE, &[self.state, flags]);
        let request = [self.invitation.0, self.target, self.version];
        put(frame, Self::INVITATION, &request);
        Some(frame)
    }
}
