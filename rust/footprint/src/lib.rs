//! One of the example devices with a main loop, to be measured and not run. Its board passes every
//! value through `black_box`, so the compiler keeps all that real frames could reach.

#![no_std]
#![cfg(target_os = "none")]

#[cfg(feature = "canopen_device")]
mod canopen;
#[cfg(feature = "powerlink_cn")]
mod powerlink;

use core::mem::MaybeUninit;

#[cfg(feature = "canopen_device")]
use canopen as program;
#[cfg(feature = "powerlink_cn")]
use powerlink as program;

/// A static, so that the linker's map shows its size.
static mut DEVICE: MaybeUninit<program::Device> = MaybeUninit::uninit();

/// # Safety
/// It is called once.
#[unsafe(no_mangle)]
unsafe extern "C" fn rust_main() {
    let device = &raw mut DEVICE;
    // SAFETY: nothing else refers to it.
    program::run(core::hint::black_box(unsafe { &mut *device }));
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    unsafe extern "C" {
        /// Nothing defines it, so a program that can panic does not link.
        safe fn fieldspan_panic() -> !;
    }
    fieldspan_panic()
}
