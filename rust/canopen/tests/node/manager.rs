//! The manager, as node 1. Node 5 is the device in most dialogues.

use fieldspan_canopen::CanFrame;
use fieldspan_od::Duration;
use fieldspan_rigs::canopen::{Rig, unpowered};
use fieldspan_rigs::dialogue::Device;

/// Node 5 has a heartbeat, watched for 300 ms, which its one concise DCF entry turns on.
pub const WATCHED: &str = "1016:01=2C010500 1F22:05=01000000_171000_02000000_6400";
pub const PROBE: &str = "605#40_001000_00000000";
pub const FOUND: &str = "585#43_001000_92010200";
pub const GIVE_UP: &str = "605#80_001000_00000405";
pub const WRITE: &str = "605#2B_171000_64000000";
pub const WRITTEN: &str = "585#60_171000_00000000";
/// The manager reads back what it would have written.
pub const CHECK: &str = "605#40_171000_00000000";
pub const AS_PLANNED: &str = "585#4B_171000_64000000";
pub const LOST: &str = "081#3081_11_0500000000";
pub const BACK: &str = "081#0000_00_0500308100";

/// `values` may replace the defaults: a plain manager, with node 5 optional.
pub fn manager(values: &str) -> Rig {
    let mut rig = unpowered(1, &format!("1F80:00=01000000 1F81:05=05000000 {values}"));
    rig.play("start -> 701#00 000#8200");
    rig
}

pub fn configuration() -> String {
    format!("705#00 -> {PROBE}; {FOUND} -> 000#8005 {WRITE}; {WRITTEN}")
}

pub fn running(values: &str) -> Rig {
    let mut rig = manager(&format!("{WATCHED} {values}"));
    rig.play(&configuration())
        .play("705#7F -> 000#0105; 705#05");
    rig
}

#[test]
fn the_whole_boot() {
    manager(
        "1F81:05=0D000000 1016:01=2C010500 1F84:05=92010200 1F85:05=11000000 1F86:05=22000000
         1F87:05=33000000 1F88:05=44000000
         1F22:05=02000000_002001_09000000_010203040506070809_171000_02000000_6400",
    )
    .play(&format!(
        "705#00 -> {PROBE}; {FOUND} -> 000#8005 605#40_181001_00000000
         585#43_181001_11000000 -> 605#40_181002_00000000
         585#43_181002_22000000 -> 605#40_181003_00000000
         585#42_181003_33000000 -> 605#40_181004_00000000
         585#43_181004_44000000 -> 605#21_002001_09000000
         585#60_002001_00000000 -> 605#00_01020304050607
         585#20_00000000000000 -> 605#1B_08090000000000
         585#30_00000000000000 -> {WRITE}; {WRITTEN}
         705#7F -> 000#0105; 705#05; +299ms"
    ))
    .logged("node 5 is checked and configured (2 entries)")
    .logged("port is Operational")
    .logged("node 5 is started")
    .logged("data of 5 is good");
}

#[test]
fn nodes_boot_side_by_side() {
    manager("1F81:06=05000000").play(&format!(
        "705#00 -> {PROBE}; 706#00 -> 606#40_001000_00000000
         586#43_001000_00000000 -> 000#8006 000#0106; {FOUND} -> 000#8005 000#0105"
    ));
}

#[test]
fn a_wrong_device_is_never_configured_or_started() {
    manager(&format!("{WATCHED} 1F84:05=91010000"))
        .play(&format!(
            "705#00 -> {PROBE}; {FOUND}; 705#7F; 705#05 -> 000#8005; +299ms"
        ))
        .logged("its device type (1000:00) is 00020192h, expected 00000191h [boot status C]");
    for (part, status) in [(1, 'D'), (2, 'M'), (3, 'N'), (4, 'O')] {
        for answer in [
            format!("43_18100{part}_08000000"),
            format!("80_18100{part}_11000906"),
        ] {
            manager(&format!("{WATCHED} 1F8{}:05=07000000", 4 + part))
                .play(&format!(
                    "705#00 -> {PROBE}; {FOUND} -> 000#8005 605#40_18100{part}_00000000
                     585#{answer}; +4999ms; +1ms -> {PROBE}"
                ))
                .logged(&format!("[boot status {status}]"));
        }
    }
}

#[test]
fn a_refused_write_is_named_and_tried_again_after_a_reset() {
    manager(WATCHED)
        .play(&format!(
            "705#00 -> {PROBE}; {FOUND} -> 000#8005 {WRITE}; 585#80_171000_30000906
             +4999ms; +1ms -> {PROBE}; {FOUND} -> 000#8205"
        ))
        .logged("failed with 06090030h (invalid value); the value was 00000064h")
        .play(&configuration())
        .play("705#7F -> 000#0105");
}

#[test]
fn an_unanswered_write_gets_three_attempts() {
    let abort = "605#80_171000_00000405";
    manager(WATCHED)
        .play(&format!(
            "705#00 -> {PROBE}; {FOUND} -> 000#8005 {WRITE}
             +1999ms; +1ms -> {abort} {WRITE}; +2000ms -> {abort} {WRITE}; +2000ms -> {abort}"
        ))
        .logged("[boot status J]");
}

#[test]
fn a_node_without_its_heartbeat_is_not_started() {
    manager(WATCHED)
        .play(&configuration())
        .play("+300ms")
        .logged("[boot status K]");
}

/// Resetting it once it answers would only make it unready again, for ever.
#[test]
fn a_device_that_is_not_ready_after_its_boot_up_is_asked_again() {
    for unready in [
        format!("+1999ms; +1ms -> {GIVE_UP}"),
        "585#80_001000_22000008".into(),
    ] {
        manager(WATCHED).play(&format!(
            "705#00 -> {PROBE}; {unready}; +750ms -> {PROBE}; {FOUND} -> 000#8005 {WRITE}"
        ));
    }
}

#[test]
fn a_slow_device_without_a_boot_up_is_reset_only_once() {
    let silence = |wait| format!("+200ms -> {PROBE}; +{wait}ms -> {GIVE_UP}; +750ms -> {PROBE}");
    let (unheard, heard) = (silence(250), silence(2000));
    manager("").play(&format!(
        "{unheard}; {FOUND} -> 000#8205; {heard}; {FOUND} -> 000#8005 000#0105"
    ));
}

#[test]
fn an_answer_that_comes_too_late_earns_the_full_timeout() {
    manager("").play(&format!(
        "+200ms -> {PROBE}; +250ms -> {GIVE_UP}; +150ms; {FOUND}; +600ms -> {PROBE}
         +400ms; {FOUND} -> 000#8205"
    ));
}

#[test]
fn a_node_that_refuses_to_start_is_named_once() {
    let mut rig = manager(WATCHED);
    for _ in 0..2 {
        rig.play(&configuration()).play(
            "705#7F -> 000#0105; 705#7F; 705#7F -> 000#0105; 705#7F -> 000#0105; 705#7F -> 000#8205
             2401:05?50; 2405:05?7F",
        );
    }
    assert_eq!(
        rig.count_logged("node 5 refuses to start: it stays Pre-operational"),
        1
    );
    rig.play(&configuration())
        .play("705#7F -> 000#0105; 705#05; 2401:05?0");
}

#[test]
fn the_plant_chooses_the_reset_of_a_lost_node() {
    running("2411:05=01").play(&format!("+300ms -> 000#8205 {LOST}"));
    running("2411:05=02").play(&format!(
        "+300ms -> {LOST}; 705#05 -> {BACK} {PROBE}; {FOUND} -> {CHECK}; {AS_PLANNED}; 2402:05?8"
    ));
}

#[test]
fn a_boot_up_during_the_boot_starts_it_again() {
    manager(WATCHED)
        .play(&format!("705#00 -> {PROBE}; {FOUND} -> 000#8005 {WRITE}"))
        .play(&configuration())
        .play("705#7F -> 000#0105");
}

#[test]
fn an_absent_optional_node_is_polled_and_holds_nobody_up() {
    let mut rig = running("1F81:06=05000000 1016:02=2C010600");
    rig.play(&format!(
        "+300ms -> 606#40_001000_00000000 000#8105 {LOST}; +10000ms -> ..."
    ));
    assert_eq!(rig.count_logged("node 6 does not answer"), 1);
    rig.play(&format!(
        "705#00 -> ...; {FOUND} -> ...; {WRITTEN}; 705#7F -> {BACK} 000#0105; 1001:00?0"
    ));
}

#[test]
fn a_mandatory_node_holds_the_network_until_it_comes() {
    let mut rig = manager("1F81:05=0D000000 1F81:06=05000000");
    rig.play(&format!(
        "706#00 -> 606#40_001000_00000000; 586#43_001000_00000000 -> 000#8006
         +200ms -> {PROBE}; +250ms -> {GIVE_UP}"
    ));
    assert_eq!(rig.count_logged("port is Operational"), 0);
    rig.play(&format!(
        "705#00 -> {PROBE}; {FOUND} -> 000#8005 000#0105 000#0106"
    ));
}

#[test]
fn a_lost_node_returns_with_a_boot_up() {
    running("")
        .play(&format!("+299ms; +1ms -> 000#8105 {LOST}"))
        .logged("data of 5 is bad")
        .play(&configuration())
        .play(&format!("705#7F -> {BACK} 000#0105"))
        .logged("data of 5 is good");
}

#[test]
fn a_lost_node_that_returns_running_is_reset_first() {
    let mut rig = running("");
    rig.play(&format!(
        "+300ms -> 000#8105 {LOST}; +450ms -> {PROBE} {GIVE_UP}"
    ))
    .logged("data of 5 is bad")
    .play(&format!("705#05 -> {BACK} {PROBE}; {FOUND} -> 000#8205"))
    .play(&configuration());
    assert_eq!(rig.count_logged("data of 5 is good"), 0);
    rig.play("705#7F -> 000#0105");
}

#[test]
fn a_node_that_drops_out_of_operational_is_booted_again() {
    running("")
        .play("705#7F -> 000#8205")
        .logged("data of 5 is bad");
    running("")
        .play(&configuration())
        .logged("data of 5 is bad");
}

#[test]
fn a_missed_start_is_repeated() {
    manager(WATCHED).play(&configuration()).play(
        "705#7F -> 000#0105; 705#7F; 705#7F -> 000#0105; 705#7F -> 000#0105; 705#7F -> 000#8205",
    );
}

#[test]
fn a_node_that_a_tool_has_stopped_is_left_alone() {
    running("")
        .play("000#0205; 705#04; +200ms; 705#04")
        .logged("data of 5 is bad")
        .play("000#0105")
        .logged("data of 5 is good");
}

#[test]
fn guarding_needs_the_toggle() {
    manager("1F81:05=05026400")
        .play(&format!(
            "705#00 -> {PROBE}; {FOUND} -> 000#8005; +0ms -> 705#R; 705#7F -> 000#0105
             +100ms -> 705#R; 705#85; +100ms -> 705#R; +100ms -> 705#R; 705#05
             +100ms -> 705#R; 705#05; +100ms -> 705#R; 705#05; +100ms -> 000#8105 {LOST}"
        ))
        .logged("node 5 is lost")
        .play(&format!(
            "705#00 -> {PROBE}; {FOUND} -> 000#8005; +0ms -> 705#R; 705#7F -> {BACK} 000#0105"
        ));
}

#[test]
fn the_start_up_bits() {
    let boot = |bits: &str, start: &str| {
        let mut rig = manager(&format!("1F80:00={bits}000000 1F81:05=0D000000"));
        rig.play(&format!("705#00 -> {PROBE}; {FOUND} -> 000#8005 {start}"));
        rig
    };
    boot("03", "000#0100");
    boot("05", "").play("000#0101 -> 000#0105");
    boot("09", "")
        .logged("port is Operational")
        .play("000#0105")
        .logged("data of 5 is good");
    // A broadcast would start the absent node 6 unchecked.
    manager("1F80:00=03000000 1F81:06=05000000")
        .play(&format!("705#00 -> {PROBE}; {FOUND} -> 000#8005 000#0105"));
}

#[test]
fn the_loss_of_a_mandatory_node_can_reset_or_stop_all() {
    running("1F80:00=11000000 1F81:05=0D000000").play("+300ms -> 000#8100 701#00 000#8200");
    running("1F80:00=51000000 1F81:05=0D000000")
        .play(&format!("+300ms -> 000#0200 {LOST}; +10000ms"))
        .logged("port is Stopped");
    running("1F80:00=51000000").play(&format!("+300ms -> 000#8105 {LOST}"));
}

#[test]
fn the_list_can_change_at_run_time() {
    running("")
        .play("1F81:06=5 -> 000#8206; 1F81:06=0; 1F81:05=0; +299ms")
        .logged("data of 5 is bad");
}

/// Manages nodes 2 to 127, each with these values, where `NN` is its ID.
fn full_network(each: &str) -> Rig {
    let values = (2..=127).map(|node| each.replace("NN", &format!("{node:02X}")) + " ");
    let mut rig = unpowered(
        1,
        &format!("1F80:00=01000000 {}", String::from_iter(values)),
    );
    rig.play("start -> 701#00; +1ms -> 000#8200");
    rig
}

/// Polls for a while, and returns the most frames or log lines that one call has given.
fn longest_step(rig: &mut Rig, millis: u64) -> usize {
    let (end, mut most) = (rig.wire.now + Duration::from_millis(millis), 0);
    while rig.device.deadline() <= end {
        let before = (rig.wire.sent.len(), rig.wire.log.len());
        rig.wire.now = rig.wire.now.max(rig.device.deadline());
        rig.device.poll(&mut rig.wire);
        most = most.max(rig.wire.sent.len() - before.0);
        most = most.max(rig.wire.log.len() - before.1);
    }
    most
}

#[test]
fn a_full_network_is_started_and_stopped_a_few_nodes_at_a_time() {
    let mut rig = full_network("1F81:NN=01000000");
    assert!(longest_step(&mut rig, 300) <= 12);
    let starts = rig.take().into_iter().map(|(_, frame)| frame.data[1]);
    assert_eq!(Vec::from_iter(starts), Vec::from_iter(2..=127));

    rig.wire.log.clear();
    rig.play("1F82:80=4 -> 000#0200");
    assert_eq!(rig.count_logged("is bad"), 4);
    // The stop reaches a node before anything that it says afterwards.
    rig.play("77F#04; 2402:7F?9").logged("data of 127 is bad");
    assert_eq!(longest_step(&mut rig, 1), 4);
    rig.play("2400:04?0; 2402:7E?9");
}

#[test]
fn a_node_that_speaks_before_the_manager_has_read_its_entry_is_not_believed() {
    let listed = (2..=20).map(|node| format!("1F81:{node:02X}=05000000 "));
    let values = format!(
        "1F80:00=01000000 1016:01=2C011400 {}",
        String::from_iter(listed)
    );
    let mut rig = unpowered(1, &values);
    rig.play("start -> 701#00; 714#05; 713#00; +1ms -> ...");
    assert_eq!(
        rig.count_logged("is good") + rig.count_logged("status A"),
        0
    );
}

#[test]
fn a_full_network_boots_through_a_controller_that_takes_three_frames() {
    let mut rig = full_network("1F81:NN=0D000000 1F22:NN=01000000_002000_01000000_NN");
    rig.play("busy");
    (2..=127).for_each(|node| rig.receive(0, &CanFrame::new(0x700 + node, &[0])));
    let (mut configured, mut started) = (Vec::new(), Vec::new());
    for _ in 0..300 {
        rig.wire.room[0] = Some(3);
        rig.device.with(&mut rig.wire, |node, now, host| {
            node.transmitter_ready(now, host)
        });
        rig.advance(1000);
        for (_, frame) in rig.take() {
            let answer = match *frame.payload() {
                [0x40, 0, 0x10, 0, ..] => [0x43, 0, 0x10, 0, 0, 0, 0, 0],
                [0x2F, 0, 0x20, 0, value, ..] if frame.id == 0x600 + u32::from(value) => {
                    configured.push(value);
                    [0x60, 0, 0x20, 0, 0, 0, 0, 0]
                }
                [0x80, _] => continue,
                [0x01, node] if configured.len() == 126 => {
                    started.push(node);
                    continue;
                }
                _ => panic!("unexpected {frame:?}"),
            };
            rig.receive(0, &CanFrame::new(frame.id - 0x80, &answer));
        }
    }
    assert_eq!(started, Vec::from_iter(2..=127));
}
