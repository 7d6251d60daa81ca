//! The calls through which a C shell drives the gateway.

use core::ffi::c_char;
use core::slice;
use core::sync::atomic::{AtomicBool, Ordering};

use fieldspan_gateway::Gateway;
use fieldspan_od::{Abort, Address, Instant, capacity};

use crate::{Callbacks, CanFrame, text};

/// The deadline of a gateway that waits for nothing.
pub const FIELDSPAN_NEVER: u64 = u64::MAX;

/// The gateway.
pub struct Fieldspan {
    pub(crate) core: Gateway,
    pub(crate) io: Callbacks,
}

impl Fieldspan {
    pub(crate) fn parts(&mut self) -> (&mut Gateway, &mut Callbacks) {
        (&mut self.core, &mut self.io)
    }
}

/// All zero bytes, so it takes no flash.
static mut INSTANCE: Fieldspan = Fieldspan {
    core: Gateway::new(),
    io: Callbacks::NONE,
};

/// What leaves Zephyr and the drivers their share of 128 KiB.
const _: () = assert!(
    !(cfg!(target_arch = "arm") && capacity::ARE_DEFAULTS) || size_of::<Fieldspan>() <= 93_500,
    "the gateway has outgrown its RAM at the default capacities"
);

static IS_TAKEN: AtomicBool = AtomicBool::new(false);

/// Returns the program's one gateway, which has no ports yet. Later calls return null.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_init(callbacks: &Callbacks) -> Option<&'static mut Fieldspan> {
    if IS_TAKEN.swap(true, Ordering::Relaxed) {
        return None;
    }
    let instance = &raw mut INSTANCE;
    // SAFETY: `IS_TAKEN` lets only one caller get here.
    let gateway = unsafe { &mut *instance };
    gateway.io = *callbacks;
    Some(gateway)
}

/// Takes a copy of a `GATEWAY.cfg`. If it is refused, returns false and says why in `reason`.
///
/// # Safety
/// `configuration` points to `len` bytes, and `reason` has room for `size`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_load(
    gateway: &mut Fieldspan,
    configuration: *const u8,
    len: usize,
    reason: *mut c_char,
    size: usize,
) -> bool {
    // SAFETY: the caller's promise.
    let configuration = unsafe { slice::from_raw_parts(configuration, len) };
    let Err(error) = gateway.core.load(configuration) else {
        return true;
    };
    // SAFETY: the caller's promise.
    unsafe { text::write(&error, reason, size) };
    false
}

/// As `fieldspan_load`, without a copy in RAM.
///
/// # Safety
/// `configuration` points to `len` bytes that never change, and `reason` has room for `size`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_load_in_place(
    gateway: &mut Fieldspan,
    configuration: *const u8,
    len: usize,
    reason: *mut c_char,
    size: usize,
) -> bool {
    // SAFETY: the caller's promise.
    let outcome = gateway
        .core
        .load_in_place(unsafe { slice::from_raw_parts(configuration, len) });
    // SAFETY: the caller's promise.
    outcome
        .map_err(|error| unsafe { text::write(&error, reason, size) })
        .is_ok()
}

/// Powers every port on.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_start(gateway: &mut Fieldspan, now: u64) {
    let (core, io) = gateway.parts();
    core.start(Instant::from_micros(now), io);
}

#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_receive_can(
    gateway: &mut Fieldspan,
    now: u64,
    port: usize,
    frame: &CanFrame,
) {
    let (core, io) = gateway.parts();
    core.receive_can(Instant::from_micros(now), port, frame.as_core(), io);
}

/// Takes a whole Ethernet frame without its FCS.
///
/// # Safety
/// `frame` points to `len` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_receive_ethernet(
    gateway: &mut Fieldspan,
    now: u64,
    port: usize,
    frame: *const u8,
    len: usize,
) {
    let (core, io) = gateway.parts();
    // SAFETY: the caller's promise.
    let frame = unsafe { slice::from_raw_parts(frame, len) };
    core.receive_ethernet(Instant::from_micros(now), port, frame, io);
}

/// The controller that refused a frame can take frames again.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_can_ready(gateway: &mut Fieldspan, now: u64, port: usize) {
    let (core, io) = gateway.parts();
    core.can_ready(Instant::from_micros(now), port, io);
}

/// Acts on every deadline up to `now`.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_poll(gateway: &mut Fieldspan, now: u64) {
    let (core, io) = gateway.parts();
    core.poll(Instant::from_micros(now), io);
}

/// When `fieldspan_poll` is due. Any other call may move it.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_next_deadline(gateway: &Fieldspan) -> u64 {
    gateway.core.next_deadline().as_micros()
}

/// Begins an orderly end: every target gets its value on loss, and keeps it until the next load. Go on
/// driving the gateway until `fieldspan_is_shut_down`.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_shut_down(gateway: &mut Fieldspan, now: u64) {
    gateway.core.shut_down(Instant::from_micros(now));
}

/// Whether the values on loss have gone out, or a bus has not taken them in time.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_is_shut_down(gateway: &Fieldspan) -> bool {
    gateway.core.is_shut_down()
}

/// Reads a number from a port's dictionary as a client would. Returns 0 or an abort code.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_read(
    gateway: &Fieldspan,
    port: usize,
    index: u16,
    sub: u8,
    value: &mut u64,
) -> u32 {
    let number = gateway.core.read(port, Address::new(index, sub));
    code(number.map(|number| *value = number))
}

/// Writes a number to a port's dictionary as a client would. Returns 0 or an abort code.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_write(
    gateway: &mut Fieldspan,
    now: u64,
    port: usize,
    index: u16,
    sub: u8,
    value: u64,
) -> u32 {
    let (core, io) = gateway.parts();
    let address = Address::new(index, sub);
    code(core.write(Instant::from_micros(now), port, address, value, io))
}

/// Saves a port's writable entries at the indices `first` to `last`, as 1010h would. The flash follows.
/// Returns 0 or an abort code.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_save(
    gateway: &mut Fieldspan,
    port: usize,
    first: u16,
    last: u16,
) -> u32 {
    code(gateway.core.save(port, first..=last))
}

/// Puts an abort code into words, cut to fit.
///
/// # Safety
/// `text` has room for `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_abort_text(code: u32, text: *mut c_char, size: usize) {
    // SAFETY: the caller's promise.
    unsafe { text::write(&Abort(code), text, size) }
}

pub(crate) fn code(outcome: Result<(), Abort>) -> u32 {
    outcome.map_or_else(|abort| abort.0, |()| 0)
}
