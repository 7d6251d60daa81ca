//! The application interface: process images, commands and diagnosis. A `uint32_t` result is 0 or an
//! abort code.

use core::slice;

use fieldspan_canopen::NmtCommand;
use fieldspan_gateway::application::Target;
use fieldspan_od::capacity::IMAGE_BYTES;
use fieldspan_od::{Abort, Address, DataType, Duration, Instant};

use crate::{Fieldspan, code};

pub const FIELDSPAN_NMT_START: u8 = 0x01;
pub const FIELDSPAN_NMT_STOP: u8 = 0x02;
pub const FIELDSPAN_NMT_ENTER_PRE_OPERATIONAL: u8 = 0x80;
pub const FIELDSPAN_NMT_RESET_NODE: u8 = 0x81;
pub const FIELDSPAN_NMT_RESET_COMMUNICATION: u8 = 0x82;

/// An entry of a node.
#[repr(C)]
pub struct Entry {
    pub port: usize,
    /// 0, or the port's own ID, for the gateway itself.
    pub node: u8,
    pub index: u16,
    pub sub: u8,
}

impl Entry {
    fn target(&self) -> Target {
        let (port, node, address) = (self.port, self.node, Address::new(self.index, self.sub));
        Target {
            port,
            node,
            address,
        }
    }
}

/// What a port knows of a node on its network. Only `is_good` applies to POWERLINK.
#[derive(Default)]
#[repr(C)]
pub struct NodeStatus {
    /// Its process data can be trusted.
    pub is_good: bool,
    /// As in its heartbeat; 0 if it is lost or not supervised.
    pub state: u8,
    pub is_managed: bool,
    /// As in 2402h.
    pub boot_step: u8,
    /// CiA 302's letter, or 0. The rest says which entry has failed, and how.
    pub boot_status: u8,
    pub sub: u8,
    pub index: u16,
    pub expected: u32,
    pub actual: u32,
    pub abort: u32,
}

#[repr(C)]
pub struct Emergency {
    pub port: u8,
    pub node: u8,
    /// 0 says that an error has gone.
    pub code: u16,
    pub error_register: u8,
    pub info: [u8; 5],
}

/// # Safety
/// `into` has room for `len` bytes.
unsafe fn copy_out(image: &[u8], offset: usize, into: *mut u8, len: usize) -> u32 {
    let image = image.get(..IMAGE_BYTES).ok_or(Abort::NO_DICTIONARY);
    let bytes = image.and_then(|image| {
        image
            .get(offset..offset.saturating_add(len))
            .ok_or(Abort::TOO_LONG)
    });
    // SAFETY: the caller's promise.
    code(bytes.map(|bytes| unsafe { into.copy_from_nonoverlapping(bytes.as_ptr(), len) }))
}

/// Copies from the image that a port has received. No PDO in it is torn.
///
/// # Safety
/// `into` has room for `len` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_read_outputs(
    gateway: &Fieldspan,
    port: usize,
    offset: usize,
    into: *mut u8,
    len: usize,
) -> u32 {
    // SAFETY: the caller's promise.
    unsafe { copy_out(gateway.core.output_variables(port), offset, into, len) }
}

/// Copies from the image that a port sends.
///
/// # Safety
/// `into` has room for `len` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_read_inputs(
    gateway: &Fieldspan,
    port: usize,
    offset: usize,
    into: *mut u8,
    len: usize,
) -> u32 {
    // SAFETY: the caller's promise.
    unsafe { copy_out(gateway.core.input_variables(port), offset, into, len) }
}

/// Changes the image that a port sends. A PDO leaves with all of its new bytes at once.
///
/// # Safety
/// `bytes` points to `len` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_write_inputs(
    gateway: &mut Fieldspan,
    now: u64,
    port: usize,
    offset: usize,
    bytes: *const u8,
    len: usize,
) -> u32 {
    let (core, io) = gateway.parts();
    // SAFETY: the caller's promise.
    let bytes = unsafe { slice::from_raw_parts(bytes, len) };
    code(core.write_inputs(Instant::from_micros(now), port, offset, bytes, io))
}

/// Starts to read an entry. `fieldspan_take_data` yields its bytes.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_request_read(gateway: &mut Fieldspan, entry: &Entry) -> u32 {
    code(gateway.core.request_read(entry.target()))
}

/// Starts to write `len` bytes, which `fieldspan_give_data` supplies. `data_type` is the type's index
/// for an FD node, or 0.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_request_write(
    gateway: &mut Fieldspan,
    entry: &Entry,
    len: u32,
    data_type: u8,
) -> u32 {
    let data_type = (data_type != 0).then_some(DataType(data_type.into()));
    code(
        gateway
            .core
            .request_long_write(entry.target(), len, data_type),
    )
}

/// Takes as much of a write's data as there is room for, at first 64 bytes, and returns how much.
///
/// # Safety
/// `bytes` points to `len` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_give_data(
    gateway: &mut Fieldspan,
    bytes: *const u8,
    len: usize,
) -> usize {
    // SAFETY: the caller's promise.
    gateway
        .core
        .give_data(unsafe { slice::from_raw_parts(bytes, len) })
}

/// Hands out what has come of a read's data, and returns how much that was.
///
/// # Safety
/// `into` points to `len` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fieldspan_take_data(
    gateway: &mut Fieldspan,
    into: *mut u8,
    len: usize,
) -> usize {
    // SAFETY: the caller's promise.
    gateway
        .core
        .take_data(unsafe { slice::from_raw_parts_mut(into, len) })
}

/// Whether the last command has ended. If so, `abort` is 0 or says why it failed.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_confirmation(gateway: &Fieldspan, abort: &mut u32) -> bool {
    gateway
        .core
        .confirmation()
        .map(|outcome| *abort = code(outcome))
        .is_some()
}

/// Aborts the command, if one is under way. Its confirmation follows.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_cancel_command(gateway: &mut Fieldspan) {
    gateway.core.cancel_command();
}

/// How long a CANopen node may take for each answer. 0 means 1000 ms.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_set_command_timeout(gateway: &mut Fieldspan, millis: u32) {
    gateway
        .core
        .set_command_timeout(Duration::from_millis(millis.into()));
}

/// Gives a `FIELDSPAN_NMT_` command to a CANopen port itself, or as its network's manager to another
/// node, or with node 0 to all others.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_command_node(
    gateway: &mut Fieldspan,
    now: u64,
    port: usize,
    node: u8,
    command: u8,
) -> u32 {
    let (core, io) = gateway.parts();
    let command = NmtCommand::from_byte(command).ok_or(Abort::BAD_VALUE);
    code(
        command.and_then(|command| {
            core.command_node(Instant::from_micros(now), port, node, command, io)
        }),
    )
}

#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_get_node(
    gateway: &Fieldspan,
    port: usize,
    node: u8,
    out: &mut NodeStatus,
) {
    let is_good = gateway.core.is_good(port, node);
    let unknown = NodeStatus {
        is_good,
        ..NodeStatus::default()
    };
    *out = gateway
        .core
        .node_status(port, node)
        .map_or(unknown, |status| NodeStatus {
            is_good,
            state: status.state.map_or(0, |state| state as u8),
            is_managed: status.step.is_some(),
            boot_step: status.step.map_or(0, |step| step as u8),
            boot_status: status.boot.letter,
            sub: status.boot.address.sub,
            index: status.boot.address.index,
            expected: status.boot.expected,
            actual: status.boot.actual().unwrap_or(0),
            abort: code(status.boot.actual().map(drop)),
        });
}

/// Takes the oldest of the last eight emergencies from other nodes; false if there is none. The
/// error counts are in object 2700h.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_take_emergency(gateway: &mut Fieldspan, out: &mut Emergency) -> bool {
    let Some(taken) = gateway.core.take_emergency() else {
        return false;
    };
    *out = Emergency {
        port: taken.port,
        node: taken.node,
        code: taken.emergency.code,
        error_register: taken.emergency.register,
        info: taken.emergency.info,
    };
    true
}

/// Whether the stored configuration could not run, so that all outputs are off.
#[unsafe(no_mangle)]
pub extern "C" fn fieldspan_is_in_safe_mode(gateway: &Fieldspan) -> bool {
    gateway.core.is_in_safe_mode()
}
