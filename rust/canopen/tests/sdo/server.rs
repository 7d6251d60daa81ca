//! The SDO server against frames written by hand.

use fieldspan_canopen::sdo::{self, Server};
use fieldspan_od::{Abort, Duration, Phase, Pipe, Size};
use fieldspan_rigs::canopen::sdo::{Dialogue, ENTRY};
use fieldspan_rigs::hex;

const ACCEPTED: &str = "60 45 23 06 00*4";
/// "123456789", whose CRC-16/XMODEM is 31C3h.
const DIGITS: &str = "31..39";

fn server(capacity: usize) -> Dialogue<Server> {
    Dialogue::new(Server::new(), capacity)
}

fn in_download(request: &str, answer: &str, capacity: usize) -> Dialogue<Server> {
    let mut it = server(capacity);
    it.hears(request).holds();
    it.then(Pipe::accept_write).says(answer);
    it
}

fn in_block_download() -> Dialogue<Server> {
    in_download("C6 45 23 06 09 00*3", "A4 45 23 06 7F 00*3", 1024)
}

fn in_block_upload() -> Dialogue<Server> {
    let mut it = server(1024);
    it.hears("A4 45 23 06 7F 00*3").supplies(DIGITS);
    it.says("C6 45 23 06 09 00*3").is_silent().hears("A3 00*7");
    it.says("01 31..37").says("82 38 39 00*5").is_silent();
    it
}

#[test]
fn fast_path_helpers() {
    assert_eq!(sdo::upload_request(&hex("40 45 23 06")), Some(ENTRY));
    assert_eq!(sdo::upload_request(&hex("40 45 23")), None);
    assert_eq!(sdo::upload_request(&hex("A0 45 23 06 00*4")), None);
    let response = sdo::expedited_upload_response(ENTRY, 0xFFFF_1234, 2);
    assert_eq!(response[..], hex("4B 45 23 06 34 12 00 00"));
    let abort = sdo::abort_frame(ENTRY, Abort::NO_OBJECT);
    assert_eq!(abort[..], hex("80 45 23 06 00 00 02 06"));
}

#[test]
fn expedited_download_is_confirmed_when_done_even_from_a_short_frame() {
    for (request, data) in [
        ("23 45 23 06 01..04", "01..04"),
        ("27 45 23 06 01..03", "01..03"),
        ("2B 45 23 06 01 02", "01 02"),
        ("2F 45 23 06 01", "01"),
        ("2F 45 23 06 01..04", "01"),
    ] {
        let mut it = server(8);
        it.hears(request).then(Pipe::accept_write).holds();
        it.stores(data).says(ACCEPTED).ends(Phase::Idle);
    }
}

#[test]
fn download_without_a_size_is_padded() {
    let mut it = server(8);
    it.hears("22 45 23 06 01..04");
    assert_eq!(it.pipe.size(), Size::Padded);
    it.stores("01..04").says(ACCEPTED);
}

#[test]
fn bad_requests_are_refused() {
    for (request, abort) in [
        ("23 45 23 06 01 02", "80 45 23 06 13 00 07 06"),
        ("21 45 23 06", "80 45 23 06 01 00 04 05"),
        ("40 45", "80 00 00 00 01 00 04 05"),
        ("E0 45 23 06 00*4", "80 45 23 06 01 00 04 05"),
        ("60 00*7", "80 00 00 00 01 00 04 05"),
        ("A0 45 23 06 80 00*3", "80 45 23 06 02 00 04 05"),
        ("A0 45 23 06 00 00*3", "80 45 23 06 02 00 04 05"),
    ] {
        server(8).hears(request).says(abort).ends(Phase::Idle);
    }
    server(8).hears("").hears("80 00*7").ends(Phase::Idle);
}

#[test]
fn segmented_download_waits_for_room_and_for_the_outcome() {
    let mut it = in_download("20 45 23 06 00*4", ACCEPTED, 8);
    it.hears("00 01..07").says("20 00*7");
    it.hears("10 08..0E")
        .holds()
        .takes("01..08")
        .says("30 00*7");
    it.hears("0D 0F").holds().stores("09..0F");
    it.says("20 00*7").ends(Phase::Idle);
}

#[test]
fn download_must_have_its_stated_size() {
    for (segment, code) in [("01 01..07", "12"), ("07 01..07", "13")] {
        let mut it = in_download("21 45 23 06 05 00*3", ACCEPTED, 32);
        it.hears(segment)
            .says(&format!("80 45 23 06 {code} 00 07 06"));
        it.ends(Phase::Idle);
    }
}

#[test]
fn empty_data_travels_in_one_empty_segment() {
    let mut it = in_download("21 45 23 06 00*4", ACCEPTED, 8);
    it.hears("0F 00*7").stores("").says("20 00*7");
    it.hears("40 45 23 06")
        .supplies("")
        .says("41 45 23 06 00*4");
    it.hears("60").says("0F 00*7").ends(Phase::Idle);
}

#[test]
fn toggle_errors_abort() {
    let mut it = in_download("20 45 23 06 00*4", ACCEPTED, 32);
    it.hears("10 01..07").says("80 45 23 06 00 00 03 05");
    it.hears("40 45 23 06 00*4").supplies(DIGITS);
    it.says("41 45 23 06 09 00*3").hears("60 00*7");
    it.says("00 31..37").hears("60 00*7");
    it.says("80 45 23 06 00 00 03 05").ends(Phase::Idle);
}

#[test]
fn a_new_request_replaces_the_transfer() {
    let mut it = in_download("20 45 23 06 00*4", ACCEPTED, 32);
    it.hears("00 01..07").says("20 00*7");
    it.hears("40 00 10 00 00*4").supplies("AB");
    it.says("4F 00 10 00 AB 00*3").ends(Phase::Idle);
}

#[test]
fn abort_codes_pass_both_ways() {
    let vendor = Abort(0x1234_5678);
    let mut it = server(8);
    it.hears("21 45 23 06 00 01 00 00");
    it.then(|pipe| pipe.abort(vendor));
    it.says("80 45 23 06 78 56 34 12").ends(Phase::Idle);
    it.hears("40 45 23 06 00*4")
        .hears("80 45 23 06 78 56 34 12");
    assert_eq!(it.pipe.phase(), Phase::Aborted(vendor));
    it.ends(Phase::Idle);
}

#[test]
fn a_silent_client_times_out() {
    let mut it = in_download("20 45 23 06 00*4", ACCEPTED, 32);
    it.carrier.configure(Duration::from_millis(30));
    it.hears("00 01..07").says("20 00*7").waits_ms(30);
    it.says("80 45 23 06 00 00 04 05");
    assert_eq!(it.pipe.phase(), Phase::Aborted(Abort::TIMEOUT));
    it.ends(Phase::Idle);
}

#[test]
fn upload_of_unknown_size() {
    let mut it = server(32);
    it.hears("40 45 23 06 00*4");
    it.then(|pipe| pipe.accept_read(Size::Unknown, None));
    it.then(|pipe| _ = pipe.push(&hex("01..04"))).holds();
    it.then(|pipe| _ = pipe.push(&hex("05..07")));
    it.says("40 45 23 06 00*4").hears("60 00*7").holds();
    it.finishes("").says("01 01..07").ends(Phase::Idle);
}

#[test]
fn block_download_checks_the_crc() {
    let ended = |end| {
        let mut it = in_block_download();
        it.hears("01 31..37").is_silent().hears("82 38 39 FF*5");
        it.says("A2 02 7F 00*5").hears(end);
        it
    };
    let mut it = ended("D5 C3 31 00*5");
    it.holds().stores(DIGITS).says("A1 00*7").ends(Phase::Idle);
    let mut it = ended("D5 C4 31 00*5");
    assert!(!it.pipe.is_ended());
    it.says("80 45 23 06 04 00 04 05").ends(Phase::Idle);
}

#[test]
fn block_download_recovers_from_swapped_and_lost_segments() {
    let mut it = in_block_download();
    it.hears("82 38 39 00*5").hears("01 31..37");
    it.says("A2 00 7F 00*5").hears("01 31..37");
    it.waits_ms(500)
        .says("A2 01 7F 00*5")
        .hears("81 38 39 00*5");
    it.says("A2 01 7F 00*5").hears("D5 C3 31 00*5");
    it.stores(DIGITS).says("A1 00*7");
}

#[test]
fn block_size_follows_the_room() {
    let mut it = in_download("C0 45 23 06 00*4", "A4 45 23 06 02 00*3", 8);
    it.hears("01 01..07").hears("02 08..0E").holds();
    it.takes("01..08").says("A2 02 01 00*5");
}

#[test]
fn the_rest_of_a_refused_block_is_not_taken_for_commands() {
    let mut it = in_block_download();
    it.hears("01 31..37");
    it.then(|pipe| pipe.abort(Abort::HARDWARE)).is_silent();
    it.hears("2F 40 60 00 0F 00*3").is_silent().hears("7F 00*7");
    it.says("80 45 23 06 00 00 06 06").ends(Phase::Idle);
}

#[test]
fn segments_that_come_after_the_timeout_are_not_taken_for_commands() {
    let mut it = in_download("C4 45 23 06 00*4", "A4 45 23 06 7F 00*3", 1024);
    for number in 1..=0x21 {
        it.hears(&format!("{number:02X} 31..37"));
    }
    it.waits_ms(500).says("A2 21 72 00*5");
    it.waits_ms(1000).says("80 45 23 06 00 00 04 05");
    // These would be expedited writes of 6040h.
    it.hears("22 40 60 00 0F 00*3").hears("23 40 60 00 0F 00*3");
    it.ends(Phase::Idle);
    it.hears("23 45 23 06 0F 00*3")
        .stores("0F 00*3")
        .says(ACCEPTED);
}

#[test]
fn block_upload_repeats_what_was_lost() {
    let mut it = in_block_upload();
    it.hears("A2 01 7F 00*5").says("81 38 39 00*5");
    it.hears("A2 01 7F 00*5").says("D5 C3 31 00*5");
    it.hears("A1 00*7").ends(Phase::Idle);
}

#[test]
fn block_upload_checks_the_acknowledgement() {
    for (acknowledgement, code) in [("A2 80 14", "03"), ("A2 01 00", "02"), ("A1", "01")] {
        let mut it = in_block_upload();
        it.hears(acknowledgement);
        it.says(&format!("80 45 23 06 {code} 00 04 05"));
        it.ends(Phase::Idle);
    }
}

#[test]
fn block_upload_switches_protocol_up_to_the_threshold() {
    for (threshold, answer) in [("09", "41"), ("08", "C6")] {
        let mut it = server(32);
        it.hears(&format!("A4 45 23 06 7F {threshold} 00 00"));
        it.supplies(DIGITS)
            .says(&format!("{answer} 45 23 06 09 00*3"));
    }
}

#[test]
fn a_small_pipe_uploads_blocks_but_cannot_repeat_them() {
    let mut it = server(8);
    it.hears("A4 45 23 06 7F 00*3");
    it.then(|pipe| pipe.accept_read(Size::Unknown, None));
    it.then(|pipe| _ = pipe.push(&hex("31..38")));
    it.says("C4 45 23 06 00*4").hears("A3 00*7");
    it.says("01 31..37").is_silent().finishes("39");
    it.says("82 38 39 00*5").hears("A2 00 7F 00*5");
    it.says("80 45 23 06 05 00 04 05").ends(Phase::Idle);
}
