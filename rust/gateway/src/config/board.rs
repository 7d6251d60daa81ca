//! Which of a board's connectors each port of a configuration gets.
//!
//! A board is one letter for each connector, in devicetree order: `c` for classic CAN, `f` for CAN FD,
//! `e` for Ethernet.

use core::fmt;

use crate::{PortSettings, Protocol};

/// A port for which the board has no connector.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Missing<'a> {
    port: PortSettings<'a>,
    /// Among the connectors of its kind.
    number: usize,
    exists: bool,
}

/// Each port's number among the board's CAN or Ethernet connectors. They are taken strictly in order,
/// so that changing a network's protocol never moves another to a different cable.
pub fn assign<'a>(
    board: &[u8],
    ports: impl Iterator<Item = PortSettings<'a>>,
) -> impl Iterator<Item = Result<usize, Missing<'a>>> {
    let (mut can, mut ethernet) = (0, 0);
    ports.map(move |port| {
        let is_can = port.protocol.is_can();
        let count = if is_can { &mut can } else { &mut ethernet };
        let number = *count;
        *count += 1;
        let mut of_its_kind = board.iter().filter(|&&letter| (letter != b'e') == is_can);
        match (of_its_kind.nth(number), port.protocol) {
            (connector @ None, _) | (connector @ Some(b'c'), Protocol::CanopenFd) => Err(Missing {
                port,
                number,
                exists: connector.is_some(),
            }),
            _ => Ok(number),
        }
    })
}

impl fmt::Display for Missing<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, number) = (self.port.name, self.number);
        let (kind, node) = match self.port.protocol {
            Protocol::Powerlink => ("an Ethernet", "ethernet"),
            Protocol::Canopen => ("a CAN", "can"),
            Protocol::CanopenFd => ("a CAN FD", "can"),
        };
        let lack = if self.exists {
            "is classic CAN only"
        } else {
            "does not exist"
        };
        write!(
            f,
            "network `{name}` needs {kind} port, and the board's {node}-{number} {lack}"
        )
    }
}

impl core::error::Error for Missing<'_> {}
