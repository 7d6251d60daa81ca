use core::fmt;

/// A classic or FD CAN frame. The bytes of `data` beyond `len` mean nothing.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct CanFrame {
    pub id: u32,
    /// The length in bytes, not the DLC.
    pub len: u8,
    /// Any of `EXTENDED`, `REMOTE`, `FD` and `BIT_RATE_SWITCH`.
    pub flags: u8,
    pub data: [u8; 64],
}

impl CanFrame {
    /// The ID has 29 bits.
    pub const EXTENDED: u8 = 1;
    pub const REMOTE: u8 = 2;
    pub const FD: u8 = 4;
    pub const BIT_RATE_SWITCH: u8 = 8;

    pub const EMPTY: Self = Self {
        id: 0,
        len: 0,
        flags: 0,
        data: [0; 64],
    };

    /// A data frame with an 11-bit ID. More than 8 bytes make it an FD frame, padded with zeros to
    /// the next valid length; more than 64 are cut off.
    #[inline]
    pub fn new(id: u32, payload: &[u8]) -> Self {
        let mut frame = Self { id, ..Self::EMPTY };
        frame.fill(payload);
        frame
    }

    #[inline]
    pub(crate) fn fill(&mut self, payload: &[u8]) {
        let len = payload.len().min(64);
        self.len = Self::padded_len(len);
        self.flags |= if len > 8 { Self::FD } else { 0 };
        if let (Some(from), Some(to)) = (payload.get(..len), self.data.get_mut(..len)) {
            fieldspan_od::bits::copy_bytes(from, to);
        }
    }

    /// A remote frame that asks for `len` bytes.
    pub const fn remote(id: u32, len: u8) -> Self {
        Self {
            id,
            len,
            flags: Self::REMOTE,
            data: [0; 64],
        }
    }

    pub const fn with_flags(mut self, flags: u8) -> Self {
        self.flags |= flags;
        self
    }

    /// The data bytes; a remote frame has none.
    #[inline]
    pub fn payload(&self) -> &[u8] {
        let len = if self.is_remote() { 0 } else { self.len.into() };
        self.data.get(..len).unwrap_or(&[])
    }

    pub const fn is_extended(&self) -> bool {
        self.flags & Self::EXTENDED != 0
    }

    pub const fn is_remote(&self) -> bool {
        self.flags & Self::REMOTE != 0
    }

    pub const fn is_fd(&self) -> bool {
        self.flags & Self::FD != 0
    }

    /// The length that a DLC stands for in an FD frame.
    pub const fn len_of_dlc(dlc: u8) -> u8 {
        match dlc {
            0..=8 => dlc,
            9..=12 => 4 * (dlc - 6),
            13 => 32,
            14 => 48,
            _ => 64,
        }
    }

    /// The smallest DLC that holds `len` bytes.
    pub const fn dlc_of_len(len: usize) -> u8 {
        match len {
            0..=8 => len as u8,
            9..=24 => len.div_ceil(4) as u8 + 6,
            25..=32 => 13,
            33..=48 => 14,
            _ => 15,
        }
    }

    /// The shortest frame length that holds `len` bytes.
    #[inline]
    pub const fn padded_len(len: usize) -> u8 {
        if len <= 8 {
            len as u8
        } else {
            Self::len_of_dlc(Self::dlc_of_len(len))
        }
    }
}

impl PartialEq for CanFrame {
    fn eq(&self, other: &Self) -> bool {
        (self.id, self.len, self.flags) == (other.id, other.len, other.flags)
            && self.payload() == other.payload()
    }
}

impl Eq for CanFrame {}

/// As `candump -L` writes it: `181#0102`, `701#R`, `181##10102` for FD with bit-rate switch.
impl fmt::Debug for CanFrame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = if self.is_extended() { 8 } else { 3 };
        write!(f, "{:0digits$X}#", self.id)?;
        if self.is_remote() {
            f.write_str("R")?;
        } else if self.is_fd() {
            write!(f, "#{}", u8::from(self.flags & Self::BIT_RATE_SWITCH != 0))?;
        }
        self.payload()
            .iter()
            .try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}
