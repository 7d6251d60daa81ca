//! What the CANopen port does with flash: the cases of CiA's conformance test tool that store, as a
//! public log shows them, and the manager's program download.

use fieldspan_canopen::ServerChannel;
use fieldspan_gateway::builder::{PortBuilder, configuration};
use fieldspan_gateway::{Protocol, storage::objects::NODE_PROGRAM};
use fieldspan_od::{Abort, Direction, Duration, Pipe, Size};
use fieldspan_rigs::gateway::storage::Rig;

/// SDO 29 and 30, Synchronization 08 and 10, and Testing other 01 to 09.
#[test]
fn the_conformance_tool_s_cases_that_store() {
    let values: [(_, &[u8]); 6] = [
        ("1201:01", &[0x80, 6, 0, 0]),
        ("1280:01", &[0x82, 6, 0, 0]),
        ("1019:00", &[5]),
        ("1006:00", &[0xA0, 0x86, 1, 0]),
        ("1005:00", &[0x80, 0, 0, 0x40]),
        ("1020:02", b"time"),
    ];
    for (sub, reset) in [(1, 0x81), (2, 0x82)] {
        let (store, restore) = (format!("1010:0{sub}"), format!("1011:0{sub}"));
        let mut rig = Rig::new();
        let defaults = values.map(|(at, _)| rig.read(0, at).unwrap());
        for (command, word, expected) in [
            (&store, b"wron", defaults.clone()),
            (&store, b"save", values.map(|(_, value)| value.to_vec())),
            (&restore, b"wron", values.map(|(_, value)| value.to_vec())),
            (&restore, b"load", defaults),
        ] {
            if command == &store {
                values
                    .iter()
                    .for_each(|(at, value)| rig.write(0, at, value).unwrap());
            }
            let verdict = if word == b"wron" {
                Err(Abort::CANNOT_STORE)
            } else {
                Ok(())
            };
            assert_eq!(rig.write(0, command, word), verdict);
            rig.receive(0, 0, &[reset, 5]);
            assert_eq!(values.map(|(at, _)| rig.read(0, at).unwrap()), expected);
        }
    }
}

/// Plays node 9, whose program is stopped, and returns the image that it is given.
fn update(rig: &mut Rig, is_fd: bool) -> Vec<u8> {
    let (mut server, mut image) = (ServerChannel::new(), Vec::new());
    let pipe: &mut Pipe = &mut Pipe::<[u8; 1024]>::new();
    server.open_classic(0x589);
    rig.wire.sent.clear();
    rig.receive(0, 0x709, &[0]);
    for _ in 0..2000 {
        rig.wire.now = rig.wire.now + Duration::from_millis(1);
        rig.step();
        for (_, frame) in std::mem::take(&mut rig.wire.sent) {
            if frame.id != if is_fd { 0x601 } else { 0x609 } {
                continue;
            }
            if is_fd && server.is_idle() {
                server.open_fd(9, 1, frame.data[2], frame.flags);
            }
            server.receive(rig.wire.now, frame.payload(), pipe);
            let index = pipe.address().index;
            if pipe.direction() == Direction::Read {
                let software = u8::from(index == 0x1F56 && !image.is_empty());
                pipe.accept_read(Size::Exact(4), None);
                pipe.push(&[software, 0, 0, 0]);
                pipe.end();
            } else if (index, pipe.data()) == (0x1F51, &[1]) {
                return image;
            } else {
                pipe.accept_write();
                image.extend(pipe.data().iter().filter(|_| index == 0x1F50));
                pipe.consume(usize::MAX);
                if pipe.is_ended() {
                    pipe.complete();
                }
            }
            while server.send(rig.wire.now, pipe, |answer| {
                rig.receive(0, answer.id, answer.payload());
                true
            }) {}
        }
    }
    panic!("no program was started: {:?}", rig.wire.log);
}

#[test]
fn the_manager_streams_a_program_from_flash_in_blocks_or_in_bulk() {
    let image: Vec<u8> = (0..2500).map(|n| (n * 7 + n / 251) as u8).collect();
    for protocol in [Protocol::Canopen, Protocol::CanopenFd] {
        let port = PortBuilder::new(protocol, 1, 1)
            .set(0x1F80, 0, 1)
            .set(0x1F55, 9, 1);
        let mut rig = Rig::new();
        rig.built_in = configuration(&[port]);
        rig.power_cycle();
        rig.write(0, &format!("{NODE_PROGRAM:X}:09"), &image)
            .unwrap();
        rig.write(0, "1F81:09", &[0x65, 0, 0, 0]).unwrap();
        assert!(update(&mut rig, protocol == Protocol::CanopenFd) == image);
    }
}
