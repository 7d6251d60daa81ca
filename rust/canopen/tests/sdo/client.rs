//! The SDO client against frames written by hand.

use fieldspan_canopen::sdo::Client;
use fieldspan_od::{Abort, Address, DataType, Duration, Phase, Pipe, Size};
use fieldspan_rigs::canopen::sdo::{Dialogue, ENTRY, sdo_client};

const UPLOAD: &str = "40 45 23 06 00*4";
const ACCEPTED: &str = "60 45 23 06 00*4";
const BLOCK_UPLOAD: &str = "A4 45 23 06 05 15 00 00";
const BLOCK_DOWNLOAD: &str = "C6 45 23 06 16 00*3";

fn client(block: bool) -> Dialogue<Client> {
    Dialogue::new(sdo_client(block), 32)
}

#[test]
fn four_bytes_are_cut_to_a_known_type() {
    for (command, expected, data) in [
        ("42", Some(DataType::UNSIGNED8), "FE"),
        ("42", None, "FE 01 00 00"),
        ("43", Some(DataType::UNSIGNED16), "FE 01"),
        ("43", Some(DataType::VISIBLE_STRING), "FE 01 00 00"),
        ("4B", Some(DataType::UNSIGNED32), "FE 01"),
    ] {
        let mut it = client(false);
        it.reads(expected).says(UPLOAD);
        it.hears(&format!("{command} 45 23 06 FE 01 00 00"));
        it.ends(Phase::Done).takes(data);
    }
}

#[test]
fn a_few_bytes_go_expedited_even_if_they_come_late() {
    for (size, data, request) in [
        (Size::Exact(2), "01 02", "2B 45 23 06 01 02 00 00"),
        (Size::Padded, "01..04", "22 45 23 06 01..04"),
    ] {
        let mut it = client(true);
        it.then(|pipe| pipe.request_write(ENTRY, size, None))
            .holds();
        assert_eq!(it.pipe.phase(), Phase::Open);
        it.finishes(data).says(request);
        it.hears(ACCEPTED).ends(Phase::Done);
    }
}

#[test]
fn segmented_download() {
    let mut it = client(true);
    it.writes("01..09").says("21 45 23 06 09 00*3");
    assert_eq!(it.pipe.phase(), Phase::Requested);
    it.hears(ACCEPTED).says("00 01..07").hears("20 00*7");
    it.says("1B 08 09 00*5").hears("30 00*7").ends(Phase::Done);
}

#[test]
fn segmented_upload_asks_for_more_only_when_there_is_room() {
    let mut it = Dialogue::new(Client::new(), 8);
    it.reads(None).says(UPLOAD).hears("40 45 23 06 00*4");
    it.says("60 00*7").hears("00 01..07").says("70 00*7");
    it.hears("10 08..0E")
        .holds()
        .takes("01..08")
        .says("60 00*7");
    it.hears("01 0F..15").holds().takes("09..10");
    it.ends(Phase::Done).takes("11..15");
}

#[test]
fn a_toggle_error_aborts() {
    let mut it = client(false);
    it.writes("01..09").says("21 45 23 06 09 00*3");
    it.hears(ACCEPTED).says("00 01..07").hears("30 00*7");
    it.says("80 45 23 06 00 00 03 05");
    it.ends(Phase::Aborted(Abort::TOGGLE));
}

#[test]
fn stale_answers_neither_count_nor_delay_the_timeout() {
    let mut it = client(false);
    it.reads(None).says(UPLOAD).now = it.now + Duration::from_millis(400);
    it.hears("43 45 23 05 01..04")
        .hears("80 00 10 00 00 00 02 06");
    it.hears(ACCEPTED).hears("00 45 23 06 01..04").waits_ms(600);
    it.says("80 45 23 06 00 00 04 05");
    it.ends(Phase::Aborted(Abort::TIMEOUT));
}

#[test]
fn an_unknown_abort_code_passes_and_is_not_answered() {
    let mut it = client(false);
    it.reads(None).says(UPLOAD).hears("80 45 23 06 78 56 34 12");
    it.ends(Phase::Aborted(Abort(0x1234_5678)));
}

#[test]
fn the_server_is_told_when_the_requester_leaves() {
    let mut it = client(false);
    it.reads(None).says(UPLOAD);
    it.then(|pipe| pipe.abort(Abort::LOCAL_CONTROL));
    it.says("80 45 23 06 21 00 00 08");
    it.reads(None).says(UPLOAD).then(Pipe::close);
    it.says("80 45 23 06 00 00 00 08").ends(Phase::Idle);
    it.reads(None).says(UPLOAD);
    it.then(|pipe| pipe.request_read(Address::new(0x1000, 0), None));
    it.hears("4F 45 23 06 01 00*3").takes("");
    it.says("80 45 23 06 00 00 00 08").says("40 00 10 00 00*4");
}

#[test]
fn block_download_repeats_from_the_acknowledged_segment() {
    let mut it = client(true);
    // Leading zeros leave this CRC as it is.
    it.writes("00*13 31..39").says(BLOCK_DOWNLOAD);
    it.hears("A4 45 23 06 03 00*3").says("01 00*7");
    it.says("02 00*6 31").says("03 32..38").is_silent();
    it.hears("A2 01 7F 00*5")
        .says("01 00*6 31")
        .says("02 32..38");
    it.says("83 39 00*6").hears("A2 03 7F 00*5");
    it.says("D9 C3 31 00*5").hears("A1 00*7").ends(Phase::Done);
}

#[test]
fn block_upload_is_confirmed_even_if_the_pipe_has_moved_on() {
    let mut it = client(true);
    it.reads(None)
        .says(BLOCK_UPLOAD)
        .hears("C6 45 23 06 09 00*3");
    it.says("A3 00*7").hears("01 31..37").hears("82 38 39 00*5");
    it.says("A2 02 7F 00*5")
        .hears("D5 C3 31 00*5")
        .takes("31..39");
    assert_eq!(it.pipe.phase(), Phase::Done);
    it.reads(Some(DataType::UNSIGNED64));
    it.says("A1 00*7").says(UPLOAD);
}

#[test]
fn block_mode_gives_way() {
    let mut it = client(true);
    it.reads(None)
        .says(BLOCK_UPLOAD)
        .hears("4F 45 23 06 07 00*3");
    it.ends(Phase::Done).takes("07");
    it.reads(None).says(BLOCK_UPLOAD);
    it.hears("80 45 23 06 01 00 04 05").says(UPLOAD);
    it.hears("4F 45 23 06 07 00*3");
    it.writes("01..16").says(BLOCK_DOWNLOAD);
    it.hears("80 00 10 00 01 00 04 05")
        .says("21 45 23 06 16 00*3");
}

#[test]
fn a_refused_entry_is_not_tried_again() {
    let mut it = client(true);
    it.writes("01..16").says(BLOCK_DOWNLOAD);
    it.hears("80 45 23 06 02 00 01 06");
    it.ends(Phase::Aborted(Abort::READ_ONLY));
}
