//! What a shell must know of each port, and tell it.

use core::ffi::{CStr, c_char};
use core::fmt::Display;

use fieldspan_gateway::config::board;

use crate::{Fieldspan, text};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Protocol {
    Canopen,
    CanopenFd,
    Powerlink,
}

#[repr(C)]
pub struct Port {
    /// The network's name, cut to fit.
    pub name: [c_char; 24],
    pub protocol: Protocol,
    pub network: u8,
    pub node: u8,
    /// Bit/s; 0 on POWERLINK.
    pub bitrate: u32,
    /// Bit/s in the data phase of CAN FD, else 0.
    pub data_bitrate: u32,
}

/// Describes a port. They count from 0 in the order of the configuration; false beyond the last.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_get_port(gateway: &Fieldspan, port: usize, out: &mut Port) -> bool {
    let Some(settings) = gateway.core.port(port) else {
        return false;
    };
    *out = Port {
        name: [0; 24],
        protocol: match settings.protocol {
            fieldspan_gateway::Protocol::Canopen => Protocol::Canopen,
            fieldspan_gateway::Protocol::CanopenFd => Protocol::CanopenFd,
            fieldspan_gateway::Protocol::Powerlink => Protocol::Powerlink,
        },
        network: settings.network,
        node: settings.node,
        bitrate: settings.bitrate,
        data_bitrate: settings.data_bitrate,
    };
    // SAFETY: the pointer and the length are those of one array.
    unsafe { text::write(&settings.name, out.name.as_mut_ptr(), out.name.len()) };
    true
}

/// Gives an Ethernet port its address, before `fieldspan_start`.
///
/// # Safety
/// `mac` points to six bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_set_mac(gateway: &mut Fieldspan, port: usize, mac: *const u8) {
    // SAFETY: the caller's promise.
    let mac = unsafe { mac.cast::<[u8; 6]>().read() };
    gateway.core.set_mac(port, mac);
}

/// Finds a port's number among a board's connectors of its kind. `board` has a letter for each
/// connector: `c` for classic CAN, `f` for CAN FD, `e` for Ethernet. If the board has none for this
/// port, returns false and says so in `reason`.
///
/// # Safety
/// `board` ends with a NUL, and `reason` has room for `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_get_connector(
    gateway: &Fieldspan,
    port: usize,
    board: *const c_char,
    connector: &mut usize,
    reason: *mut c_char,
    size: usize,
) -> bool {
    // SAFETY: the caller's promise.
    let board = unsafe { CStr::from_ptr(board) };
    let ports = (0..).map_while(|port| gateway.core.port(port));
    let place = board::assign(board.to_bytes(), ports).nth(port);
    let missing: &dyn Display = match &place {
        Some(Ok(number)) => {
            *connector = *number;
            return true;
        }
        Some(Err(missing)) => missing,
        None => &"there is no such port",
    };
    // SAFETY: the caller's promise.
    unsafe { text::write(missing, reason, size) };
    false
}
