//! This node's errors: the register (1001h), the history (1003h, or 1031h and 1032h in FD) and the EMCY producer.

use fieldspan_od::{Abort, Dictionary, Duration, Instant};
use heapless::{Deque, Vec};

use crate::shared::{Shared, timer, work};
use crate::{Emergency, Event, FdOrder, Host, TimeOfDay, cob_id, objects};

pub const HISTORY: usize = 8;
pub const ACTIVE: usize = 16;
const QUEUE: usize = 8;
/// The document that defines the codes of a CANopen FD node's own errors.
const CIA_1301: u16 = 1301;

struct Active {
    code: u16,
    register: u8,
    /// One code may stand for several nodes or PDOs.
    count: u16,
}

#[repr(C)] // Small fields first, for short instructions.
pub(crate) struct Errors {
    inhibited: bool,
    /// Newest first.
    history: Vec<[u8; 4], HISTORY>,
    unsent: Deque<Emergency, QUEUE>,
    active: Vec<Active, ACTIVE>,
}

impl Errors {
    pub const fn new() -> Self {
        Self {
            active: Vec::new(),
            history: Vec::new(),
            unsent: Deque::new(),
            inhibited: false,
        }
    }

    pub fn clear(&mut self) {
        *self = Self::new();
    }

    pub fn register(&self) -> u8 {
        self.active
            .iter()
            .fold(0, |bits, error| bits | error.register | Emergency::GENERIC)
    }

    /// An entry of 1003h.
    pub fn history(&self, sub: u8) -> Result<u32, Abort> {
        match usize::from(sub).checked_sub(1) {
            None => Ok(self.history.len() as u32),
            Some(position) => self
                .history
                .get(position)
                .map(|&entry| u32::from_le_bytes(entry))
                .ok_or(Abort::NO_DATA),
        }
    }

    pub fn history_bytes(&self) -> &[u8] {
        self.history.as_flattened()
    }

    /// An entry of 1032h: the code, with the bits of the register that it sets above it.
    pub fn active(&self, sub: u8) -> Result<u32, Abort> {
        let Some(position) = usize::from(sub).checked_sub(1) else {
            return Ok(self.active.len() as u32);
        };
        let error = self.active.get(position).ok_or(Abort::NO_DATA)?;
        Ok(u32::from(error.register | Emergency::GENERIC) << 16 | u32::from(error.code))
    }

    pub fn forget_history(&mut self) {
        self.history.clear();
    }
}

impl Shared {
    /// Raises or clears a communication error. `subject` is the node or PDO that it concerns.
    pub fn set_fault(&mut self, code: u16, subject: u16, present: bool, host: &mut impl Host) {
        let [low, high] = subject.to_le_bytes();
        if present {
            let info = [low, high, 0, 0, 0];
            self.raise(
                Emergency {
                    code,
                    register: Emergency::COMMUNICATION,
                    info,
                },
                host,
            );
        } else {
            self.resolve(code, [low, high], host);
        }
    }

    pub fn raise(&mut self, error: Emergency, host: &mut impl Host) {
        let Errors {
            active, history, ..
        } = &mut self.errors;
        match active.iter_mut().find(|other| other.code == error.code) {
            Some(other) => other.count = other.count.saturating_add(1),
            // With the list full, the error is still sent and kept in the history.
            None => {
                _ = active.push(Active {
                    code: error.code,
                    register: error.register,
                    count: 1,
                })
            }
        }
        history.truncate(HISTORY - 1);
        let ([low, high], [a, b, ..]) = (error.code.to_le_bytes(), error.info);
        _ = history.insert(0, [low, high, a, b]);
        self.announce(error.code, error.info, host);
    }

    /// Takes back one [`Self::raise`]. The message names the code that has gone.
    pub fn resolve(&mut self, code: u16, [a, b]: [u8; 2], host: &mut impl Host) {
        let [low, high] = code.to_le_bytes();
        self.withdraw(code, [a, b, low, high, 0], host);
    }

    pub fn withdraw(&mut self, code: u16, info: [u8; 5], host: &mut impl Host) {
        let Some(error) = self
            .errors
            .active
            .iter_mut()
            .find(|error| error.code == code)
        else {
            return;
        };
        error.count -= 1;
        self.errors.active.retain(|error| error.count > 0);
        self.announce(0, info, host);
    }

    pub fn announce(&mut self, code: u16, info: [u8; 5], host: &mut impl Host) {
        let emergency = Emergency {
            code,
            register: self.errors.register(),
            info,
        };
        // The newest message carries the current register, so the oldest gives way.
        if self.errors.unsent.is_full() {
            self.errors.unsent.pop_front();
        }
        _ = self.errors.unsent.push_back(emergency);
        self.work |= work::EMCY;
        host.notify(Event::Error(emergency));
    }

    pub fn end_emcy_inhibit(&mut self) {
        self.errors.inhibited = false;
        self.work |= work::EMCY;
    }

    /// Messages raised while the node is stopped wait until it may speak again.
    pub fn send_emergencies(
        &mut self,
        now: Instant,
        time: Option<TimeOfDay>,
        host: &mut impl Host,
    ) {
        let dictionary = host.dictionary();
        let predefined = u64::from(cob_id::EMCY) + u64::from(self.id);
        let id = dictionary.get(objects::EMCY_ID, 0).unwrap_or(predefined) as u32;
        let inhibit =
            Duration::from_micros(100 * u64::from(dictionary.parameter(objects::EMCY_INHIBIT, 0)));
        let order = self.is_fd().then(|| FdOrder::of(dictionary));
        if !cob_id::is_valid(id) {
            self.errors.unsent.clear();
        }
        while self.state.communicates()
            && !self.errors.inhibited
            && let Some(&emergency) = self.errors.unsent.front()
        {
            let payload: &[u8] = match order {
                Some(order) => &emergency.to_fd_bytes(CIA_1301, time.unwrap_or_default(), order),
                None => &emergency.to_bytes(),
            };
            if !self.send(cob_id::can_id(id), payload, host) {
                return;
            }
            self.errors.unsent.pop_front();
            if !inhibit.is_zero() {
                self.errors.inhibited = true;
                self.timers.set(timer::EMCY_INHIBIT, now + inhibit);
            }
        }
        self.done(work::EMCY);
    }
}
