//! The ports' part in an exit: every target gets its value on loss.

use fieldspan_canopen::Node;
use fieldspan_od::{Dictionary, Duration, PortSet};
use fieldspan_powerlink::objects::{CYCLE_LENGTH, MULTIPLEXED_CYCLES};

use super::{Context, Ports};

/// On POWERLINK the values go out so often, in case a frame is lost.
const ROUNDS: u64 = 3;

impl Ports {
    /// Keeps every target at its value on loss. Returns how long the POWERLINK ports take to send them.
    pub fn halt(&mut self, cx: &mut Context<'_>) -> Duration {
        self.set_halted(u8::MAX, cx);
        let mut longest = 0;
        for port in PortSet::ALL {
            let on_can = self.with_can(port, cx, |node, host| {
                node.send_values_on_loss(host.now(), host)
            });
            if on_can.is_none() && self.is_operational(port) {
                let dictionary = self.dictionary(port);
                let [cycle, round] = [CYCLE_LENGTH, MULTIPLEXED_CYCLES]
                    .map(|it| u64::from(dictionary.parameter(it.index, it.sub)));
                longest = longest.max(ROUNDS * cycle * round.max(1));
            }
        }
        Duration::from_micros(longest)
    }

    pub fn owes_values_on_loss(&self) -> bool {
        (self.all().filter_map(|port| self.can(port))).any(Node::owes_values_on_loss)
    }

    /// The targets follow their sources again.
    pub fn end_halt(&mut self, cx: &mut Context<'_>) {
        self.set_halted(0, cx);
        for port in PortSet::ALL {
            self.with_can(port, cx, |node, _| node.await_first_values());
        }
    }

    fn set_halted(&mut self, ports: u8, cx: &mut Context<'_>) {
        let core = &mut self.core;
        core.shared.exchange.halt(ports, &mut core.dictionaries);
        core.shared.time_falls();
        self.settle(cx);
    }
}
