//! Every size and mode, on timed buses.

use fieldspan_rigs::gateway::net::Net;
use fieldspan_rigs::gateway::server::DATA;

use super::client::client;
use super::setup::*;

const MEBIBYTE: usize = 1 << 20;

fn net(knows_blocks: bool) -> Net {
    let mut net = Net::pair(classic(), fd());
    net.add_server(0, 5).knows_blocks = knows_blocks;
    net.add_server(1, 9);
    net
}

pub fn write(net: &mut Net, bus: usize, server: u8, len: usize, streamed: bool) {
    let data = pattern(len);
    client(net, bus, server).write(&data, streamed);
    assert!(
        net.server(server).entries[&DATA] == data,
        "writing {len} bytes"
    );
}

pub fn read(net: &mut Net, bus: usize, server: u8, len: usize, streamed: bool) {
    let mut data = pattern(len);
    data.reverse();
    net.server(server).entries.insert(DATA, data.clone());
    assert!(
        client(net, bus, server).read(streamed) == data,
        "reading {len} bytes"
    );
}

fn every_size(mut net: Net, bus: usize, server: u8) {
    // Also around the end of a block and of the bridge's buffer.
    for len in (1..=200)
        .chain(888..=890)
        .chain(1023..=1025)
        .chain([1084, 1085, 5000])
    {
        for streamed in [false, true] {
            write(&mut net, bus, server, len, streamed);
            read(&mut net, bus, server, len, streamed);
        }
    }
}

#[test]
fn every_size_from_a_classic_client() {
    every_size(net(false), 0, 9);
}

#[test]
fn every_size_from_an_fd_client() {
    every_size(net(false), 1, 5);
    every_size(net(true), 1, 5);
}

#[test]
fn a_mebibyte_written_by_a_classic_client() {
    write(&mut net(false), 0, 9, MEBIBYTE, true);
}

#[test]
fn a_mebibyte_read_by_a_classic_client() {
    read(&mut net(false), 0, 9, MEBIBYTE, true);
}

#[test]
fn a_mebibyte_written_in_bulk_by_an_fd_client() {
    write(&mut net(true), 1, 5, MEBIBYTE, true);
}

#[test]
fn a_mebibyte_read_by_an_fd_client() {
    read(&mut net(false), 1, 5, MEBIBYTE, false);
}
