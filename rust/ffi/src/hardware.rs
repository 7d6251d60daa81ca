//! What a board tells the core about itself, and what its LEDs show.

use core::ffi::c_char;

use fieldspan_gateway::application::{self, Identity};
use fieldspan_od::Instant;

use crate::{Fieldspan, text};

/// The LEDs change only at multiples of this many milliseconds.
pub const FIELDSPAN_LED_TICK_MS: u32 = 50;
pub const FIELDSPAN_LED_STATUS: u8 = 1;
pub const FIELDSPAN_LED_ERROR: u8 = 2;

const _: () = assert!(FIELDSPAN_LED_TICK_MS == application::Pattern::TICK_MS);

/// The error state of a CAN controller.
#[derive(Clone, Copy)]
#[repr(u8)]
pub enum BusState {
    Active,
    Warning,
    Passive,
    Off,
}

/// Gives every port the board's identity (1018h), after loading and before `fieldspan_start`. A zero
/// leaves the configuration's value.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_set_identity(
    gateway: &mut Fieldspan,
    vendor: u32,
    product: u32,
    revision: u32,
    serial: u32,
) {
    gateway.core.set_identity(Identity {
        vendor,
        product,
        revision,
        serial,
    });
}

/// Gives a port a node ID from switches, after loading and before `fieldspan_start`. If it is refused,
/// the ID stays, and `reason` says why.
///
/// # Safety
/// `reason` has room for `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_set_node(
    gateway: &mut Fieldspan,
    port: usize,
    node: u8,
    reason: *mut c_char,
    size: usize,
) -> bool {
    let outcome = gateway.core.set_node(port, node);
    // SAFETY: the caller's promise.
    outcome
        .map_err(|error| unsafe { text::write(&error, reason, size) })
        .is_ok()
}

/// Tells a CAN port its controller's state. For bus-off, returns when to start the recovery; else
/// `FIELDSPAN_NEVER`.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_set_bus_state(
    gateway: &mut Fieldspan,
    now: u64,
    port: usize,
    state: BusState,
) -> u64 {
    let (core, io) = gateway.parts();
    let state = match state {
        BusState::Active => application::BusState::Active,
        BusState::Warning => application::BusState::Warning,
        BusState::Passive => application::BusState::Passive,
        BusState::Off => application::BusState::Off,
    };
    let recover_at = core.set_bus_state(Instant::from_micros(now), port, state, io);
    recover_at.unwrap_or(Instant::NEVER).as_micros()
}

/// Tells an Ethernet port whether its PHY has a link.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_set_link(gateway: &mut Fieldspan, now: u64, port: usize, is_up: bool) {
    let (core, io) = gateway.parts();
    core.set_link(Instant::from_micros(now), port, is_up, io);
}

/// The `FIELDSPAN_LED_` bits of a port's LEDs that are lit now.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_get_leds(gateway: &Fieldspan, now: u64, port: usize) -> u8 {
    let (leds, now) = (gateway.core.indicators(port), Instant::from_micros(now));
    (u8::from(leds.status.is_lit(now)) * FIELDSPAN_LED_STATUS)
        | (u8::from(leds.error.is_lit(now)) * FIELDSPAN_LED_ERROR)
}
