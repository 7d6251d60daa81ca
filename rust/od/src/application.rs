use core::ops::RangeInclusive;

use crate::mapping::Run;
use crate::{Abort, Address, Dictionary, Direction, Instant, Pipe, Span};

/// How much of a dictionary returns to its power-on values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reset {
    Communication,
    Node,
}

impl Reset {
    pub const fn indices(self) -> RangeInclusive<u16> {
        match self {
            Self::Communication => 0x1000..=0x1FFF,
            Self::Node => 0x0000..=0xFFFF,
        }
    }
}

/// Whether another node's process data is valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    /// It runs as it should. What it has sent from `since` on is fresh.
    Good {
        since: Instant,
    },
    Lost,
}

/// What a protocol stack needs from the device that it is a part of.
pub trait Application {
    type Dictionary: Dictionary;

    fn dictionary(&self) -> &Self::Dictionary;

    fn dictionary_mut(&mut self) -> &mut Self::Dictionary;

    /// Returns the dictionary to its power-on values.
    fn restore(&mut self, reset: Reset);

    /// Does a short part of what [`Self::restore`] has left undone. False once nothing is left.
    fn restore_further(&mut self) -> bool {
        false
    }

    /// Whether a client on the node's own network may write this writable entry. It is asked without
    /// a value at each turn of the transfer, and once more with a number before that takes effect.
    fn check_write(&self, _address: Address, _value: Option<u64>) -> Result<(), Abort> {
        Ok(())
    }

    /// A client writes a number that the stack has no rule for. Rights and limits are checked.
    fn write_parameter(&mut self, address: Address, value: u64) -> Result<(), Abort> {
        self.dictionary_mut().set(address, value)
    }

    /// Whether the device answers this transfer itself, later and in steps. It is asked at each turn
    /// of the transfer, once the entry and the client's right to it are checked. After `true` the
    /// stack leaves the pipe alone: the device gets it from the stack's `transfer`, works on it as
    /// its responder, and calls the stack's `resume`.
    fn defers(&mut self, _address: Address, _direction: Direction) -> bool {
        false
    }

    /// A transfer that [`Self::defers`] has taken is over, perhaps because its client has left.
    fn deferred_ended(&mut self) {}

    /// The length of the program image that is kept for another node.
    fn program_len(&self, _node: u8) -> Option<u32> {
        None
    }

    /// Pushes what is at hand of that image, from [`Pipe::produced`] on, and ends or aborts the pipe
    /// when the time comes. The device calls the stack's `resume` when it has more.
    fn read_program(&mut self, _node: u8, pipe: &mut Pipe) {
        pipe.abort(Abort::NO_DATA);
    }

    /// A valid POWERLINK PDO has come. It may be long, and mostly repeats the last one.
    fn receive_pdo(&mut self, runs: &[Run], payload: &[u8]) {
        for run in runs {
            run.unpack(payload, self.dictionary_mut().memory_mut());
        }
        runs.iter().for_each(|run| self.received(run.span()));
    }

    /// A PDO or a client has written this process memory, perhaps with the same values as before.
    fn received(&mut self, _span: Span) {}

    /// The PDO that writes this process memory is overdue.
    fn expired(&mut self, _span: Span) {}

    /// Process data from the bus starts or stops being valid as a whole.
    fn set_operational(&mut self, _operational: bool) {}

    /// A supervised node has become good or has been lost. A loss may be reported repeatedly.
    fn set_health(&mut self, _node: u8, _health: Health) {}

    /// A configured node has been told to start. Its data counts from `now` on, but it has yet to
    /// show that it runs.
    fn set_started(&mut self, node: u8, now: Instant) {
        self.set_health(node, Health::Good { since: now });
    }

    /// Whether a node of this network is good or started, whoever has found that out.
    fn is_good(&self, _node: u8) -> bool {
        true
    }

    /// False while [`Self::is_complete`] may say no.
    fn has_all_values(&self) -> bool {
        true
    }

    /// False while a frame with these runs would carry a value that no source has given.
    fn is_complete(&self, _runs: &[Run]) -> bool {
        true
    }

    /// Puts the values on loss into a payload that was packed from these runs. False if it has none.
    fn put_values_on_loss(&self, _runs: &[Run], _payload: &mut [u8]) -> bool {
        false
    }
}
