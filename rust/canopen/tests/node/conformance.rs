//! The frames that CiA's conformance test tool sent to another stack, played to our node.
//!
//! The log has no times and the other device has its own objects, so what is compared is the verdict
//! on each SDO request for an entry that both have. The other modules cover what depends on time.

use std::fs;

use fieldspan_canopen::CanFrame;
use fieldspan_od::bits;
use fieldspan_rigs::canopen::unpowered;
use fieldspan_rigs::{hex, number};

/// The other device's first PDOs, with our variables.
const PDOS: &str = "1400:01=04020000 1600:00=02 1600:01=0801C0A4 1600:02=0802C0A4
                    1800:01=840100C0 1A00:00=02 1A00:01=080140A0 1A00:02=080240A0
                    1601:00=01 1601:01=100180A5 1A01:00=01 1A01:01=100100A1";

/// Whether the verdict depends on something that the two devices do not share.
fn differs(case: &str, request: &[u8]) -> bool {
    match (bits::from_le(&request[1..3]), request[3]) {
        // Texts, storage (which is the gateway's), further SDO channels, and the application.
        (0x1008..=0x100A | 0x1010 | 0x1011 | 0x1201..0x1400 | 0x2000.., _) => true,
        // It offers no transmission on request.
        (0x1800..0x1A00, 2) => matches!(request[4], 0xFC | 0xFD),
        // These write random values, and stacks may name either of several mistakes.
        (0x1400..0x1C00, _) => case == "State 01",
        _ => false,
    }
}

/// Puts our variables in place of the other device's in a mapping entry.
fn translate(request: &mut [u8]) {
    if let [0x23, _, kind @ (0x16 | 0x1A), 1..=64, _, sub, low, high] = request {
        let index: u16 = match (*kind, u16::from_le_bytes([*low, *high])) {
            (_, 0x6401) => 0xA100,
            (_, 0x6411) => 0xA580,
            (_, 0x6000) => 0xA040,
            (_, 0x6200) => 0xA4C0,
            (0x16, 0x2110) => 0xA680,
            (0x1A, 0x1200) => 0xA200,
            _ => return,
        };
        ([*low, *high], *sub) = (index.to_le_bytes(), (*sub).max(1));
    }
}

/// The command byte, and the code of an abort.
fn verdict(answer: &[u8]) -> (u8, u64) {
    let code = bits::from_le(&answer[4..8]);
    (answer[0], if answer[0] == 0x80 { code } else { 0 })
}

#[test]
#[ignore = "needs the shared data folder"]
fn the_tool_s_requests_get_the_verdicts_that_passed() {
    let log = fs::read(fieldspan_rigs::data_path(
        "can-logs/canopennode_conformance_tool_trace.txt",
    ))
    .unwrap();
    let log = String::from_utf8_lossy(&log);
    let mut rig = unpowered(4, PDOS);
    rig.play("start -> 704#00");
    let (mut case, mut skips, mut ours) = ("", false, Vec::new());
    let (mut compared, mut differences) = (0, Vec::new());
    for line in log.lines() {
        if let Some((_, name)) = line.split_once("Test name : ") {
            case = name.trim_end_matches([' ', '#']);
        }
        let words: Vec<_> = line.split_whitespace().collect();
        let [_, _, _, "CAN1", id, way, "SD", _, bytes @ ..] = &words[..] else {
            continue;
        };
        let (id, mut bytes) = (number(id) as u32, hex(&bytes.concat()));
        if *way == "Tx" {
            if id == 0x604 && matches!(bytes[0], 0x20..=0x40 | 0xA0 | 0xA4) {
                skips = differs(case, &bytes);
                translate(&mut bytes);
            }
            rig.receive(0, &CanFrame::new(id, &bytes));
            if id == 0x604 {
                ours = rig.take();
                ours.retain(|(_, frame)| frame.id == 0x584);
            }
        } else if id == 0x584 && !skips {
            let answer = (!ours.is_empty()).then(|| verdict(ours.remove(0).1.payload()));
            compared += 1;
            // The log names these among the codes that the tool takes.
            let also_valid = match case {
                "SDO 27" => Some((0x80, 0x0504_0003)),
                "PDO 25" if bytes[0] == 0x80 => Some((0x80, 0x0602_0000)),
                _ => None,
            };
            if answer != Some(verdict(&bytes)) && (answer.is_none() || answer != also_valid) {
                differences.push(format!("{case}: {answer:X?}, not {bytes:02X?}"));
            }
        }
    }
    assert_eq!(differences, [""; 0]);
    assert_eq!(compared, 5054);
}
