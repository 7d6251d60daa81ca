//! Recorded buses, replayed at their own pace into either side of the bridge.

use std::{collections::BTreeMap, fs};

use fieldspan_canopen::CanFrame;
use fieldspan_od::Duration;
use fieldspan_rigs::dialogue::frame;
use fieldspan_rigs::gateway::net::Net;
use fieldspan_rigs::{hex, number};

use super::setup::*;

/// Frames with their time in microseconds.
fn load(file: &str) -> Vec<(u64, CanFrame)> {
    let text = fs::read(fieldspan_rigs::data_path("can-logs").join(file)).unwrap();
    let text = String::from_utf8_lossy(&text).replace("0x", "");
    let data = |id: &str, bytes: &[&str]| CanFrame::new(number(id) as u32, &hex(&bytes.concat()));
    let entry = |(line, text): (u64, &str)| {
        let micros = |time: &str| time.replace(['(', '.', ')'], "").parse().unwrap();
        Some(match text.split_whitespace().collect::<Vec<_>>()[..] {
            [time, "can0", text] => (micros(time), frame(text)),
            [time, "CAN0:", id, "-", ref bytes @ ..] => (micros(time), data(id, bytes)),
            [time, "RTR0:", id] => (micros(time), CanFrame::remote(number(id) as u32, 0)),
            // This trace has no times.
            [_, _, _, "CAN1", id, _, "SD", _, ref bytes @ ..] => (1000 * line, data(id, bytes)),
            _ => return None,
        })
    };
    (0..).zip(text.lines()).filter_map(entry).collect()
}

/// The payloads that must cross, by CAN-ID; of an FD emergency, the part that a classic one has.
fn by_id(frames: impl Iterator<Item = CanFrame>) -> BTreeMap<u32, Vec<Vec<u8>>> {
    let mut all = BTreeMap::<_, Vec<_>>::new();
    for frame in frames {
        let is_own = matches!(frame.id, 0x0FE | 0x0FF | 0x77E | 0x77F);
        if !is_own && !frame.is_remote() && !(0x581..0x680).contains(&frame.id) {
            let payload = if frame.len == 20 {
                &frame.data[4..12]
            } else {
                frame.payload()
            };
            all.entry(frame.id).or_default().push(payload.to_vec());
        }
    }
    all
}

fn replay(file: &str, frames: usize) {
    let log = load(file);
    assert_eq!(log.len(), frames);
    for from in [0, 1] {
        let mut net = Net::pair(classic(), fd());
        let start = net.now;
        // The logs' SDO frames would be USDO on an FD bus, and it has no remote frames.
        let is_classic_only =
            |frame: &CanFrame| frame.is_remote() || (0x581..0x680).contains(&frame.id);
        for (time, frame) in log
            .iter()
            .filter(|(_, frame)| from == 0 || !is_classic_only(frame))
        {
            net.run_until(start + Duration::from_micros(time - log[0].0));
            match (from, frame.id) {
                (0, _) => net.queue(0, *frame),
                (_, 0x81..0x100) => {
                    let status = if frame.data[..2] == [0, 0] { 0 } else { 0x10 };
                    net.say(
                        1,
                        frame.id,
                        &[&[0; 4], frame.payload(), &[status; 1], &[0; 7]].concat(),
                    );
                }
                _ => net.say(1, frame.id, frame.payload()),
            }
        }
        net.run(1000);
        let heard = net.heard(1 - from);
        assert!(
            !heard.iter().any(|frame| (0x581..0x680).contains(&frame.id)),
            "SDO has crossed"
        );
        assert!(
            by_id(heard.into_iter()) == by_id(log.iter().map(|entry| entry.1)),
            "{file} from bus {from}"
        );
        assert_eq!(net.value(0, 1 - from, "2301:01"), 0);
    }
}

#[test]
#[ignore = "needs the shared data folder"]
fn copley_drives() {
    replay("copley_absolute_move.canview.log", 2274);
    replay("copley_linkage_home_and_move.canview.log", 2928);
    replay("copley_pvt_move.canview.log", 8861);
}

#[test]
#[ignore = "needs the shared data folder"]
fn seventeen_sensors() {
    replay("cityscope_first20000.candump.log", 20_000);
}

#[test]
#[ignore = "needs the shared data folder"]
fn a_conformance_test_run() {
    replay("canopennode_conformance_tool_trace.txt", 17_719);
}
