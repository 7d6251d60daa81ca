//! Loads, latencies and deadlines against figures worked out by hand, and the tuning of PDOs.

use std::time::Duration;

use fieldspan_plant::build::Frame;

use crate::fixtures::*;

/// Two modules with one PDO of one byte between them, and nothing else on the bus.
fn pair(network: &str, keys: &str) -> String {
    format!(
        "format = 1\n[networks.cell]\nid = 1\n{network}\n{}heartbeat = 'off'\n{}heartbeat = 'off'\n{}{keys}\n",
        device("a", 2, "io.eds"),
        device("b", 3, "io.eds"),
        wire("a.6000:01", "b.6200:01")
    )
}

const CLASSIC: &str = "protocol = 'canopen'\nbitrate = 125_000\ncycle = '10ms'";

#[test]
fn a_classic_frame_has_55_bits_and_10_for_each_byte() {
    let build = build(&[&pair(CLASSIC, "")]);
    let busy = Duration::from_micros(8 * (55 + 65));
    assert!((build.networks[0].load.steady - 0.096).abs() < 1e-9);
    assert_eq!(build.networks[0].load.response, Some(busy));
    let bound = build.links[0].latency.bound();
    assert_eq!(bound, Some(Duration::from_millis(10) + busy));
    assert_eq!(
        (
            build.pdo_use[0].transmit.used,
            build.pdo_use[0].receive.used
        ),
        (1, 0)
    );
}

#[test]
fn an_fd_frame_is_fast_only_in_its_data_phase() {
    let network =
        "protocol = 'canopen-fd'\nbitrate = 500_000\ndata_bitrate = 2_000_000\ncycle = '10ms'";
    // 33 slow bits each; 34 fast ones for the SYNC, and 10 more for a byte.
    let busy = Duration::from_nanos(2 * 33 * 2000 + (34 + 44) * 500);
    let build = build(&[&pair(network, "")]);
    assert_eq!(build.networks[0].load.response, Some(busy));
}

#[test]
fn a_powerlink_cycle_holds_four_short_frames_and_an_asynchronous_one() {
    let load = build(&[MACHINE]).networks[0].load;
    let frames = f64::from(4 * 84 + 338) * 80e-9;
    assert!((load.steady - frames / 0.02).abs() < 1e-9);
    assert!((load.peak - (frames + 1e-3) / 0.02).abs() < 1e-9);
}

#[test]
fn a_deadline_is_met_or_refused_with_its_cause() {
    build(&[&pair(CLASSIC, "deadline = '10.96ms'")]);
    let text = refusal(&[&pair(CLASSIC, "deadline = '10.9ms'")], "");
    for part in [
        "plant.toml:20:",
        "10.96 ms",
        "182h on `cell`: wait 10 ms",
        "shorten `cycle`",
    ] {
        assert!(text.contains(part), "{text}");
    }
    build(&[&pair(CLASSIC, "deadline = '2ms'\ntransmission = 'event'")]);
}

#[test]
fn a_certain_overload_is_refused_and_a_possible_one_is_a_warning() {
    let text = refusal(&[&pair(&CLASSIC.replace("10ms", "900us"), "")], "");
    for part in [
        "plant.toml:2:",
        "overloaded",
        "107 %",
        "PDO 182h",
        "raise `bitrate`",
    ] {
        assert!(text.contains(part), "{text}");
    }
    let restless = "protocol = 'canopen'\nbitrate = 125_000\ninterval = '500us'";
    let unbounded = build(&[&pair(restless, "")]);
    assert_warns(&unbounded, "no bound");
    assert_eq!(unbounded.links[0].latency.bound(), None);
    assert!(refusal(&[&pair(restless, "deadline = '1s'")], "").contains("peak load"));
    build(&[&pair(restless, "deadline = '3ms'\ninhibit = '2ms'")]);
}

#[test]
fn a_link_tunes_its_own_pdos_only() {
    let build = build(&[
        &MACHINE.replace("500_000", "500_000\ncycle = '10ms'"),
        &device("drive", 5, "drive.eds"),
        &wire("drive.6041:00", "plc.status"),
        "transmission = 'event'\ninhibit = '2.5ms'\npriority = 'high'\n",
        &wire("drive.606C:00", "plc.speed"),
        &wire("plc.control", "drive.6040:00"),
        "transmission = 4\npriority = 'low'\n",
    ]);
    let writes = boot_writes(&build, "drive");
    assert_has(&writes, "1800:02=FF 1800:03=19 1800:05=64 1801:02=1");
    assert_has(&port_values(&build, 0, 1), "1800:01=57E 1800:02=4");
    let frames: Vec<Frame> = build.networks[1].pdos.iter().map(|it| it.frame).collect();
    assert_eq!(frames, [0x181, 0x285, 0x57E].map(Frame::Can));
}

#[test]
fn tuning_that_cannot_hold_is_refused() {
    let (drive, status) = (
        device("drive", 5, "drive.eds"),
        wire("drive.6041:00", "plc.a"),
    );
    let again = format!(
        "inhibit = '1ms'\n{}inhibit = '2ms'",
        wire("drive.6041:00", "plc.b")
    );
    for (keys, cause) in [
        ("transmission = 'sync'", "give the network a `cycle`"),
        ("transmission = 250", "from 0 to 240"),
        (&again, "need the same values"),
    ] {
        let text = refusal(&[MACHINE, &drive, &status, keys], "");
        assert!(text.contains(cause), "{text}");
    }
    assert!(refusal(&[&pair(CLASSIC, "inhibit = '1ms'")], "").contains("is sent on SYNC"));
}
