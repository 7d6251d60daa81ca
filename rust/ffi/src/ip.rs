//! A shell's IP stack on a POWERLINK port. docs/library.md gives the rules.

use core::slice;

use fieldspan_od::Instant;
use fieldspan_powerlink::sdo::udp;

use crate::Fieldspan;

/// The UDP port of SDO.
pub const FIELDSPAN_SDO_PORT: u16 = 3819;
const _: () = assert!(FIELDSPAN_SDO_PORT == udp::PORT);

/// The other end of a datagram.
#[repr(C)]
pub struct Peer {
    pub ip: [u8; 4],
    pub port: u16,
}

/// Says that the shell has an IP stack on this port, before `fieldspan_start`.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_enable_ip(gateway: &mut Fieldspan, port: usize) {
    gateway.core.enable_ip(port);
}

/// The shell holds `count` frames of its IP stack. `send_waiting` calls them off one by one.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_set_waiting_frames(
    gateway: &mut Fieldspan,
    now: u64,
    port: usize,
    count: u8,
) {
    let (core, io) = gateway.parts();
    core.set_waiting_frames(Instant::from_micros(now), port, count, io);
}

/// Takes the payload of a datagram that has come to `FIELDSPAN_SDO_PORT`.
///
/// # Safety
/// `payload` points to `len` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_receive_datagram(
    gateway: &mut Fieldspan,
    now: u64,
    port: usize,
    from: &Peer,
    payload: *const u8,
    len: usize,
) {
    let (core, io) = gateway.parts();
    let from = udp::Peer {
        ip: from.ip,
        port: from.port,
    };
    // SAFETY: the caller's promise.
    let payload = unsafe { slice::from_raw_parts(payload, len) };
    core.receive_datagram(Instant::from_micros(now), port, from, payload, io);
}
