//! The four frames of a cycle.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::{Frame, FrameError, Header, Kind, MAX_LEN, MIN_LEN, Route, flag};
use crate::NmtState;

const READY: u8 = 0x01;
const EXCEPTION_RESET: u8 = 0x02;
const EXCEPTION_ACKNOWLEDGE: u8 = 0x04;
pub(super) const EXCEPTION_NEW: u8 = 0x10;
const MULTIPLEXED: u8 = 0x20;
const PRESCALED: u8 = 0x40;
const ROUND_TOGGLE: u8 = 0x80;

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(super) struct SocFields {
    _reserved: u8,
    flags: u8,
    _more_flags: u8,
    seconds: U32,
    nanoseconds: U32,
    relative_micros: U64,
}

/// Of a PReq or PRes. A PReq leaves `state` and `pending` at 0.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(super) struct PollFields {
    state: u8,
    flags: u8,
    pending: u8,
    version: u8,
    _reserved: u8,
    size: U16,
}

/// Where the payload of a PReq or PRes starts.
const PAYLOAD: usize = size_of::<Header>() + size_of::<PollFields>();

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(super) struct SoaFields {
    state: u8,
    flags: u8,
    _more_flags: u8,
    invitation: u8,
    target: u8,
    version: u8,
}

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
    #[inline(always)]
    pub fn parse(frame: Frame) -> Result<Self, FrameError> {
        let (fields, _) = frame.fields::<SocFields>()?;
        Ok(Self {
            round_toggle: fields.flags & ROUND_TOGGLE != 0,
            prescaled: fields.flags & PRESCALED != 0,
            seconds: fields.seconds.get(),
            nanoseconds: fields.nanoseconds.get(),
            relative_micros: fields.relative_micros.get(),
        })
    }

    pub(super) fn fields(&self) -> SocFields {
        SocFields {
            _reserved: 0,
            flags: flag(ROUND_TOGGLE, self.round_toggle) | flag(PRESCALED, self.prescaled),
            _more_flags: 0,
            seconds: self.seconds.into(),
            nanoseconds: self.nanoseconds.into(),
            relative_micros: self.relative_micros.into(),
        }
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
    #[inline(always)]
    fn parse(frame: Frame<'a>) -> Result<(Self, &'a PollFields), FrameError> {
        let (fields, rest) = frame.fields::<PollFields>()?;
        let pdo = Self {
            payload: rest
                .get(..fields.size.get().into())
                .ok_or(FrameError::Short)?,
            ready: fields.flags & READY != 0,
            multiplexed: fields.flags & MULTIPLEXED != 0,
            version: fields.version,
        };
        Ok((pdo, fields))
    }

    fn fields(&self, other_flags: u8) -> PollFields {
        PollFields {
            state: 0,
            flags: other_flags | flag(READY, self.ready) | flag(MULTIPLEXED, self.multiplexed),
            pending: 0,
            version: self.version,
            _reserved: 0,
            size: U16::new(self.payload.len() as u16),
        }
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
    pub(crate) fn signals(frame: Frame) -> u8 {
        match frame.fields::<PollFields>() {
            Ok((fields, _)) => fields.flags & (EXCEPTION_ACKNOWLEDGE | MULTIPLEXED),
            Err(_) => 0,
        }
    }

    #[inline(always)]
    pub fn parse(frame: Frame<'a>) -> Result<Self, FrameError> {
        let (pdo, fields) = Pdo::parse(frame)?;
        Ok(Self {
            pdo,
            exception_acknowledge: fields.flags & EXCEPTION_ACKNOWLEDGE != 0,
        })
    }

    pub(super) fn fields(&self) -> PollFields {
        self.pdo
            .fields(flag(EXCEPTION_ACKNOWLEDGE, self.exception_acknowledge))
    }

    /// Builds the frame with a payload of `size` bytes, which `pack` fills in place.
    pub(crate) fn write_with<'b>(
        &self,
        size: u16,
        pack: impl FnOnce(&mut [u8]),
        route: Route,
        zeros: &'b mut [u8],
    ) -> &'b [u8] {
        let mut fields = self.fields();
        fields.size.set(size);
        route.build(Kind::PREQ, &[fields.as_bytes()], zeros);
        pack(zeros.get_mut(PAYLOAD..).unwrap_or(&mut []));
        let len = (PAYLOAD + usize::from(size)).max(MIN_LEN);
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
    pub fn parse(frame: Frame<'a>) -> Result<Self, FrameError> {
        let (pdo, fields) = Pdo::parse(frame)?;
        Ok(Self {
            pdo,
            state: fields.state,
            exception_new: fields.flags & EXCEPTION_NEW != 0,
            pending: Pending::from_byte(fields.pending),
        })
    }

    pub(super) fn fields(&self) -> PollFields {
        PollFields {
            state: self.state,
            pending: self.pending.to_byte(),
            ..self.pdo.fields(flag(EXCEPTION_NEW, self.exception_new))
        }
    }
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct LongestPres {
    header: Header,
    fields: PollFields,
    payload: [u8; MAX_LEN - PAYLOAD],
}

/// A PRes that is kept whole and patched in place, so that answering a PReq builds nothing.
pub struct ReadyPres {
    len: u16,
    pres: LongestPres,
}

impl ReadyPres {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            len: 0,
            pres: zerocopy::transmute!([0u8; MAX_LEN]),
        }
    }

    pub fn set_route(&mut self, route: Route) {
        self.pres.header = route.header(Kind::PRES);
    }

    /// Starts a payload of `size` zeros.
    pub fn set_layout(&mut self, version: u8, size: u16) {
        self.len = (PAYLOAD + usize::from(size)).clamp(MIN_LEN, MAX_LEN) as u16;
        self.pres.fields.version = version;
        self.pres.fields.size.set(size);
        self.pres.payload.fill(0);
    }

    pub fn set_state(&mut self, state: NmtState, ready: bool) {
        self.pres.fields.state = state.code();
        self.set_flag(READY, ready);
    }

    pub fn set_exception_new(&mut self, set: bool) {
        self.set_flag(EXCEPTION_NEW, set);
    }

    pub fn set_multiplexed(&mut self, set: bool) {
        self.set_flag(MULTIPLEXED, set);
    }

    fn set_flag(&mut self, mask: u8, set: bool) {
        self.pres.fields.flags = self.pres.fields.flags & !mask | flag(mask, set);
    }

    pub fn set_pending(&mut self, pending: Pending) {
        self.pres.fields.pending = pending.to_byte();
    }

    #[inline(always)]
    pub fn payload_mut(&mut self) -> &mut [u8] {
        &mut self.pres.payload
    }

    #[inline(always)]
    pub fn frame(&self) -> &[u8] {
        self.pres.as_bytes().get(..self.len.into()).unwrap_or(&[])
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
    /// The invited node alone, which is all that most nodes need of most SoAs.
    #[inline(always)]
    pub fn target_of(frame: Frame) -> Result<u8, FrameError> {
        Ok(frame.fields::<SoaFields>()?.0.target)
    }

    #[inline(always)]
    pub fn parse(frame: Frame) -> Result<Self, FrameError> {
        let (fields, _) = frame.fields::<SoaFields>()?;
        Ok(Self {
            state: fields.state,
            exception_acknowledge: fields.flags & EXCEPTION_ACKNOWLEDGE != 0,
            exception_reset: fields.flags & EXCEPTION_RESET != 0,
            invitation: Invitation(fields.invitation),
            target: fields.target,
            version: fields.version,
        })
    }

    pub(super) fn fields(&self) -> SoaFields {
        SoaFields {
            state: self.state,
            flags: flag(EXCEPTION_ACKNOWLEDGE, self.exception_acknowledge)
                | flag(EXCEPTION_RESET, self.exception_reset),
            _more_flags: 0,
            invitation: self.invitation.0,
            target: self.target,
            version: self.version,
        }
    }
}
