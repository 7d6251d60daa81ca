//! Error signalling, the SDO client, commands for several entries, UDP and IP, byte by byte.

use fieldspan_od::{Abort, Address, Health, Phase};
use fieldspan_powerlink::sdo::{multiple, udp::Peer};
use fieldspan_powerlink::{ErrorEntry, ErrorMode, Event, NmtState, Stale};
use fieldspan_rigs::powerlink::*;

fn report(rig: &mut Rig, mode: ErrorMode, code: u16) {
    let entry = ErrorEntry::new(mode, 401, code, [7, 0, 0, 0, 0, 0, 0, 0]);
    rig.node.report_error(entry, &mut rig.device);
}

fn status(rig: &mut Rig, flags: &str) -> Option<Vec<u8>> {
    rig.send(&format!("05 ff f0 fd {flags} 00 02 01 20"))
}

fn invite(rig: &mut Rig) -> Option<Vec<u8>> {
    rig.send("05 ff f0 fd 00 00 ff 01 20")
}

/// A node in PreOperational1, where no cycle is supervised.
fn waiting() -> Rig {
    let mut rig = Rig::started(&[]);
    rig.soa();
    rig
}

/// Sends SDO layers over UDP, and returns those of the answers.
fn datagram(rig: &mut Rig, layers: &str) -> Vec<String> {
    let from = Peer {
        ip: [192, 168, 100, 240],
        port: 2000,
    };
    let payload = hex(&format!("06000005 {layers}"));
    rig.node
        .receive_datagram(rig.instant(), from, &payload, &mut rig.device);
    let answers = rig.device.datagrams.drain(..).map(|(to, payload)| {
        assert_eq!((to, &payload[..4]), (from, [6, 0, 0, 5].as_slice()));
        to_hex(&payload[4..])
    });
    answers.collect()
}

fn over_udp() -> Rig {
    let mut rig = waiting();
    rig.node.enable_ip();
    assert_eq!(datagram(&mut rig, "00010000"), ["01010000"]);
    assert_eq!(datagram(&mut rig, "01020000"), ["02020000"]);
    rig
}

#[test]
fn the_status_response_stands_still_until_it_is_acknowledged() {
    let rig = &mut waiting();
    let rest = "1023 0000000000000000 0700000000000000";
    report(rig, ErrorMode::Active, 0x2310);
    let first = format!("06ff0102 10 00 1d 000000 0100000000000000 9191 {rest} 9151 {rest}");
    assert_frame(status(rig, "00"), &first);
    report(rig, ErrorMode::Cleared, 0x2310);
    assert_frame(status(rig, "00"), &first.replace(" 0100", " 0000"));
    let second = format!("06ff0102 00 00 1d 000000 0000000000000000 9161 {rest}");
    assert_frame(status(rig, "04"), &second);
    assert_frame(status(rig, "00"), "06ff0102 00 00 1d");
    assert_eq!(rig.read(0x1003, 0), 2);
}

#[test]
fn the_pres_carries_en_and_er_starts_over() {
    let rig = &mut Rig::running(&[]);
    report(rig, ErrorMode::Event, 1);
    report(rig, ErrorMode::Event, 2);
    assert_eq!(rig.good_cycle().unwrap()[18], 0x11);
    assert_eq!(rig.cycle("05 00 00 00 0200 3412").unwrap()[18], 0x01);
    rig.poll_with("05 00 00 00 0200 3412");
    assert_eq!(status(rig, "02").unwrap()[18], 0x08);
    rig.poll_with("01 00 00 00 0200 3412");
    let again = status(rig, "00").unwrap();
    assert_eq!((again[18], again[34], again[54]), (0x10, 2, 0));
}

#[test]
fn the_history_lists_the_newest_first_and_can_be_emptied() {
    let rig = &mut over_udp();
    (1..=20).for_each(|code| report(rig, ErrorMode::Event, code));
    assert_eq!(rig.read(0x1003, 0), 12);
    let answer = datagram(rig, "02060000 00 00 00 02 0400 0000 03100200");
    assert_eq!(answer[0][24..32], *"91711300");
    assert_eq!(rig.write(0x1003, 0, 1), Err(Abort::BAD_VALUE));
    rig.write(0x1003, 0, 0).unwrap();
    assert_eq!(rig.read(0x1003, 0), 0);
}

/// The requests and responses are those of openPOWERLINK.
#[test]
fn several_entries_travel_in_one_command() {
    let rig = &mut over_udp();
    let write = "14000000 981f0703 00000000 20000000 00100000 50000000 00000000 981f0902 02000000";
    assert_eq!(
        datagram(rig, &format!("02060000 00 06 00 31 2400 0000 {write}")),
        [to_hex(&hex(
            "06060000 00 06 80 31 0800 0000 00100080 02000106"
        ))]
    );
    let read = "14000000 831f0003 20000000 20000000 55550080 00000206 00000000 06100000 204e0000";
    assert_eq!(
        datagram(
            rig,
            "060a0000 00 07 00 32 0c00 0000 831f0000 55550000 06100000"
        ),
        [to_hex(&hex(&format!(
            "0a0a0000 00 07 80 32 2400 0000 {read}"
        )))]
    );

    let (at, mut encoded) = (Address::new, Vec::new());
    let entries: [(_, &[u8]); 3] = [
        (at(0x1F98, 7), &[0]),
        (at(0x1000, 0), &[0x50, 0, 0, 0]),
        (at(0x1F98, 9), &[2, 0]),
    ];
    multiple::encode_write(&entries, &mut encoded);
    assert_eq!(encoded, hex(write));
    let read = hex(read);
    let values: Vec<_> = multiple::items(&read).map(|it| it.unwrap().value).collect();
    assert_eq!(
        values,
        [
            Ok(&[0x20][..]),
            Err(Abort::NO_OBJECT),
            Ok(&[0x20, 0x4E, 0, 0])
        ]
    );
}

#[test]
fn a_malformed_list_writes_nothing() {
    let rig = &mut over_udp();
    let list = "14000000 981f0902 07000000 08000000 981f0902 08000000";
    let answer = datagram(rig, &format!("02060000 00 01 00 31 1800 0000 {list}"));
    assert!(answer[0].ends_with("c0310400000010000706"));
    assert_eq!(rig.read(0x1F98, 9), 2);
}

#[test]
fn a_client_opens_reads_and_closes() {
    let rig = &mut waiting();
    let client = rig.node.open_client(240).unwrap().unwrap();
    assert_eq!(rig.node.open_client(240), Ok(None));
    let now = rig.instant();
    rig.node.with_client(now, client, &mut rig.device, |it| {
        it.pipe().request_read(Address::new(0x1018, 1), None);
    });
    assert_frame(invite(rig), "06f00105 0001");
    // The first frame is repeated until it is answered.
    rig.wait(1_000_000);
    assert_frame(invite(rig), "06f00105 0001");
    rig.send("0601f005 01010000");
    assert_frame(invite(rig), "06f00105 0102");
    rig.send("0601f005 02020000");
    assert_frame(
        invite(rig),
        "06f00105 02060000 00 01 00 02 0400 0000 18100100",
    );
    rig.send("0601f005 06060000 00 01 80 02 0400 0000 78563412");
    let outcome = rig.node.with_client(now, client, &mut rig.device, |it| {
        (it.pipe().phase(), it.pipe().data().to_vec())
    });
    assert_eq!(outcome, Some((Phase::Done, hex("78563412"))));
    rig.node.close_client(now, client, &mut rig.device);
    assert_frame(invite(rig), "06f00105 0404");
    assert_eq!(invite(rig), None);
}

#[test]
fn a_silent_server_ends_in_a_timeout() {
    let rig = &mut waiting();
    let (client, now) = (rig.node.open_client(9).unwrap().unwrap(), rig.instant());
    rig.node.with_client(now, client, &mut rig.device, |it| {
        it.pipe().request_read(Address::new(0x1000, 0), None);
    });
    rig.wait(15_000_000);
    let now = rig.instant();
    let phase = rig
        .node
        .with_client(now, client, &mut rig.device, |it| it.pipe().phase());
    assert_eq!(phase, Some(Phase::Aborted(Abort::TIMEOUT)));
}

#[test]
fn ip_frames_wait_for_their_slot_unless_there_is_no_mn() {
    let arp = |len| {
        hex(&format!(
            "ffffffffffff 020000000001 0806 {}",
            "01".repeat(len)
        ))
    };
    let rig = &mut Rig::running(&[]);
    rig.device.waiting = vec![arp(301), arp(300)];
    rig.node
        .set_waiting_frames(rig.instant(), 2, &mut rig.device);
    assert!(rig.device.sent.is_empty());
    assert_eq!(rig.poll_with("01 00 00 00 0200 3412").unwrap()[19], 0x1A);
    assert_eq!(invite(rig), None, "it exceeds the MTU");
    rig.poll_with("01 00 00 00 0200 3412");
    assert_eq!(invite(rig), Some(arp(300)));

    let rig = &mut Rig::started(&[]);
    rig.device.waiting = vec![arp(1500)];
    rig.node
        .set_waiting_frames(rig.instant(), 1, &mut rig.device);
    assert!(rig.device.sent.is_empty());
    rig.wait(5_000_000);
    assert_eq!(rig.node.state(), NmtState::BasicEthernet);
    assert_eq!(rig.device.sent, [arp(1500)]);
}

#[test]
fn cross_traffic_counts_only_while_it_is_fresh() {
    let rig = &mut Rig::running(&[
        (0x1401, 1, 9),
        (0x1601, 0, 1),
        (0x1601, 1, 0x0008_0008_0003_A4C0),
    ]);
    rig.send("04 ff 09 fd 01 00 00 00 0200 aabb");
    assert_eq!(rig.outputs()[2], 0xBB);
    for bad in [
        "09 fd 00 00 00 00 0200 aacc",
        "09 fd 01 00 10 00 0200 aacc",
        "09 fd 01 00 00 00 0100 aacc",
        "08 fd 01 00 00 00 0200 aacc",
    ] {
        rig.send(&format!("04 ff {bad}"));
        assert_eq!(rig.outputs()[2], 0xBB);
    }
    rig.send("04 ff 09 fd 01 00 00 00 0200 aadd");
    rig.forget();
    (0..3).for_each(|_| _ = rig.good_cycle());
    let why = Stale::NotPolled;
    assert_eq!(
        rig.device.events,
        [Event::CrossTrafficStale { node: 9, why }]
    );
    assert!(rig.device.calls.contains(&Call::Health(9, Health::Lost)));
}
