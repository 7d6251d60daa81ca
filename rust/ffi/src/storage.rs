//! Flash, as the core asks a C shell for it. docs/library.md gives the rules.

use core::ffi::{CStr, c_char, c_void};
use core::slice;

use fieldspan_gateway::config::board;
use fieldspan_gateway::storage::{self, FlashFailed};
use fieldspan_gateway::{Io, PortSettings};
use fieldspan_od::Instant;
use fieldspan_od::capacity::PORTS;

use crate::{Callbacks, Fieldspan, text};

/// The most that one request writes or reads.
pub const FIELDSPAN_FLASH_CHUNK: usize = 256;
const _: () = assert!(FIELDSPAN_FLASH_CHUNK == storage::CHUNK);

#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Area {
    BankA,
    BankB,
    Update,
    Programs,
    Running,
}

impl From<storage::Area> for Area {
    fn from(area: storage::Area) -> Self {
        match area {
            storage::Area::BankA => Self::BankA,
            storage::Area::BankB => Self::BankB,
            storage::Area::Update => Self::Update,
            storage::Area::Programs => Self::Programs,
            storage::Area::Running => Self::Running,
        }
    }
}

/// The shape of an area, in bytes.
#[derive(Default)]
#[repr(C)]
pub struct Geometry {
    pub size: u32,
    /// What one request erases. Where sectors differ, the largest.
    pub sector: u32,
    /// Writes are aligned to this, and a multiple of it.
    pub block: u16,
    /// What an erased byte reads as.
    pub erased: u8,
}

#[repr(u8)]
pub enum Operation {
    Erase,
    Write,
    /// A write that must be durable, as must all before it, by the time that it is reported.
    Commit,
    Read,
}

#[repr(C)]
pub struct FlashRequest {
    pub operation: Operation,
    pub area: Area,
    pub offset: u32,
    pub len: usize,
    /// The bytes of a write, which last until the callback returns.
    pub data: *const u8,
}

impl From<storage::FlashRequest<'_>> for FlashRequest {
    fn from(request: storage::FlashRequest<'_>) -> Self {
        use storage::FlashRequest::{Erase, Read, Write};
        let none = core::ptr::null();
        let (operation, area, offset, len, data) = match request {
            Erase { area, offset, len } => (Operation::Erase, area, offset, len as usize, none),
            Read { area, offset, len } => (Operation::Read, area, offset, len, none),
            Write {
                area,
                offset,
                data,
                commits,
            } => {
                let operation = if commits {
                    Operation::Commit
                } else {
                    Operation::Write
                };
                (operation, area, offset, data.len(), data.as_ptr())
            }
        };
        Self {
            operation,
            area: area.into(),
            offset,
            len,
            data,
        }
    }
}

/// The board at start-up, when waiting for its flash does no harm.
#[repr(C)]
pub struct Board {
    /// The first argument of each callback.
    pub context: *mut c_void,
    /// As for `fieldspan_get_connector`. A stored configuration that needs more is refused.
    pub connectors: *const c_char,
    /// Returns false if there is no such area.
    pub geometry: extern "C" fn(context: *mut c_void, area: Area, out: &mut Geometry) -> bool,
    pub read: extern "C" fn(
        context: *mut c_void,
        area: Area,
        offset: u32,
        into: *mut u8,
        len: usize,
    ) -> bool,
}

struct StartUp<'a> {
    board: &'a Board,
    io: &'a mut Callbacks,
    connectors: &'a [u8],
    /// Those of the configuration that is being checked.
    ports: [Option<PortSettings<'static>>; PORTS],
}

impl storage::Flash for StartUp<'_> {
    fn geometry(&mut self, area: storage::Area) -> Option<storage::Geometry> {
        let mut found = Geometry::default();
        let exists = (self.board.geometry)(self.board.context, area.into(), &mut found);
        let Geometry {
            size,
            sector,
            block,
            erased,
        } = found;
        exists.then_some(storage::Geometry {
            size,
            sector,
            block,
            erased,
        })
    }

    fn read(
        &mut self,
        area: storage::Area,
        offset: u32,
        into: &mut [u8],
    ) -> Result<(), FlashFailed> {
        let Board { context, read, .. } = *self.board;
        let is_read = read(context, area.into(), offset, into.as_mut_ptr(), into.len());
        is_read.then_some(()).ok_or(FlashFailed)
    }

    fn mapped(&mut self, bank: storage::Area, offset: u32, len: usize) -> Option<&'static [u8]> {
        self.io.mapped(bank, offset, len)
    }

    fn check_port(&mut self, port: usize, settings: &PortSettings<'_>) -> Result<(), &'static str> {
        const LACK: &str = "the board has no connector for it";
        *self.ports.get_mut(port).ok_or(LACK)? = Some(PortSettings {
            name: "",
            ..*settings
        });
        let place = board::assign(self.connectors, self.ports.iter().flatten().copied()).nth(port);
        place.and_then(Result::ok).map(drop).ok_or(LACK)
    }
}

/// As `fieldspan_load_in_place`, for a gateway with flash: what is stored there takes the place of
/// `built_in`. It fails only if `built_in` is needed and does not load.
///
/// # Safety
/// `built_in` points to `len` bytes that never change, `board->connectors` ends with a NUL, and
/// `reason` has room for `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_boot(
    gateway: &mut Fieldspan,
    built_in: *const u8,
    len: usize,
    board: &Board,
    reason: *mut c_char,
    size: usize,
) -> bool {
    // SAFETY: the caller's promise.
    let (built_in, connectors) = unsafe {
        (
            slice::from_raw_parts(built_in, len),
            CStr::from_ptr(board.connectors),
        )
    };
    let mut start_up = StartUp {
        board,
        io: &mut gateway.io,
        connectors: connectors.to_bytes(),
        ports: [None; PORTS],
    };
    let outcome = gateway.core.boot_in_place(built_in, &mut start_up);
    // SAFETY: the caller's promise.
    outcome
        .map_err(|error| unsafe { text::write(&error, reason, size) })
        .is_ok()
}

/// The last flash request has ended. A read comes with its bytes; otherwise `len` is 0.
///
/// # Safety
/// `bytes` points to `len` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_flash_done(
    gateway: &mut Fieldspan,
    now: u64,
    has_worked: bool,
    bytes: *const u8,
    len: usize,
) {
    let (core, io) = gateway.parts();
    // SAFETY: the caller's promise.
    let bytes = unsafe { slice::from_raw_parts(bytes, len) };
    let outcome = has_worked.then_some(bytes).ok_or(FlashFailed);
    core.flash_done(Instant::from_micros(now), outcome, io);
}
