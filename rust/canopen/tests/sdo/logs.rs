//! Recorded SDO traffic: our server and our client must each say what the recorded one said.

use std::{collections::BTreeMap, fs};

use fieldspan_canopen::sdo::{Client, Server};
use fieldspan_od::{Abort, Address, Direction, Instant, Phase, Size};
use fieldspan_rigs::canopen::sdo::Dialogue;
use fieldspan_rigs::hex;

/// The frames of one transfer, each with whether it is a request.
struct Transfer(Vec<(bool, Vec<u8>)>);

impl Transfer {
    fn command(&self) -> u8 {
        self.0[0].1[0]
    }

    fn is_write(&self) -> bool {
        matches!(self.command() >> 5, 1 | 6)
    }

    fn refusal(&self) -> Option<Abort> {
        let (_, frame) = self
            .0
            .iter()
            .find(|(request, frame)| !request && frame[0] == 0x80)?;
        Some(Abort(u32::from_le_bytes(frame[4..].try_into().unwrap())))
    }

    /// The stated size and the data, as far as it was sent.
    fn data(&self) -> (u32, Vec<u8>) {
        let mut frames = self
            .0
            .iter()
            .filter(|(request, _)| *request == self.is_write());
        let first = &frames.next().unwrap().1;
        let (size, mut data): (_, Vec<_>) = match first[0] {
            0x80 => (0, Vec::new()),
            command if command & 0x83 == 3 => (4 - u32::from(command >> 2 & 3), first[4..].into()),
            _ => (
                u32::from_le_bytes(first[4..].try_into().unwrap()),
                frames.flat_map(|(_, frame)| frame[1..].to_vec()).collect(),
            ),
        };
        data.resize(size as usize, 0);
        (size, data)
    }
}

/// `frame_of` picks the CAN-ID and the bytes out of a line's words.
fn transfers(file: &str, frame_of: fn(&[&str]) -> Option<(String, String)>) -> Vec<Transfer> {
    let text = fs::read(fieldspan_rigs::data_path("can-logs").join(file)).unwrap();
    let mut nodes = BTreeMap::<u32, Vec<Transfer>>::new();
    for line in String::from_utf8_lossy(&text).replace("0x", "").lines() {
        let words: Vec<_> = line.split_whitespace().collect();
        let Some((Ok(id @ 0x581..0x680), bytes)) =
            frame_of(&words).map(|(id, bytes)| (u32::from_str_radix(&id, 16), bytes))
        else {
            continue;
        };
        let (is_request, mut frame) = (id > 0x600, hex(&bytes));
        // The drives leave old bytes where an expedited frame has no data.
        if matches!(frame[0] & 0xF3, 0x23 | 0x43) {
            let unused = usize::from(frame[0] >> 2 & 3);
            frame[8 - unused..].fill(0);
        } else if frame[0] == 0x60 && !is_request {
            frame[4..].fill(0);
        }
        let transfers = nodes.entry(id & 0x7F).or_default();
        if is_request && matches!(frame[0], 0x20..=0x5F | 0xA0 | 0xA4 | 0xC2 | 0xC6 | 0xE0) {
            transfers.push(Transfer(Vec::new()));
        }
        transfers.last_mut().unwrap().0.push((is_request, frame));
    }
    // A stopped node does not answer.
    let is_answered = |transfer: &Transfer| transfer.0.iter().any(|(request, _)| !request);
    nodes.into_values().flatten().filter(is_answered).collect()
}

fn is_protocol_error(abort: Abort) -> bool {
    abort.0 >> 24 == 5
}

fn replay_as_server(transfer: &Transfer) {
    let mut it = Dialogue::new(Server::new(), 1024);
    let (size, data) = transfer.data();
    let mut stored = Vec::<u8>::new();
    for (is_request, frame) in &transfer.0 {
        let pipe = &mut *it.pipe;
        if *is_request {
            it.carrier.receive(Instant::ZERO, frame, pipe);
            continue;
        }
        match transfer.refusal() {
            Some(abort) if frame[0] == 0x80 && !is_protocol_error(abort) => pipe.abort(abort),
            _ if pipe.direction() == Direction::Write => {
                pipe.accept_write();
                stored.extend(pipe.data());
                pipe.consume(usize::MAX);
                if pipe.is_ended() {
                    assert_eq!(stored, data);
                    pipe.complete();
                }
            }
            _ => {
                pipe.accept_read(Size::Exact(size), None);
                pipe.push(&data[pipe.produced() as usize..]);
                if pipe.produced() == size {
                    pipe.end();
                }
            }
        }
        let mut said = it.poll().unwrap();
        if said[0] == 0x80 && said[4..] == Abort::BAD_SEQUENCE.0.to_le_bytes() {
            // The recorded server says "unknown command"; the test tool lists both as valid.
            said[4] = 1;
        }
        if transfer.command() == 0xE0 {
            // It names the entry of the transfer before, where ours repeats the request's bytes.
            said[1..4].copy_from_slice(&frame[1..4]);
        }
        assert_eq!(&said, frame, "in {:02X?}", transfer.0);
    }
}

/// Tells whether the transfer is one that our client would make in the same way.
fn replay_as_client(transfer: &Transfer) -> bool {
    let (size, data) = transfer.data();
    let is_plain = transfer.command() < 0x60 && (transfer.command() != 0x21 || size > 4);
    if !is_plain || transfer.refusal().is_some_and(is_protocol_error) {
        return false;
    }
    let mut it = Dialogue::new(Client::new(), 1024);
    let first = &transfer.0[0].1;
    let address = Address::new(u16::from_le_bytes([first[1], first[2]]), first[3]);
    match transfer.is_write() {
        true => it.pipe.request_write(address, Size::Exact(size), None),
        false => it.pipe.request_read(address, None),
    }
    let mut read = Vec::<u8>::new();
    for (is_request, frame) in &transfer.0 {
        if !is_request {
            it.carrier.receive(Instant::ZERO, frame, &mut it.pipe);
        }
        if transfer.is_write() {
            it.pipe.push(&data[it.pipe.produced() as usize..]);
            if it.pipe.produced() == size {
                it.pipe.end();
            }
        } else {
            read.extend(it.pipe.data());
            it.pipe.consume(usize::MAX);
        }
        if *is_request {
            assert_eq!(it.poll().as_ref(), Some(frame), "in {:02X?}", transfer.0);
        }
    }
    it.ends(transfer.refusal().map_or(Phase::Done, Phase::Aborted));
    assert!(transfer.is_write() || read == data);
    true
}

/// Returns how many transfers each of our ends has replayed.
fn replay(transfers: &[Transfer]) -> (usize, usize) {
    transfers.iter().for_each(replay_as_server);
    let as_client = transfers.iter().filter(|it| replay_as_client(it)).count();
    (transfers.len(), as_client)
}

#[test]
#[ignore = "needs the shared data folder"]
fn conformance_tool_against_canopennode() {
    let transfers = transfers(
        "canopennode_conformance_tool_trace.txt",
        |words| match words {
            [_, _, _, "CAN1", id, _, "SD", "8", bytes @ ..] => {
                Some((id.to_string(), bytes.join(" ")))
            }
            _ => None,
        },
    );
    assert_eq!(replay(&transfers), (6112, 6102));
}

#[test]
#[ignore = "needs the shared data folder"]
fn copley_drives() {
    let replayed = ["absolute_move", "linkage_home_and_move", "pvt_move"].map(|name| {
        let file = format!("copley_{name}.canview.log");
        replay(&transfers(&file, |words| match words {
            [_, "CAN0:", id, "-", bytes @ ..] => Some((id.to_string(), bytes.join(" "))),
            _ => None,
        }))
    });
    assert_eq!(replayed, [(194, 194), (354, 354), (353, 353)]);
}
