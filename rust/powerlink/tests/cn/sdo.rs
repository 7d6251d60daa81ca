use fieldspan_od::{Address, Dictionary, Instant};
use fieldspan_powerlink::NmtState;
use fieldspan_rigs::powerlink::*;

const DOMAIN: Address = Address::new(0x2100, 0);

/// `layers` starts with the two bytes of the sequence layer; the spare two are left out.
fn with_spare(layers: &str) -> String {
    format!("{} 0000 {}", &layers[..4], &layers[4..])
}

fn tell(rig: &mut Rig, client: u8, layers: &str) -> Option<Vec<u8>> {
    rig.send(&format!("06 01 {client:02x} 05 {}", with_spare(layers)))
}

fn invite(rig: &mut Rig) -> Option<Vec<u8>> {
    rig.send("05 ff f0 1d 00 00 ff 01 20")
}

#[track_caller]
fn expect_for(rig: &mut Rig, client: u8, layers: &str) {
    assert_frame(
        invite(rig),
        &format!("06 {client:02x} 01 05 {}", with_spare(layers)),
    );
}

/// The MN sends `request`, and is then sent exactly `answers`.
#[track_caller]
fn dialogue(rig: &mut Rig, request: &str, answers: &[&str]) {
    assert_eq!(tell(rig, 0xF0, request), None);
    for answer in answers {
        expect_for(rig, 0xF0, answer);
    }
    assert_eq!(invite(rig), None);
}

fn connected(changes: &[(u16, u8, u64)]) -> Rig {
    let mut rig = Rig::started(changes);
    rig.soa();
    dialogue(&mut rig, "0001", &["0101"]);
    dialogue(&mut rig, "0102", &["0202"]);
    rig
}

fn fill_domain(rig: &mut Rig, len: usize) -> Vec<u8> {
    let data: Vec<u8> = (0..len).map(|n| (n % 251) as u8).collect();
    rig.device.dictionary.stage(DOMAIN, 0, &data).unwrap();
    rig.device.dictionary.commit(DOMAIN).unwrap();
    data
}

#[test]
fn expedited_reads_and_writes() {
    let rig = &mut connected(&[]);
    dialogue(
        rig,
        "0206 00 07 00 01 0800 0000 06100000 50c30000",
        &["0606 00 07 80 01"],
    );
    dialogue(
        rig,
        "060a 00 08 00 02 0400 0000 06100000",
        &["0a0a 00 08 80 02 0400 0000 50c30000"],
    );
    dialogue(
        rig,
        "0a0e 00 09 00 02 0400 0000 8c1f0000",
        &["0e0e 00 09 80 02 0100 0000 1d"],
    );
    dialogue(
        rig,
        "0e12 00 0a 00 02 0400 0000 30100500",
        &["1212 00 0a 80 02 0600 0000 020000000001"],
    );
    dialogue(rig, "1212", &[]);
    dialogue(rig, "1010", &[]);
    assert_eq!(rig.node.next_deadline(), Instant::NEVER);
}

#[test]
fn bad_requests_are_aborted() {
    for (request, code) in [
        ("00 02 0400 0000 55550000", "00000206"),
        ("00 02 0400 0000 18100900", "11000906"),
        ("00 01 0500 0000 8c1f0000 01", "02000106"),
        ("00 01 0600 0000 06100000 0102", "13000706"),
        ("00 01 0600 0000 981f0800 2b01", "32000906"),
        ("00 01 0500 0000 9e1f0000 21", "30000906"),
        ("00 02 0200 0000 0610", "10000706"),
        ("10 01 0800 0000 07000000 00210000", "10000706"),
        ("00 31 0400 0000 06100000", "10000706"),
        ("00 21 0400 0000 06100000", "01000405"),
        ("20 01 0100 0000 aa", "01000405"),
    ] {
        let abort = format!("0606 00 01 c0 {} 0400 0000 {code}", &request[3..5]);
        dialogue(
            &mut connected(&[]),
            &format!("0206 00 01 {request}"),
            &[&abort],
        );
    }
}

#[test]
fn repeated_and_missing_segments_arrive_once_and_whole() {
    let rig = &mut connected(&[]);
    let first = "0206 00 01 10 01 0a00 0000 0e000000 00210000 a1a2";
    let second = "020a 00 01 20 01 0200 0000 b1b2";
    let last = "020e 00 01 30 01 0200 0000 c1c2";
    dialogue(rig, first, &["0602"]);
    dialogue(rig, first, &[]);
    dialogue(rig, last, &["0702"]);
    dialogue(rig, second, &["0a02"]);
    dialogue(rig, "020b 00 01 20 01 0200 0000 b1b2", &["0a02"]);
    assert_eq!(rig.device.dictionary.bytes(DOMAIN), []);
    dialogue(rig, last, &["0e06 00 01 80 01"]);
    dialogue(rig, last, &[]);
    assert_eq!(rig.device.dictionary.bytes(DOMAIN), hex("a1a2b1b2c1c2"));
}

#[test]
fn a_write_that_fails_midway_changes_nothing() {
    let first = "0206 00 01 10 01 0a00 0000 0c000000 00210000 a1a2";
    for (second, answer) in [
        (
            "020a 00 01 30 01 0100 0000 b1",
            "0a06 00 01 c0 01 0400 0000 13000706",
        ),
        (
            "020a 00 01 20 01 0300 0000 b1b2b3",
            "0a06 00 01 c0 01 0400 0000 12000706",
        ),
        ("020a 00 01 40 01 0400 0000 00000008", "0a02"),
    ] {
        let rig = &mut connected(&[]);
        let old = fill_domain(rig, 5);
        dialogue(rig, first, &["0602"]);
        dialogue(rig, second, &[answer]);
        dialogue(
            rig,
            "020e 00 01 30 01 0200 0000 b1b2",
            &[&format!("0e{}", &answer[2..4])],
        );
        assert_eq!(rig.device.dictionary.bytes(DOMAIN), old);
    }
}

#[test]
fn a_long_read_fills_the_mtu_and_resends_what_is_asked_for() {
    let rig = &mut connected(&[]);
    let data = fill_domain(rig, 1200);
    let part = |head: &str, range| format!("{head} {}", to_hex(&data[range]));
    let window = [
        part("0606 00 01 90 02 1c01 0000 b4040000", 0..280),
        part("060a 00 01 a0 02 1c01 0000", 280..564),
        part("060e 00 01 a0 02 1c01 0000", 564..848),
        part("0613 00 01 a0 02 1c01 0000", 848..1132),
    ];
    let window = window.each_ref().map(String::as_str);
    dialogue(rig, "0206 00 01 00 02 0400 0000 00210000", &window);
    dialogue(rig, "0306", &window);
    let last = part("0616 00 01 b0 02 4400 0000", 1132..1200);
    dialogue(
        rig,
        "0f06",
        &[&part("0612 00 01 a0 02 1c01 0000", 848..1132), &last],
    );
    dialogue(rig, "1606", &[]);
}

#[test]
fn every_length_is_read_whole_at_every_mtu() {
    for (mtu, len) in [
        (300, 0),
        (300, 284),
        (300, 285),
        (300, 564),
        (300, 565),
        (300, 40_000),
        (1500, 1484),
        (1500, 1485),
        (1500, 9000),
    ] {
        let rig = &mut connected(&[(0x1F98, 8, mtu)]);
        let data = fill_domain(rig, len);
        tell(rig, 0xF0, "0206 00 01 00 02 0400 0000 00210000");
        let (mut read, mut flags) = (Vec::<u8>::new(), 0);
        while let Some(frame) = invite(rig) {
            assert!(frame.len() <= 14 + mtu as usize);
            flags = frame[24];
            let end = 30 + usize::from(u16::from_le_bytes([frame[26], frame[27]]));
            read.extend(&frame[if flags == 0x90 { 34 } else { 30 }..end]);
            // Like openPOWERLINK, acknowledge only when asked to.
            if frame[19] & 3 == 3 {
                tell(rig, 0xF0, &format!("{:02x}06", frame[19] - 1));
            }
        }
        assert_eq!(flags, if len + 16 <= mtu as usize { 0x80 } else { 0xB0 });
        assert_eq!(read, data);
    }
}

#[test]
fn a_lost_response_is_repeated_until_the_connection_times_out() {
    let rig = &mut connected(&[]);
    let response = "00 01 80 02 0100 0000 20";
    dialogue(
        rig,
        "0206 00 01 00 02 0400 0000 831f0000",
        &[&format!("0606 {response}")],
    );
    dialogue(
        rig,
        "0207 00 01 00 02 0400 0000 831f0000",
        &[&format!("0606 {response}")],
    );
    for _ in 0..14 {
        rig.wait(999_999);
        assert_eq!(invite(rig), None);
        rig.wait(1);
        expect_for(rig, 0xF0, &format!("0607 {response}"));
    }
    rig.wait(1_000_000);
    expect_for(rig, 0xF0, "0404");
    dialogue(rig, "060a 00 02 00 02 0400 0000 831f0000", &["0804"]);
}

#[test]
fn an_acknowledgement_request_reveals_a_lost_command() {
    let rig = &mut connected(&[]);
    dialogue(rig, "0207", &["0302"]);
    dialogue(
        rig,
        "0206 00 01 00 02 0400 0000 831f0000",
        &["0606 00 01 80 02 0100 0000 20"],
    );
}

#[test]
fn a_request_waits_until_the_last_response_is_acknowledged() {
    let rig = &mut connected(&[]);
    dialogue(
        rig,
        "0206 00 01 00 02 0400 0000 831f0000",
        &["0606 00 01 80 02 0100 0000 20"],
    );
    let next = "020a 00 02 00 02 0400 0000 8c1f0000";
    dialogue(rig, next, &["0607"]);
    dialogue(rig, "060a", &["0706"]);
    dialogue(rig, next, &["0a0a 00 02 80 02 0100 0000 1d"]);
}

#[test]
fn clients_take_turns_and_one_too_many_is_turned_away() {
    let rig = &mut connected(&[]);
    let idle = (10..).take(fieldspan_powerlink::limits::SDO_CONNECTIONS - 3);
    for client in idle.chain([5, 6]) {
        for (request, answer) in [("0001", "0101"), ("0102", "0202")] {
            tell(rig, client, request);
            expect_for(rig, client, answer);
        }
    }
    tell(rig, 7, "0001");
    expect_for(rig, 7, "0000");
    for client in [0xF0, 5, 6] {
        tell(
            rig,
            client,
            &format!("0206 00 {client:02x} 00 02 0400 0000 831f0000"),
        );
    }
    assert_frame(
        rig.send("05 ff f0 1d 00 00 02 01 20"),
        "06 ff 01 02 00 1b 1d",
    );
    for client in [0xF0, 5, 6] {
        expect_for(
            rig,
            client,
            &format!("0606 00 {client:02x} 80 02 0100 0000 20"),
        );
    }
}

#[test]
fn the_pres_asks_for_a_slot_while_a_frame_waits() {
    let rig = &mut Rig::running(&[]);
    tell(rig, 0xF0, "0001");
    assert_frame(
        rig.poll_with("01 00 00 00 0200 3412"),
        "04 ff 01 fd 01 19 00 00 0200",
    );
    expect_for(rig, 0xF0, "0101");
    assert_frame(rig.good_cycle(), "04 ff 01 fd 01 00 00 00 0200");
}

#[test]
fn a_reset_by_sdo_is_confirmed_first_but_does_not_wait_for_ever() {
    let request = "0206 00 01 00 01 0500 0000 9e1f0000 28";
    let rig = &mut connected(&[]);
    tell(rig, 0xF0, request);
    expect_for(rig, 0xF0, "0606 00 01 80 01");
    assert_eq!(
        (rig.node.state(), rig.read(0x1F9E, 0)),
        (NmtState::NotActive, 0xFF)
    );

    let rig = &mut connected(&[]);
    tell(rig, 0xF0, request);
    rig.wait(1_000_000);
    assert_eq!(rig.node.state(), NmtState::NotActive);
}

#[test]
fn without_an_mn_answers_need_no_invitation() {
    let rig = &mut Rig::started(&[]);
    assert_eq!(tell(rig, 0xFD, "0001"), None);
    rig.wait(5_000_000);
    assert_frame(tell(rig, 0xFD, "0001"), "06 fd 01 05 0101");
}
