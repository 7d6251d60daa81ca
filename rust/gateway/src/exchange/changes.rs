use fieldspan_od::Span;
use heapless::Vec;

use super::ALL_MEMORY;

const CAPACITY: usize = 64;

/// Process memory that the gateway has written, and that the port's stack has yet to hear of.
#[derive(Clone, Copy)]
pub(crate) struct Change {
    pub span: Span,
    pub port: u8,
    pub cause: Cause,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    Data,
    /// Send it even if the values are the same.
    Resend,
    Loss,
}

/// The changes of one step. They are handed on together, so that no PDO leaves half updated.
pub(crate) struct Changes(Vec<Change, CAPACITY>);

impl Changes {
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    #[inline(always)]
    pub fn push(&mut self, port: u8, span: Span, resend: bool) {
        let cause = if resend { Cause::Resend } else { Cause::Data };
        self.add(Change { span, port, cause });
    }

    pub fn push_loss(&mut self, port: u8, span: Span) {
        let cause = Cause::Loss;
        self.add(Change { span, port, cause });
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn add(&mut self, change: Change) {
        if self.0.push(change).is_err() {
            self.condense(change);
        }
    }

    /// Naming too much memory is harmless: a PDO whose values have not changed is not sent.
    #[cold]
    fn condense(&mut self, change: Change) {
        let (mut ports, mut resends) = (0u8, 0u8);
        for change in self.0.iter().chain([&change]) {
            ports |= 1 << change.port;
            resends |= u8::from(change.cause == Cause::Resend) << change.port;
        }
        self.0.clear();
        for port in (0..8).filter(|port| ports >> port & 1 != 0) {
            _ = self.0.push(Change {
                span: ALL_MEMORY,
                port,
                cause: if resends >> port & 1 != 0 {
                    Cause::Resend
                } else {
                    Cause::Data
                },
            });
        }
    }

    #[inline(always)]
    pub fn as_slice(&self) -> &[Change] {
        &self.0
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.0.clear();
    }
}
