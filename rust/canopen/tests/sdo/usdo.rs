//! USDO against frames written by hand. The client is node 1, the server node 2, the session 9.

use fieldspan_canopen::usdo::{self, Answer, BROADCAST, Client, Header, Server, code};
use fieldspan_od::{Abort, Address, DataType, Duration, Phase, Pipe, Size};
use fieldspan_rigs::canopen::sdo::{Dialogue, ENTRY, usdo_client, usdo_server};
use fieldspan_rigs::hex;

const READ: &str = "02 11 09 06 45 23";
const OPEN_BULK: &str = "02 06 09 06 45 23 0F 00 7D 00*3";

fn server(capacity: usize) -> Dialogue<Server> {
    Dialogue::new(usdo_server(Duration::from_micros(1950)), capacity)
}

fn in_bulk(capacity: usize) -> Dialogue<Server> {
    let mut it = server(capacity);
    it.hears(OPEN_BULK).holds().then(Pipe::accept_write);
    it.says("01 26 09 06 45 23 14 00");
    it
}

fn client(server: u8, bulk: bool) -> Dialogue<Client> {
    Dialogue::new(usdo_client(server, bulk), 1024)
}

#[track_caller]
fn reports(it: &mut Dialogue<Client>, frame: &str, answer: Answer) {
    let frame = hex(frame);
    assert_eq!(
        it.carrier.receive(it.now, &frame, &mut it.pipe),
        Some(answer)
    );
}

#[test]
fn the_published_abort_frame() {
    let (bytes, address) = (hex("01 7F 01 01 00 10 12"), Address::new(0x1000, 1));
    assert_eq!(*usdo::abort_frame(1, 1, address, 0x12), *bytes);
    let header = Header::parse(&bytes).unwrap();
    assert!(header.is_abort() && !header.opens_session());
    assert_eq!(header.address, Some(address));
}

#[test]
fn headers() {
    let parse = |frame| Header::parse(&hex(frame));
    let read = parse(READ).unwrap();
    assert_eq!(
        (read.destination, read.session, read.address),
        (2, 9, Some(ENTRY))
    );
    assert!(read.opens_session());
    assert_eq!(parse("02 03 09 00..3C").unwrap().address, None);
    assert_eq!(parse("02 11"), None);
}

#[test]
fn abort_codes_convert_by_meaning() {
    for (usdo, sdo) in [
        (0x10, 0x0800_0000),
        (0x12, 0x0504_0000),
        (0x13, 0x0504_0001),
        (0x14, 0x0504_0003),
        (0x16, 0x0504_0005),
        (0x30, 0x0601_0000),
        (0x31, 0x0601_0001),
        (0x32, 0x0601_0002),
        (0x33, 0x0602_0000),
        (0x34, 0x0609_0011),
        (0x35, 0x0606_0000),
        (0x36, 0x0607_0010),
        (0x37, 0x0607_0012),
        (0x38, 0x0607_0013),
        (0x40, 0x0609_0030),
        (0x41, 0x0609_0031),
        (0x42, 0x0609_0032),
        (0x43, 0x0609_0036),
        (0x50, 0x0604_0041),
        (0x51, 0x0604_0042),
        (0x60, 0x0800_0020),
        (0x61, 0x0800_0021),
        (0x62, 0x0800_0022),
        (0x63, 0x0800_0023),
        (0x64, 0x0800_0024),
        (0x70, 0x060A_0023),
        (0x1A, 0x0800_FD1A),
        (0xC3, 0x0800_FDC3),
    ] {
        assert_eq!(code::to_abort(usdo), Abort(sdo));
        assert_eq!(code::from_abort(Abort(sdo)), usdo);
    }
    let nearest = [
        0x11, 0x15, 0x17, 0x18, 0x20, 0x44, 0x45, 0x52, 0x53, 0x54, 0x55, 0x56,
    ];
    for usdo in 0..=0xFF {
        let survives = code::from_abort(code::to_abort(usdo)) == usdo;
        assert_eq!(survives, !nearest.contains(&usdo), "{usdo:02X}");
    }
    assert_eq!(code::to_abort(0x17), Abort(0x0604_0043));
    let others = [0x0503_0000, 0x0504_0004, 0x0604_0043, 0x1234_5678];
    assert_eq!(
        others.map(|sdo| code::from_abort(Abort(sdo))),
        [0x14, 0x11, 0x10, 0x10]
    );
}

#[test]
fn server_takes_an_expedited_write_by_its_length_field() {
    let mut it = server(32);
    it.hears("00 01 09 06 45 23 06 02 34 12 AA AA").holds();
    assert_eq!(it.pipe.data_type(), Some(DataType::UNSIGNED16));
    it.stores("34 12")
        .says("01 21 09 06 45 23")
        .ends(Phase::Idle);
    it.hears("02 01 09 06 45 23 00 38 01..38")
        .takes("01..20")
        .holds();
    assert_eq!(it.pipe.data_type(), None);
    it.stores("21..38").says("01 21 09 06 45 23");
}

#[test]
fn server_states_a_type_and_pads() {
    for (data, answer) in [
        ("", "0F 00"),
        ("01", "05 01 01 00*3"),
        ("01 02", "06 02 01 02 00 00"),
        ("01..04", "07 04 01..04"),
        ("01..11", "0F 11 01..11 00*7"),
        ("01..38", "0F 38 01..38"),
    ] {
        let mut it = server(100);
        it.hears(READ).holds().supplies(data);
        it.says(&format!("01 31 09 06 45 23 {answer}"))
            .ends(Phase::Idle);
    }
    let mut it = server(8);
    it.hears(READ)
        .then(|pipe| pipe.accept_read(Size::Padded, None));
    it.finishes("FE 01..03");
    it.then(|pipe| pipe.assume_type(DataType::INTEGER8));
    it.says("01 31 09 06 45 23 02 01 FE 00*3");
}

#[test]
fn server_reads_in_segments_from_either_first_counter() {
    for (first, second) in [("00", "01"), ("01", "02")] {
        let mut it = server(100);
        it.hears(READ).supplies("01..3D");
        it.says("01 32 09 06 45 23 0F 00 3D 00*3");
        it.hears(&format!("02 13 09 {first}"));
        it.says(&format!("01 33 09 {first} 01..3C"));
        it.hears(&format!("02 13 09 {second}"));
        it.says("01 34 09 01 3D").ends(Phase::Idle);
    }
}

#[test]
fn server_takes_segments_of_unknown_total_and_an_empty_last_one() {
    for unknown in ["00*4", "FF*4"] {
        let mut it = server(32);
        it.hears(&format!("02 02 09 06 45 23 0F 00 {unknown}"));
        it.then(Pipe::accept_write).says("01 22 09 06 45 23");
        it.hears("02 03 09 00 01..3C").holds().takes("01..20");
        it.says("01 23 09 00").hears("02 04 09 00").holds();
        it.stores("21..3C").says("01 24 09").ends(Phase::Idle);
    }
}

#[test]
fn server_takes_a_bulk_write() {
    let mut it = in_bulk(1024);
    it.hears("02 07 09 00 01..3C").hears("02 07 09 01 3D..78");
    it.is_silent().hears("02 08 09 05 79..7D 00*3").holds();
    it.stores("01..7D").says("01 28 09").ends(Phase::Idle);
}

#[test]
fn server_aborts_a_bulk_write_on_overflow_or_a_gap() {
    for (capacity, counter, code) in [(32, "01", "16"), (1024, "02", "14")] {
        let mut it = in_bulk(capacity);
        it.hears("02 07 09 00 01..3C");
        it.hears(&format!("02 07 09 {counter} 3D..78"));
        it.says(&format!("01 7F 09 06 45 23 {code}"));
        it.hears("02 07 09 03 00*60").ends(Phase::Idle);
    }
}

#[test]
fn server_refuses_bad_frames() {
    for (request, abort) in [
        ("02 01 09 06 45 23 07 04 01 02", "06 45 23 1E"),
        ("02 02 09 06 45 23 0F 00", "06 45 23 1E"),
        ("02 11 09 06", "00*3 1E"),
        ("02 15 09 06 45 23", "00*3 13"),
        ("02 13 09 00", "00*3 21"),
    ] {
        let mut it = server(32);
        it.hears(request)
            .says(&format!("01 7F 09 {abort}"))
            .ends(Phase::Idle);
    }
    let mut it = server(32);
    it.hears("00 08 09 00").hears("02 7F 09 06 45 23 10");
    it.hears("02 11 08 06 45 23").ends(Phase::Idle);
}

#[test]
fn server_frees_the_session_of_a_vanished_client() {
    let mut it = server(100);
    it.hears(READ).supplies("01..39");
    it.says("01 32 09 06 45 23 0F 00 39 00*3").waits_ms(1000);
    assert!(it.carrier.serves(1, 9) && !it.carrier.serves(3, 9));
    it.says("01 7F 09 06 45 23 12").ends(Phase::Idle);
}

#[test]
fn client_sends_nothing_before_it_is_opened() {
    Dialogue::new(Client::new(), 32).writes("01").holds();
}

#[test]
fn client_writes_expedited_with_the_pipes_type() {
    let mut it = client(2, true);
    it.writes("01..04")
        .then(|pipe| pipe.assume_type(DataType::REAL32));
    it.says("02 01 09 06 45 23 08 04 01..04");
    it.hears("01 21 09 06 45 23").ends(Phase::Done);
}

#[test]
fn client_reads_and_ignores_other_sessions_and_entries() {
    let mut it = client(2, false);
    it.reads(None).says(READ);
    assert!(it.carrier.awaits(2, 9) && !it.carrier.awaits(3, 9));
    it.hears("01 31 08 06 45 23 05 01 AA")
        .hears("01 7F 09 07 45 23 33");
    it.hears("01 32 09 06 45 23 09 00 3E 00*3")
        .says("02 13 09 00");
    it.hears("01 33 09 00 01..3C").says("02 13 09 01");
    it.hears("01 34 09 02 3D 3E")
        .ends(Phase::Done)
        .takes("01..3E");
    assert_eq!(it.pipe.data_type(), Some(DataType::VISIBLE_STRING));
}

#[test]
fn client_falls_back_from_bulk_to_segments() {
    let mut it = client(2, true);
    it.writes("01..7D")
        .says(OPEN_BULK)
        .hears("01 7F 09 06 45 23 13");
    it.says("02 02 09 06 45 23 0F 00 7D 00*3")
        .hears("01 22 09 06 45 23");
    it.says("02 03 09 00 01..3C").hears("01 23 09 00");
    it.says("02 03 09 01 3D..78").hears("01 23 09 01");
    it.says("02 04 09 05 79..7D 00*3")
        .hears("01 24 09")
        .ends(Phase::Done);
}

#[test]
fn client_honours_the_processing_time() {
    let mut it = client(2, true);
    it.writes("01..7D")
        .says(OPEN_BULK)
        .hears("01 26 09 06 45 23 1E 00");
    it.says("02 07 09 00 01..3C").waits_ms(3);
    it.says("02 07 09 01 3D..78").waits_ms(3);
    it.says("02 08 09 05 79..7D 00*3")
        .hears("01 28 09")
        .ends(Phase::Done);
}

#[test]
fn client_aborts() {
    let mut it = client(2, false);
    it.then(|pipe| pipe.request_write(ENTRY, Size::Unknown, None));
    it.says("02 02 09 06 45 23 0F 00 FF*4").waits_ms(1000);
    it.says("02 7F 09 06 45 23 12")
        .ends(Phase::Aborted(Abort::TIMEOUT));
    it.reads(None).says(READ).hears("01 7F 09 06 45 23 33");
    it.ends(Phase::Aborted(Abort::NO_OBJECT));
    it.reads(None).says(READ).carrier.open(3, 10);
    it.reads(None)
        .says("02 7F 09 06 45 23 10")
        .says("03 11 0A 06 45 23");
}

#[test]
fn broadcast_read_reports_every_answer_and_keeps_the_first() {
    let mut it = client(BROADCAST, false);
    it.reads(None).says("00 11 09 06 45 23");
    reports(
        &mut it,
        "01 7F 09 06 45 23 33",
        Answer::Aborted(Abort::NO_OBJECT),
    );
    for value in [7, 8] {
        let (data_type, data) = (Some(DataType::UNSIGNED8), &[value]);
        let frame = format!("01 31 09 06 45 23 05 01 0{value} 00*3");
        reports(&mut it, &frame, Answer::Value { data_type, data });
    }
    it.waits_ms(1000).ends(Phase::Done).takes("07");
}

#[test]
fn broadcast_write_fails_only_if_nobody_confirms() {
    let mut it = client(BROADCAST, false);
    it.writes("07").says("00 01 09 06 45 23 05 01 07 00*3");
    reports(
        &mut it,
        "01 7F 09 06 45 23 32",
        Answer::Aborted(Abort::READ_ONLY),
    );
    it.waits_ms(1000).says("00 7F 09 06 45 23 32");
    it.ends(Phase::Aborted(Abort::READ_ONLY));
}

#[test]
fn broadcast_bulk_goes_at_the_slowest_servers_pace() {
    let mut it = client(BROADCAST, false);
    it.writes("01..3D").says("00 06 09 06 45 23 0F 00 3D 00*3");
    reports(&mut it, "01 26 09 06 45 23 32 00", Answer::Accepted);
    reports(&mut it, "01 26 09 06 45 23 0A 00", Answer::Accepted);
    it.waits_ms(500).says("00 07 09 00 01..3C");
    reports(
        &mut it,
        "01 7F 09 06 45 23 35",
        Answer::Aborted(Abort::HARDWARE),
    );
    it.waits_ms(5).says("00 08 09 01 3D");
    reports(&mut it, "01 28 09", Answer::Written);
    it.waits_ms(1000).ends(Phase::Done);
}
