//! Flash as the core asks for it.

use crate::PortSettings;

/// The most that one request writes or reads, and so the largest write block.
pub const CHUNK: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Area {
    /// The two banks take turns to hold the configuration and the saved parameters.
    BankA,
    BankB,
    /// A new firmware image.
    Update,
    /// Other nodes' program images.
    Programs,
    /// The running firmware image. It is only read, at start-up.
    Running,
}

impl Area {
    pub const ALL: [Self; 5] = [
        Self::BankA,
        Self::BankB,
        Self::Update,
        Self::Programs,
        Self::Running,
    ];

    pub(crate) fn other_bank(self) -> Self {
        if self == Self::BankA {
            Self::BankB
        } else {
            Self::BankA
        }
    }
}

/// The shape of an area, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    pub size: u32,
    /// What one request erases: a multiple of [`CHUNK`]. Where sectors differ, the largest.
    pub sector: u32,
    /// Writes are aligned to this, and a multiple of it: a power of two up to [`CHUNK`].
    pub block: u16,
    /// What an erased byte reads as. It pads the last block of a write.
    pub erased: u8,
}

impl Geometry {
    pub(crate) const ABSENT: Self = Self {
        size: 0,
        sector: 0,
        block: 0,
        erased: 0,
    };

    /// Cut to whole sectors, or absent if it cannot be used.
    pub(crate) fn usable(self) -> Self {
        let block_fits = self.block.is_power_of_two() && usize::from(self.block) <= CHUNK;
        match self.size.checked_rem(self.sector) {
            Some(rest) if block_fits && self.sector.is_multiple_of(CHUNK as u32) => Self {
                size: self.size - rest,
                ..self
            },
            _ => Self::ABSENT,
        }
    }
}

/// A request that did not succeed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlashFailed;

/// One step of work for the shell. Offsets count from the start of the area.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FlashRequest<'a> {
    Erase {
        area: Area,
        offset: u32,
        len: u32,
    },
    /// The shell copies `data`. With `commits`, a medium that has a cache must make all earlier
    /// writes durable first, and this one before it reports.
    Write {
        area: Area,
        offset: u32,
        data: &'a [u8],
        commits: bool,
    },
    Read {
        area: Area,
        offset: u32,
        len: usize,
    },
}

/// Why the core asks to be started anew.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Restart {
    /// Reboot, or call [`crate::Gateway::boot`] and [`crate::Gateway::start`] again.
    Configuration,
    /// [`Area::Update`] holds a checked image: have the boot loader try it, and reboot.
    Firmware,
}

/// The shell's flash at start-up, when waiting for it does no harm.
pub trait Flash {
    /// `None` if there is no such area.
    fn geometry(&mut self, area: Area) -> Option<Geometry>;

    /// Reads any number of bytes from any offset.
    fn read(&mut self, area: Area, offset: u32, into: &mut [u8]) -> Result<(), FlashFailed>;

    /// Bytes of a bank where the processor can read them at any time, so that a configuration there
    /// needs no copy in RAM. The core lets go of them before it has that bank erased. A shell that
    /// offers this does so for both banks, and in [`crate::Io::mapped`] too.
    fn mapped(&mut self, _bank: Area, _offset: u32, _len: usize) -> Option<&'static [u8]> {
        None
    }

    /// Lets the shell refuse a stored configuration whose ports it cannot provide, with a reason.
    fn check_port(
        &mut self,
        _port: usize,
        _settings: &PortSettings<'_>,
    ) -> Result<(), &'static str> {
        Ok(())
    }
}
