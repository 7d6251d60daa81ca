//! The ASCII gateway of CiA 309-3, for a shell command. It takes no flash or RAM unless it is called.

use core::ffi::{CStr, c_char};

use fieldspan_gateway::ascii::Console;
use fieldspan_od::Instant;

use crate::{Fieldspan, text};

/// Room for the longest answer and its NUL.
pub const FIELDSPAN_ASCII_ANSWER_SIZE: usize = 144;

fn with_console<T>(
    gateway: &mut Fieldspan,
    work: impl FnOnce(&mut Console, &mut Fieldspan) -> T,
) -> T {
    static mut CONSOLE: Console = Console::new();
    let console = &raw mut CONSOLE;
    // SAFETY: there is one gateway, and the caller holds it exclusively for as long as this runs.
    work(unsafe { &mut *console }, gateway)
}

/// Starts on a request such as `[1] 5 r 0x1018 1 u32`. Returns false for an empty line or a comment,
/// which gets no answer. A transfer that has not been answered yet is cancelled.
///
/// # Safety
/// `line` ends with a NUL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_ascii_submit(
    gateway: &mut Fieldspan,
    now: u64,
    line: *const c_char,
) -> bool {
    // SAFETY: the caller's promise.
    let line = unsafe { CStr::from_ptr(line) }.to_bytes();
    with_console(gateway, |console, gateway| {
        let (core, io) = gateway.parts();
        console.submit(core, Instant::from_micros(now), line, io)
    })
}

/// Writes the answer, without a line end, or returns false while there is none. Call it every few
/// milliseconds until then. Both calls may move the gateway's deadline.
///
/// # Safety
/// `answer` has room for `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_ascii_answer(
    gateway: &mut Fieldspan,
    answer: *mut c_char,
    size: usize,
) -> bool {
    with_console(gateway, |console, gateway| {
        let ready = console.answer(&mut gateway.core);
        // SAFETY: the caller's promise.
        ready
            .inspect(|it| unsafe { text::write(it, answer, size) })
            .is_some()
    })
}
