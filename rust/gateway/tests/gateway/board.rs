//! Which connector each port gets.

use fieldspan_gateway::Protocol::{Canopen, CanopenFd, Powerlink};
use fieldspan_gateway::config::board::assign;
use fieldspan_gateway::{PortSettings, Protocol};

fn places(board: &str, protocols: &[Protocol]) -> Result<Vec<usize>, String> {
    let ports = protocols.iter().map(|&protocol| PortSettings {
        name: "cell",
        network: 1,
        protocol,
        node: 1,
        bitrate: 0,
        data_bitrate: 0,
    });
    let places: Result<_, _> = assign(board.as_bytes(), ports).collect();
    places.map_err(|missing| missing.to_string())
}

#[test]
fn each_kind_is_counted_in_order() {
    assert_eq!(
        places("ffe", &[Canopen, Powerlink, CanopenFd]),
        Ok(vec![0, 0, 1])
    );
}

#[test]
fn a_missing_connector_is_named() {
    assert_eq!(
        places("fe", &[Canopen, Canopen]).unwrap_err(),
        "network `cell` needs a CAN port, and the board's can-1 does not exist"
    );
    assert_eq!(
        places("ff", &[Powerlink]).unwrap_err(),
        "network `cell` needs an Ethernet port, and the board's ethernet-0 does not exist"
    );
}

#[test]
fn an_fd_network_is_not_moved_to_another_cable() {
    assert_eq!(
        places("cf", &[CanopenFd]).unwrap_err(),
        "network `cell` needs a CAN FD port, and the board's can-0 is classic CAN only"
    );
}
