//! A built Zephyr image, and the slot in it that takes a configuration.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use miette::{IntoDiagnostic, WrapErr, bail, miette};
use nix::sys::memfd::{MFdFlags, memfd_create};

/// The head of the slot in src/built_in.c: the mark, the board's connectors, the room.
const MARK: &[u8; 24] = b"Fieldspan config slot 1\0";
const CONNECTOR_BYTES: usize = 8;
const ELF_MACHINE: std::ops::Range<usize> = 18..20;
const ELF_SEGMENTS: usize = 28;
const ELF_SEGMENT_COUNT: usize = 44;
const SEGMENT_BYTES: usize = 32;
const SIZE_IN_FILE: std::ops::Range<usize> = 16..20;
const SIZE_IN_MEMORY: usize = 20;
const ARM: [u8; 2] = 40u16.to_le_bytes();

pub struct Image {
    bytes: Vec<u8>,
    /// One letter for each, as [`fieldspan_gateway::config::board`] takes them.
    pub connectors: Vec<u8>,
    slot: std::ops::Range<usize>,
}

impl Image {
    pub fn read(path: &Path) -> miette::Result<Self> {
        let name = path.display();
        let bytes = fs::read(path)
            .into_diagnostic()
            .wrap_err_with(|| format!("cannot read the firmware {name}"))?;
        let help = "give build/zephyr/zephyr.exe of a build for native_sim/native/64, or \
                    build/zephyr/zephyr.elf of one for mps2/an386";
        Self::parse(bytes)
            .and_then(Self::keep_ram_over_resets)
            .ok_or_else(|| miette!(help = help, "{name} is not Fieldspan built for an emulator"))
    }

    fn parse(bytes: Vec<u8>) -> Option<Self> {
        // The other ELF file of a native_sim build is an object file, which cannot run.
        let [0x7F, b'E', b'L', b'F', .., 2 | 3, 0] = bytes.get(..ELF_MACHINE.start)? else {
            return None;
        };
        let mark = bytes.windows(MARK.len()).position(|found| found == MARK)?;
        let (letters, rest) = bytes[mark + MARK.len()..].split_first_chunk::<CONNECTOR_BYTES>()?;
        let (room, rest) = rest.split_first_chunk()?;
        let start = bytes.len() - rest.len();
        let room = rest.get(..u32::from_le_bytes(*room) as usize)?.len();
        Some(Self {
            connectors: letters.iter().copied().filter(|&byte| byte != 0).collect(),
            slot: start..start + room,
            bytes,
        })
    }

    /// At each reset QEMU would zero the segments that have no contents. A real board keeps its record
    /// of a crash there, and this one its flash.
    fn keep_ram_over_resets(mut self) -> Option<Self> {
        if self.is_cortex_m() {
            let table = u32::from_le_bytes(*self.bytes.get(ELF_SEGMENTS..)?.first_chunk()?);
            let count = u16::from_le_bytes(*self.bytes.get(ELF_SEGMENT_COUNT..)?.first_chunk()?);
            let segments = self
                .bytes
                .get_mut(table as usize..)?
                .chunks_exact_mut(SEGMENT_BYTES);
            for segment in segments.take(count.into()) {
                segment.copy_within(SIZE_IN_FILE, SIZE_IN_MEMORY);
            }
        }
        Some(self)
    }

    pub fn is_cortex_m(&self) -> bool {
        self.bytes[ELF_MACHINE] == ARM
    }

    /// A copy in memory with this configuration built in.
    pub fn with_configuration(&self, configuration: &[u8]) -> miette::Result<File> {
        let (needed, room) = (configuration.len(), self.slot.len());
        if needed > room {
            bail!(
                help = "build it with a larger CONFIG_FIELDSPAN_CONFIGURATION_BYTES",
                "the configuration has {needed} bytes, and the firmware has room for {room}"
            );
        }
        let copy = memfd_create("fieldspan-firmware", MFdFlags::MFD_CLOEXEC);
        let mut copy = File::from(copy.into_diagnostic()?);
        let rest = self.slot.start + needed;
        [
            &self.bytes[..self.slot.start],
            configuration,
            &self.bytes[rest..],
        ]
        .iter()
        .try_for_each(|part| copy.write_all(part))
        .into_diagnostic()?;
        Ok(copy)
    }
}
