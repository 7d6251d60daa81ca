//! Events, which C copies at once and puts into words when it has the time.

use core::ffi::c_char;
use core::fmt::Display;
use core::mem::MaybeUninit;

use fieldspan_gateway::Finding;

use crate::text;

/// Something worth a line in a log. It may be copied, kept, and read from any thread.
#[repr(C)]
pub struct Event {
    opaque: MaybeUninit<[u64; 6]>,
}

/// C has one callback for both.
#[derive(Clone, Copy)]
pub(crate) enum CoreEvent {
    Event(fieldspan_gateway::Event),
    Finding(Finding),
}

const _: () = assert!(
    size_of::<CoreEvent>() <= size_of::<Event>() && align_of::<CoreEvent>() <= align_of::<Event>()
);

impl Event {
    pub(crate) fn new(event: CoreEvent) -> Self {
        let mut opaque = MaybeUninit::<[u64; 6]>::uninit();
        // SAFETY: it fits and is aligned, as asserted above.
        unsafe { opaque.as_mut_ptr().cast::<CoreEvent>().write(event) };
        Self { opaque }
    }

    pub(crate) fn as_core(&self) -> &CoreEvent {
        // SAFETY: only `new` makes an event, and what it wrote is `Copy` and borrows nothing.
        unsafe { &*self.opaque.as_ptr().cast() }
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_event_is_fault(event: &Event) -> bool {
    match event.as_core() {
        CoreEvent::Event(event) => event.is_fault(),
        CoreEvent::Finding(finding) => finding.is_fault(),
    }
}

/// Puts an event into words, cut to fit.
///
/// # Safety
/// `text` has room for `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_event_text(event: &Event, text: *mut c_char, size: usize) {
    let words: &dyn Display = match event.as_core() {
        CoreEvent::Event(event) => event,
        CoreEvent::Finding(finding) => finding,
    };
    // SAFETY: the caller's promise.
    unsafe { text::write(words, text, size) }
}
