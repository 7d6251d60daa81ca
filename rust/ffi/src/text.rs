//! Writing messages into a C caller's buffer.

use core::ffi::c_char;
use core::fmt::{self, Display, Write};

/// Writes `message` and a NUL, cut to fit.
///
/// # Safety
/// `text` points to `size` bytes that may be written.
pub(crate) unsafe fn write(message: &dyn Display, text: *mut c_char, size: usize) {
    let Some(room) = size.checked_sub(1) else {
        return;
    };
    let mut cursor = Cursor { next: text, room };
    _ = write!(cursor, "{message}");
    // SAFETY: the cursor stops one byte before the end.
    unsafe { cursor.next.write(0) };
}

struct Cursor {
    next: *mut c_char,
    room: usize,
}

impl Write for Cursor {
    fn write_str(&mut self, part: &str) -> fmt::Result {
        let len = part.len().min(self.room);
        // SAFETY: `room` bytes from `next` on belong to the buffer.
        unsafe {
            self.next.copy_from(part.as_ptr().cast(), len);
            self.next = self.next.add(len);
        }
        self.room -= len;
        Ok(())
    }
}
