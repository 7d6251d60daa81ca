//! What a router needs of the node on each of its ports.

use fieldspan_od::{Instant, Pipe};

use super::Node;
use super::parameters::Parameters;
use crate::{Emergency, Host};

impl Node {
    /// Answers a transfer that has come by another way than this node's servers. A reset that is under
    /// way is finished first.
    pub fn serve(&mut self, now: Instant, pipe: &mut Pipe, host: &mut impl Host) {
        let services = &mut self.services;
        services.finish_reset(now, host);
        fieldspan_od::serve_routed(
            pipe,
            &mut Parameters {
                now,
                services,
                host,
            },
        );
        self.flush(now, host);
    }

    /// Whether the node waits for its controller, so that others should too.
    pub fn is_blocked(&self) -> bool {
        self.services.shared.blocked
    }

    /// Sends an EMCY about something that does not last.
    pub fn announce_error(&mut self, now: Instant, error: Emergency, host: &mut impl Host) {
        self.services.shared.announce(error.code, error.info, host);
        self.flush(now, host);
    }

    /// As [`Self::resolve_error`], but the message has the error's own five bytes.
    pub fn withdraw_error(&mut self, now: Instant, error: Emergency, host: &mut impl Host) {
        self.services.shared.withdraw(error.code, error.info, host);
        self.flush(now, host);
    }
}
