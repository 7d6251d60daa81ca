//! Connections against the other end of a real socket or terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use super::*;

const PATIENCE: Duration = Duration::from_secs(30);
const CLASSIC: Medium = Medium::Can {
    bitrate: 500_000,
    data_bitrate: None,
};
const SET_UP: &str = "C\rS6\rO\r";

pub fn frame(id: u32, flags: u8, payload: &[u8]) -> CanFrame {
    let mut data = [0; 64];
    data[..payload.len()].copy_from_slice(payload);
    let len = payload.len() as u8;
    CanFrame {
        id,
        len,
        flags,
        data,
    }
}

fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(started.elapsed() < PATIENCE, "it never happened");
        std::thread::sleep(Duration::from_millis(2));
    }
}

fn assert_reads(peer: &mut impl Read, expected: &str) {
    let mut bytes = vec![0; expected.len()];
    peer.read_exact(&mut bytes).unwrap();
    assert_eq!(String::from_utf8_lossy(&bytes), expected);
}

fn assert_receives(connection: &mut Connection, expected: CanFrame) {
    let received = eventually(|| connection.poll().into_iter().next());
    assert!(
        matches!(received, Frame::Can(frame) if frame == expected),
        "{received:?}"
    );
}

fn tcp_connection() -> (TcpListener, Connection) {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let spec = ConnectionSpec::SlcanTcp(server.local_addr().unwrap().to_string());
    (server, Connection::open(&spec, CLASSIC).unwrap())
}

fn accept(server: &TcpListener) -> TcpStream {
    let (peer, _) = server.accept().unwrap();
    peer.set_read_timeout(Some(PATIENCE)).unwrap();
    peer
}

#[test]
fn a_lost_connection_returns_without_old_frames() {
    let (server, mut connection) = tcp_connection();
    accept(&server).write_all(b"t1852AA").unwrap();
    eventually(|| (connection.poll().is_empty() && !connection.up).then_some(()));
    assert!(connection.send_can(&frame(0x205, 0, &[0x0F])));

    eventually(|| (connection.poll().is_empty() && connection.up).then_some(()));
    let mut peer = accept(&server);
    assert!(connection.send_can(&frame(0x205, 0, &[0x06])));
    assert_reads(&mut peer, &format!("{SET_UP}t205106\r"));
    peer.write_all(b"BB\rt0800\r").unwrap();
    assert_receives(&mut connection, frame(0x80, 0, &[]));
}

#[test]
fn a_slow_peer_causes_back_pressure_and_no_loss() {
    let (server, mut connection) = tcp_connection();
    let mut peer = accept(&server);
    let accepted =
        (0..u32::MAX).take_while(|n| connection.send_can(&frame(1, 0, &n.to_be_bytes())));
    let lines: String = accepted.map(|n| format!("t0014{n:08X}\r")).collect();
    assert!(connection.take_retry());
    assert!(!connection.take_retry());

    let reader = std::thread::spawn(move || assert_reads(&mut peer, &format!("{SET_UP}{lines}")));
    eventually(|| (connection.poll().is_empty() && reader.is_finished()).then_some(()));
    reader.join().unwrap();
}

#[test]
fn a_serial_port_is_set_up_and_carries_frames() {
    let terminal = nix::pty::openpty(None, None).unwrap();
    let path = std::fs::read_link(format!(
        "/proc/self/fd/{}",
        std::os::fd::AsRawFd::as_raw_fd(&terminal.slave)
    ));
    let spec = format!("slcan:{}@921600", path.unwrap().display());
    let mut connection = Connection::open(&spec.parse().unwrap(), CLASSIC).unwrap();
    let mut adapter = File::from(terminal.master);

    assert!(connection.send_can(&frame(0x77F, 0, &[0])));
    assert_reads(&mut adapter, &format!("{SET_UP}t77F100\r"));
    adapter.write_all(b"\r\r\rz\rt705105\r").unwrap();
    assert_receives(&mut connection, frame(0x705, 0, &[5]));

    drop(adapter);
    eventually(|| (connection.poll().is_empty() && !connection.up).then_some(()));
}

#[test]
fn what_cannot_be_opened_is_explained() {
    let ethernet = Medium::Ethernet { promiscuous: false };
    for (spec, medium, cause) in [
        ("eth:no-such-link", CLASSIC, "CANopen needs CAN"),
        (
            "socketcan:no-such-link",
            ethernet,
            "POWERLINK needs Ethernet",
        ),
        ("eth:no-such-link", ethernet, "No such device"),
        ("slcan:/dev/null", CLASSIC, "not a serial port"),
        ("slcan:/dev/null@1234", CLASSIC, "115200"),
    ] {
        let error = Connection::open(&spec.parse().unwrap(), medium)
            .err()
            .unwrap()
            .to_string();
        assert!(error.contains(spec) && error.contains(cause), "{error}");
    }
}
