//! Reads and writes through a pipe: rights, lengths and limits.

mod support;

use fieldspan_od::{Abort, Address, DataType, Dictionary, Phase, Pipe, Size, serve};
use support::*;

#[test]
fn reads() {
    let mut all = dictionaries(&[]);
    let mut port = Plain(all.port(0));
    assert_eq!(port.upload(PERIOD).unwrap(), [100, 0]);
    assert_eq!(port.upload(COB_ID).unwrap(), [0x05, 0x03, 0, 0]);
    assert_eq!(port.upload(NAME).unwrap(), b"A name longer than a pipe");
    assert_eq!(port.upload(Address::new(0x2000, 0)).unwrap(), [6]);
    assert_eq!(port.upload(Address::new(FILES, 1)).unwrap(), []);
    assert_eq!(port.upload(COMMAND), Err(Abort::WRITE_ONLY));
    assert_eq!(Plain(all.port(2)).upload(PERIOD), Err(Abort::NO_DICTIONARY));
}

#[test]
fn a_hopeless_write_is_refused_before_any_data() {
    let mut all = dictionaries(&[]);
    for (address, len, code) in [
        (Address::new(0x1009, 0), 1, 0x0602_0000),
        (Address::new(0x1017, 1), 2, 0x0609_0011),
        (Address::new(0x2000, 5), 1, 0x0609_0011),
        (Address::new(0x2000, 0), 1, 0x0601_0002),
        (NAME, 900, 0x0601_0002),
        (PERIOD, 4, 0x0607_0012),
        (PERIOD, 1, 0x0607_0013),
        (PERIOD, 0, 0x0607_0013),
    ] {
        let pipe: &mut Pipe = &mut Pipe::<[u8; 8]>::new();
        pipe.request_write(address, Size::Exact(len), None);
        serve(pipe, &mut Plain(all.port(0)));
        assert_eq!(outcome(pipe), Err(Abort(code)), "{address}");
    }
}

#[test]
fn writes_without_a_size() {
    let mut all = dictionaries(&[]);
    let mut port = Plain(all.port(0));
    for (address, size, data, expected) in [
        (PERIOD, Size::Unknown, &[9, 9][..], Ok(())),
        (PERIOD, Size::Padded, &[1, 2, 3, 4], Ok(())),
        (PERIOD, Size::Unknown, &[7], Err(Abort::TOO_SHORT)),
        (PERIOD, Size::Unknown, &[7; 40], Err(Abort::TOO_LONG)),
        (WIDE, Size::Padded, &[7; 4], Err(Abort::TOO_SHORT)),
    ] {
        // As a carrier does, which has a padded value whole.
        let pipe: &mut Pipe = &mut Pipe::<[u8; 8]>::new();
        pipe.request_write(address, size, None);
        if pipe.push(data) == data.len() {
            pipe.end();
        }
        serve(pipe, &mut port);
        assert_eq!(outcome(pipe), expected, "{data:?}");
    }
    assert_eq!(port.upload(PERIOD).unwrap(), [1, 2]);
}

#[test]
fn limits_compare_by_type_and_a_refused_value_changes_nothing() {
    let mut all = dictionaries(&[]);
    let mut port = Plain(all.port(0));
    let mut check = |address, data: &[u8], expected| {
        let before = port.upload(address).unwrap();
        assert_eq!(port.put(address, data), expected, "{address} {data:?}");
        let after = if expected.is_ok() { data } else { &before };
        assert_eq!(port.upload(address).unwrap(), after);
    };
    let (high, low) = (Err(Abort::TOO_HIGH), Err(Abort::TOO_LOW));
    for (value, expected) in [(100i16, Ok(())), (101, high), (-100, Ok(())), (-101, low)] {
        check(OFFSET, &value.to_le_bytes(), expected);
    }
    for (value, expected) in [
        (2.0, Ok(())),
        (2.001, high),
        (-0.0, Ok(())),
        (-1.5, Ok(())),
        (-1.501, low),
        (f32::INFINITY, high),
        (f32::NAN, Err(Abort::BAD_VALUE)),
    ] {
        check(GAIN, &value.to_le_bytes(), expected);
    }
    check(SWITCH, &[1], Ok(()));
    check(SWITCH, &[2], high);
    check(WIDE, &[0, 0, 0, 0, 1, 0, 0, 0x80], Ok(()));
    check(WIDE, &[1, 0, 0, 0, 0, 0, 0, 0], Ok(()));
}

#[test]
fn a_domain_keeps_its_contents_until_the_new_ones_are_whole() {
    let mut all = dictionaries(&[]);
    let mut port = Plain(all.port(0));
    let file = Address::new(FILES, 1);
    port.download(file, Size::Unknown, &[1; 100]).unwrap();
    assert_eq!(
        port.download(file, Size::Exact(50), &[2; 49]),
        Err(Abort::TOO_SHORT)
    );
    assert_eq!(port.0.bytes(file), [1; 100]);
    port.put(file, &[]).unwrap();
    assert_eq!(port.0.bytes(file), []);
}

#[test]
fn a_read_fails_when_the_contents_change_under_it() {
    for len in [20, 21] {
        let mut all = dictionaries(&[]);
        let mut port = Plain(all.port(0));
        let (file, pipe): (_, &mut Pipe) = (Address::new(FILES, 1), &mut Pipe::<[u8; 8]>::new());
        port.put(file, &[1; 20]).unwrap();
        pipe.request_read(file, None);
        serve(pipe, &mut port);
        assert_eq!(
            (pipe.phase(), pipe.data_type()),
            (Phase::Open, Some(DataType::DOMAIN))
        );
        port.put(Address::new(FILES, 2), &[3; 20]).unwrap();
        serve(pipe, &mut port);
        assert_eq!(pipe.phase(), Phase::Open);
        port.put(file, &vec![2; len]).unwrap();
        serve(pipe, &mut port);
        assert_eq!(outcome(pipe), Err(Abort::DEVICE_STATE));
    }
}

#[test]
fn two_writers_in_lockstep_do_not_mix_their_bytes() {
    let mut all = dictionaries(&[]);
    let (mut port, file) = (Plain(all.port(0)), Address::new(FILES, 1));
    let mut pipes = [const { Pipe::<[u8; 8]>::new() }; 2];
    for part in 0..2 {
        for (pipe, byte) in pipes.iter_mut().zip([1, 2]) {
            let pipe: &mut Pipe = pipe;
            if part == 0 {
                pipe.request_write(file, Size::Exact(8), None);
            }
            pipe.push(&[byte; 4]);
            if part == 1 {
                pipe.end();
            }
            serve(pipe, &mut port);
        }
    }
    assert_eq!(outcome(&pipes[0]), Err(Abort::NO_RESOURCE));
    assert_eq!(outcome(&pipes[1]), Ok(()));
    assert_eq!(port.0.bytes(file), [2; 8]);
}
