//! The copies and fills that the compiler calls on ARM. Its own take over 4 KiB, and the C library's
//! move a byte at a time.

const WORD: usize = size_of::<u32>();

/// Keeps the compiler from turning a loop back into a call of the function that it is in.
#[inline(always)]
fn keep_loop() {
    // SAFETY: no instruction.
    unsafe { core::arch::asm!("", options(nostack, preserves_flags)) }
}

/// # Safety
/// Both point to a `T` at `at`, with any alignment.
#[inline(always)]
unsafe fn step<T>(to: *mut u8, from: *const u8, at: usize) {
    // SAFETY: the caller's promise.
    unsafe {
        let value = from.add(at).cast::<T>().read_unaligned();
        to.add(at).cast::<T>().write_unaligned(value);
    }
    keep_loop();
}

/// # Safety
/// Both point to `len` bytes. If those overlap, `to` is the lower.
#[inline(never)]
unsafe fn copy_upwards(mut to: *mut u8, mut from: *const u8, mut len: usize) {
    // SAFETY: each step stays within the `len` bytes that are left.
    unsafe {
        while len >= 4 * WORD {
            step::<u32>(to, from, 0);
            step::<u32>(to, from, WORD);
            step::<u32>(to, from, 2 * WORD);
            step::<u32>(to, from, 3 * WORD);
            (to, from, len) = (to.add(4 * WORD), from.add(4 * WORD), len - 4 * WORD);
        }
        while len >= WORD {
            step::<u32>(to, from, 0);
            (to, from, len) = (to.add(WORD), from.add(WORD), len - WORD);
        }
        for at in 0..len {
            step::<u8>(to, from, at);
        }
    }
}

/// # Safety
/// Both point to `len` bytes.
#[inline(never)]
unsafe fn copy(to: *mut u8, from: *const u8, mut len: usize) {
    // SAFETY: each step stays within the `len` bytes that are left.
    unsafe {
        if to.addr().wrapping_sub(from.addr()) >= len {
            return copy_upwards(to, from, len);
        }
        // Inserting into a table moves many aligned words, which have instructions for several.
        if (to.addr() | from.addr() | len).is_multiple_of(WORD) {
            let (mut to, mut from) = (to.add(len).cast::<u32>(), from.add(len).cast::<u32>());
            while len >= 4 * WORD {
                (to, from, len) = (to.sub(4), from.sub(4), len - 4 * WORD);
                [*to, *to.add(1), *to.add(2), *to.add(3)] =
                    [*from, *from.add(1), *from.add(2), *from.add(3)];
                keep_loop();
            }
        }
        while len >= WORD {
            len -= WORD;
            step::<u32>(to, from, len);
        }
        while len > 0 {
            len -= 1;
            step::<u8>(to, from, len);
        }
    }
}

/// # Safety
/// `to` points to `len` bytes.
#[inline(never)]
unsafe fn fill(to: *mut u8, mut len: usize, byte: u8) {
    let word = u32::from_ne_bytes([byte; WORD]);
    // SAFETY: each step stays within the `len` bytes that are left.
    unsafe {
        while len >= 4 * WORD {
            len -= 4 * WORD;
            let words = to.add(len).cast::<u32>();
            words.write_unaligned(word);
            words.add(1).write_unaligned(word);
            keep_loop();
            words.add(2).write_unaligned(word);
            words.add(3).write_unaligned(word);
            keep_loop();
        }
        while len >= WORD {
            len -= WORD;
            to.add(len).cast::<u32>().write_unaligned(word);
            keep_loop();
        }
        while len > 0 {
            len -= 1;
            to.add(len).write(byte);
            keep_loop();
        }
    }
}

/// The run-time ABI has each function three times, for alignments of 1, 4 and 8.
macro_rules! export {
    ([$($name:ident),*] $parameters:tt => $call:expr) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name $parameters {
            // SAFETY: the ABI makes the caller promise the same.
            unsafe { $call }
        }
    )*};
}

export!([__aeabi_memcpy, __aeabi_memcpy4, __aeabi_memcpy8]
    (to: *mut u8, from: *const u8, len: usize) => copy_upwards(to, from, len));
export!([__aeabi_memmove, __aeabi_memmove4, __aeabi_memmove8]
    (to: *mut u8, from: *const u8, len: usize) => copy(to, from, len));
export!([__aeabi_memset, __aeabi_memset4, __aeabi_memset8]
    (to: *mut u8, len: usize, byte: i32) => fill(to, len, byte as u8));
export!([__aeabi_memclr, __aeabi_memclr4, __aeabi_memclr8]
    (to: *mut u8, len: usize) => fill(to, len, 0));
