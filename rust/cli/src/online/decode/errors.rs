//! Error codes in plain words.

use fieldspan_gateway::routing::{Change, RemoteError};

/// The narrower ranges come first. Each is a code, and the number of its last hex digits that vary.
#[rustfmt::skip]
const EMERGENCIES: &[(u16, u32, &str)] = &[
    (0x8110, 0, "CAN frames were lost"),
    (0x8120, 0, "the CAN controller is error-passive: check cable, termination and bit rate"),
    (0x8130, 0, "a heartbeat or guarding message did not come in time"),
    (0x8140, 0, "the node is back from bus-off"),
    (0x8150, 0, "two nodes send the same CAN-ID"),
    (0x8210, 0, "a PDO was shorter than its mapping"),
    (0x8220, 0, "a PDO was longer than its mapping"),
    (0x8240, 0, "a SYNC had the wrong length"),
    (0x8250, 0, "an RPDO did not come in time"),
    (0x2100, 2, "current at the input"),
    (0x2200, 2, "current inside the device"),
    (0x2300, 2, "current at the output"),
    (0x3100, 2, "mains voltage"),
    (0x3200, 2, "voltage inside the device"),
    (0x3300, 2, "output voltage"),
    (0x4100, 2, "ambient temperature"),
    (0x4200, 2, "device temperature"),
    (0x6300, 2, "a fault in the device's parameters"),
    (0x8100, 2, "a communication fault"),
    (0x8200, 2, "a protocol fault"),
    (0xFF00, 2, "a fault that the device's manual explains"),
    (0x1000, 3, "a general fault"),
    (0x2000, 3, "a current fault"),
    (0x3000, 3, "a voltage fault"),
    (0x4000, 3, "a temperature fault"),
    (0x5000, 3, "a hardware fault"),
    (0x6000, 3, "a software fault"),
    (0x7000, 3, "a fault in an added module"),
    (0x8000, 3, "a monitored value is out of bounds"),
    (0x9000, 3, "an external fault"),
    (0xF000, 3, "a fault in an added function"),
];

pub fn emergency(code: u16) -> &'static str {
    let fits =
        |&&(first, digits, _): &&(u16, u32, &str)| code >> (4 * digits) == first >> (4 * digits);
    EMERGENCIES
        .iter()
        .find(fits)
        .map_or("an unlisted fault", |it| it.2)
}

pub fn powerlink(code: u16) -> &'static str {
    use fieldspan_powerlink::errors::code::*;
    match code {
        SECOND_MANAGER => "there is a second MN",
        CYCLE_OVERRUN => "the cycle took too long",
        LOST_PREQ => "PReqs were lost",
        LOST_PRES => "PRes frames were lost",
        LOST_SOA => "SoAs were lost",
        LOST_SOC => "SoCs were lost",
        LOST_STATUS => "StatusResponses were lost",
        DEVICE_TYPE => "a node has the wrong device type",
        CONFIGURATION => "a node's configuration failed",
        BOOT_STEP_2 => "a node did not become ready",
        WRONG_STATE => "a node is in the wrong state",
        0x8000..0x9000 => "a communication fault",
        _ => emergency(code),
    }
}

/// An error that a gateway forwards, and whether it is one still.
pub fn remote(
    (
        RemoteError {
            network,
            node,
            code,
            ..
        },
        change,
    ): (RemoteError, Change),
) -> (String, bool) {
    let verb = if change == Change::Gone {
        "no longer has"
    } else {
        "has"
    };
    (
        format!(
            "node {network}.{node} {verb} error {code:04X}h: {}",
            emergency(code)
        ),
        change != Change::Gone,
    )
}
