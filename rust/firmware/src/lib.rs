//! What makes the C API a Zephyr application: its entry point and its panic handler.

#![no_std]

#[cfg(target_arch = "arm")]
mod memory;

use core::panic::PanicInfo;

pub use fieldspan_ffi::*;

unsafe extern "C" {
    safe fn fieldspan_main();
    fn fieldspan_panic(file: *const u8, len: usize, line: u32) -> !;
}

/// zephyr-lang-rust's `main` calls this.
#[unsafe(no_mangle)]
extern "C" fn rust_main() {
    fieldspan_main();
}

#[panic_handler]
fn panic(info: &PanicInfo<'_>) -> ! {
    let (file, line) = info
        .location()
        .map_or(("", 0), |place| (place.file(), place.line()));
    // SAFETY: the pointer and the length are those of one string.
    unsafe { fieldspan_panic(file.as_ptr(), file.len(), line) }
}
