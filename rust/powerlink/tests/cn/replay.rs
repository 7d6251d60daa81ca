//! Recorded MNs against our node. Wherever the recorded CN answered, ours must answer alike.

use std::ops::Range;

use fieldspan_od::{Address, Dictionary};
use fieldspan_powerlink::frame::{Asnd, Frame, Message, Route};
use fieldspan_powerlink::{Event, NmtState};
use fieldspan_rigs::powerlink::captures::{Capture, capture};
use fieldspan_rigs::powerlink::*;

/// What was compared, and the states on the wire without repeats.
#[derive(Debug, Default, PartialEq)]
struct Tally {
    pres: usize,
    ident: usize,
    status: usize,
    lagging_status: usize,
    sdo: usize,
    states: Vec<u8>,
}

#[derive(Default)]
struct Replay {
    tally: Tally,
    /// The command layers of each side's SDO responses, without retransmissions.
    recorded_sdo: Vec<Vec<u8>>,
    our_sdo: Vec<Vec<u8>>,
}

/// Keeps the command layer of an SDO frame, unless it has none or was seen on this connection.
fn collect(responses: &mut Vec<Vec<u8>>, frame: &[u8]) {
    if frame[14] == 6 && frame[17] == 5 && frame[24] & 0x80 != 0 {
        let end = 30 + usize::from(u16::from_le_bytes([frame[26], frame[27]]));
        let numbered = [&[frame[19] >> 2], &frame[22..end]].concat();
        if !responses.iter().rev().take(5).any(|seen| *seen == numbered) {
            responses.push(numbered);
        }
    }
}

impl Replay {
    /// Delivers the MN's frames with these numbers. The first follows after one cycle. Leave out
    /// a capture's last frame: its answer was not recorded.
    fn run(&mut self, rig: &mut Rig, capture: &Capture, numbers: Range<usize>) {
        let offset = (rig.now + CYCLE).wrapping_sub(capture[numbers.start - 1].0);
        for number in numbers {
            let (time, frame) = &capture[number - 1];
            if frame[16] != 240 {
                continue;
            }
            rig.wait(time.wrapping_add(offset).saturating_sub(rig.now));
            let recorded = capture
                .get(number)
                .map(|(_, frame)| frame)
                .filter(|frame| frame[16] != 240);
            if let Some(pres) = recorded.filter(|frame| frame[14] == 4) {
                rig.set_inputs(0, &pres[24..56]);
            }
            let ours = rig.deliver(frame);
            ours.iter()
                .for_each(|frame| collect(&mut self.our_sdo, frame));
            recorded
                .iter()
                .for_each(|frame| collect(&mut self.recorded_sdo, frame));
            // The recorded CNs never flip EN, and ours does when it has lost the MN.
            let ours = ours.map(|mut ours| {
                if ours[14] == 4 {
                    ours[18] &= !0x10;
                }
                ours
            });
            match (recorded, ours) {
                // The recorded CN repeats segments unasked, so SDO is compared as a sequence.
                (Some(recorded), _) if recorded[14] == 6 && recorded[17] == 5 => {}
                (Some(recorded), Some(ours)) => self.compare(number + 1, recorded, &ours),
                (Some(_), None) => panic!("no answer to frame {number}"),
                // The recorded CN starts late, and takes half a second over a reset.
                (None, Some(ours)) => assert_eq!((ours[14], ours[17]), (6, 1), "frame {number}"),
                (None, None) => {}
            }
            if frame[14] == 3 && rig.device.outputs_valid {
                let size = usize::from(frame[22]);
                assert_eq!(rig.outputs()[..size], frame[24..][..size], "frame {number}");
            }
        }
        assert_eq!(self.our_sdo, self.recorded_sdo);
        self.tally.sdo = self.our_sdo.len();
    }

    fn compare(&mut self, number: usize, recorded: &[u8], ours: &[u8]) {
        let same = |range: Range<usize>| {
            assert_eq!(
                ours[range.clone()],
                recorded[range.clone()],
                "frame {number}, {range:?}"
            );
        };
        same(0..18);
        let (count, state) = match (recorded[14], recorded[17]) {
            (4, state) => {
                // The recorded CN's PRes takes a new mapping at its next reset, ours at once.
                if state != 0x5D || recorded[22] != 0 {
                    same(20..24 + usize::from(recorded[22]));
                }
                (&mut self.tally.pres, state)
            }
            (6, 1) => {
                // Version; payload limits; device type; configuration date and time; IP addresses.
                [20..23, 30..34, 40..44, 68..76, 84..96]
                    .into_iter()
                    .for_each(same);
                (&mut self.tally.ident, recorded[20])
            }
            // The recorded CN builds it in advance, so it can lag behind the PRes of the same cycle.
            _ if ours[20] != recorded[20] => {
                assert!(
                    self.tally.states.ends_with(&[recorded[20], ours[20]]),
                    "frame {number}"
                );
                (&mut self.tally.lagging_status, ours[20])
            }
            _ => (&mut self.tally.status, recorded[20]),
        };
        *count += 1;
        self.tally.states.push(state);
        self.tally.states.dedup();
        // RD, which the B&R node's application sets seconds late. Both nodes let EC lag behind ER.
        if recorded[14] == 4 && recorded[16] == 1 {
            same(18..19);
        }
    }
}

/// The recorded node sends 256 bytes a segment, and its MN's acknowledgements count on that.
fn open_powerlink_node() -> Rig {
    Rig::with(1, MAC, Rig::device(&[(0x1F98, 8, 256 + 16)]))
}

fn whole(rig: &mut Rig, name: &str) -> Replay {
    let (capture, mut replay) = (capture(name), Replay::default());
    replay.run(rig, &capture, 1..capture.len());
    assert_eq!(
        rig.device.events.iter().find(|event| event.is_fault()),
        None
    );
    assert!(rig.device.outputs_valid);
    replay
}

fn tally([pres, ident, status, lagging_status, sdo]: [usize; 5], states: &str) -> Tally {
    Tally {
        pres,
        ident,
        status,
        lagging_status,
        sdo,
        states: hex(states),
    }
}

#[test]
#[ignore = "needs the shared data folder"]
fn a_boot_with_configuration() {
    let replay = whole(&mut open_powerlink_node(), "a_boot_1cn.pcapng");
    assert_eq!(replay.tally, tally([347, 2, 6, 1, 17], "5d 6d fd"));
}

#[test]
#[ignore = "needs the shared data folder"]
fn segmented_transfers_and_aborts() {
    let rig = &mut open_powerlink_node();
    let replay = whole(rig, "c_sdo_segmented.pcapng");
    assert_eq!(
        rig.device.dictionary.bytes(Address::new(0x2100, 0)).len(),
        3000
    );
    assert_eq!(replay.tally, tally([804, 2, 6, 0, 34], "5d 6d fd"));
}

#[test]
#[ignore = "needs the shared data folder"]
fn a_cut_link_and_a_restart() {
    // The capture starts in Operational, and was taken on the MN's side of the cut.
    let rig = &mut open_powerlink_node();
    whole(rig, "a_boot_1cn.pcapng");
    let (capture, mut replay) = (capture("b_loss_rejoin.pcapng"), Replay::default());
    replay.run(rig, &capture, 1..298);
    rig.wait(capture[505 - 1].0 - capture[298 - 1].0);
    assert_eq!(
        (rig.node.state(), rig.device.outputs_valid),
        (NmtState::PreOperational1, false)
    );
    replay.run(rig, &capture, 505..894);

    let rig = &mut open_powerlink_node();
    replay.run(rig, &capture, 1163..capture.len());
    assert_eq!(rig.device.events.last(), Some(&Event::OutputsValid));
    assert_eq!(
        replay.tally,
        tally([334, 4, 10, 2, 18], "fd 5d 6d fd 5d 6d fd")
    );
}

#[test]
#[ignore = "needs the shared data folder"]
fn a_real_b_and_r_boot() {
    // That MN writes nothing, so the node starts with 32 bytes each way and has to measure the cycle.
    let mut power_on = vec![(0x1000, 0, 0x0107_0191), (0x1F98, 4, 256), (0x1F98, 5, 256)];
    for (mapping, variables) in [(0x1600, 0xA8C0), (0x1A00, 0xA440)] {
        power_on.push((mapping, 0, 4));
        power_on.extend((0..4).map(|n| {
            (
                mapping,
                n as u8 + 1,
                64 << 48 | (64 * n) << 32 | (n + 1) << 16 | variables,
            )
        }));
    }
    let rig = &mut Rig::with(
        17,
        [0x00, 0x60, 0x65, 0x00, 0x49, 0x11],
        Rig::device(&power_on),
    );
    let replay = whole(rig, "EPL_Example.cap");
    assert_eq!(replay.tally, tally([242, 4, 5, 0, 0], "1d 6d fd"));
}

#[test]
#[ignore = "needs the shared data folder"]
fn recorded_frames_are_rebuilt_byte_for_byte() {
    for (_, bytes) in capture("c_sdo_segmented.pcapng") {
        let frame = Frame::parse(&bytes).unwrap();
        let route = Route::new(frame.source_mac(), frame.source(), frame.destination());
        let message = frame.message().unwrap();
        let route = match message {
            Message::Preq(_) | Message::Asnd(Asnd::Sdo(_)) => {
                route.unicast(frame.destination_mac())
            }
            _ => route,
        };
        let mut padded = bytes.clone();
        padded.resize(bytes.len().max(60), 0);
        assert_eq!(
            message.write(route, &mut [0; 1514]).map(to_hex),
            Some(to_hex(&padded))
        );
    }
}
