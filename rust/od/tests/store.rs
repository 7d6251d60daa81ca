//! Stored values, resets, staging and the concise DCF.

mod support;

use fieldspan_od::capacity::{CONFIGURATION_BYTES, PARAMETERS};
use fieldspan_od::concise::{self, ConciseDcf};
use fieldspan_od::{Abort, Address, Dictionary, Refusal, Reset, SavedCursor};
use fieldspan_rigs::Random;
use support::*;

const FILE: Address = Address::new(FILES, 1);
/// Made by Lely's dcfgen: 1017h is 200.
const DCFGEN: [u8; 13] = [1, 0, 0, 0, 0x17, 0x10, 0, 2, 0, 0, 0, 0xC8, 0];

#[test]
fn the_dcfgen_file() {
    let entries = [(PERIOD, &[200, 0][..])];
    let records = ConciseDcf::parse(&DCFGEN).unwrap().records();
    assert!(
        records
            .map(|record| (record.address, record.data))
            .eq(entries)
    );
    let mut encoded = Vec::new();
    concise::encode(entries.into_iter(), &mut encoded);
    assert_eq!(encoded, DCFGEN);
}

#[test]
fn a_concise_dcf_must_be_whole() {
    let count = |bytes: &[u8]| ConciseDcf::parse(bytes).map(|file| file.records().count());
    assert_eq!((count(&[]), count(&[0; 4])), (Ok(0), Ok(0)));
    for len in 1..DCFGEN.len() {
        assert_eq!(count(&DCFGEN[..len]), Err(Abort::TOO_SHORT));
    }
    assert_eq!(count(&[&DCFGEN[..], &[0]].concat()), Err(Abort::TOO_LONG));
    assert_eq!(count(&[0xFF; 20]), Err(Abort::TOO_SHORT));
}

#[test]
fn each_reset_restores_its_own_range_on_its_own_port() {
    let mut all = dictionaries(&[(PERIOD, &[200, 0]), (NAME, b"stored"), (FILE, b"file")]);
    all.port(1).set(PERIOD, 7).unwrap();
    let mut port = Plain(all.port(0));
    port.0.restore(Reset::Node).unwrap();
    assert_eq!(port.0.bytes(NAME), b"stored");
    for address in [PERIOD, COB_ID, WIDE] {
        port.0.set(address, 1).unwrap();
    }
    port.put(FILE, b"written").unwrap();
    let state = |port: &Plain| {
        let values = [PERIOD, COB_ID, WIDE].map(|address| port.0.entry(address).unwrap().value);
        (values, port.0.bytes(FILE).to_vec())
    };
    port.0.restore(Reset::Communication).unwrap();
    assert_eq!(state(&port), ([200, 0x305, 1], b"written".to_vec()));
    port.0.restore(Reset::Node).unwrap();
    assert_eq!(state(&port), ([200, 0x305, 0], b"file".to_vec()));
    assert_eq!(all.entry(1, PERIOD).unwrap().value, 7);
}

#[test]
fn a_bad_stored_value_is_named() {
    for (address, data, abort) in [
        (Address::new(0x1009, 0), &[1][..], Abort::NO_OBJECT),
        (PERIOD, &[1], Abort::LENGTH_MISMATCH),
        (OFFSET, &[101, 0], Abort::TOO_HIGH),
    ] {
        let restored = dictionaries(&[(address, data)])
            .port(0)
            .restore(Reset::Node);
        assert_eq!(restored, Err(Refusal { address, abort }));
    }
}

#[test]
fn a_full_store_refuses_whole_values_and_defaults_take_no_room() {
    let mut all = dictionaries(&[]);
    let mut port = all.port(0);
    let filler = |n: usize| Address::new(FILLER + (n / 254) as u16, (n % 254) as u8 + 1);
    (1..PARAMETERS).for_each(|n| port.set(filler(n), 1).unwrap());
    assert_eq!(port.set(WIDE, u64::MAX), Err(Abort::OUT_OF_MEMORY));
    assert_eq!(port.entry(WIDE).unwrap().value, 0);
    port.set(filler(1), 0).unwrap();
    port.set(WIDE, u64::MAX).unwrap();
    assert_eq!(port.set(PERIOD, 101), Err(Abort::OUT_OF_MEMORY));
    assert_eq!(
        (port.set(PERIOD, 100), port.set(filler(2), 2)),
        (Ok(()), Ok(()))
    );
}

#[test]
fn a_second_writer_takes_over_the_staging_area() {
    let mut all = dictionaries(&[]);
    let (mut port, other) = (all.port(0), Address::new(FILES, 2));
    port.stage(FILE, 0, b"ab").unwrap();
    port.stage(other, 0, b"cd").unwrap();
    assert_eq!(port.stage(FILE, 2, b"!"), Err(Abort::NO_RESOURCE));
    assert_eq!(port.commit(FILE), Err(Abort::NO_RESOURCE));
    port.stage(other, 2, b"e").unwrap();
    assert_eq!(port.staged(), b"cde");
    port.commit(other).unwrap();
    assert_eq!(
        (port.bytes(FILE), port.bytes(other)),
        (&b""[..], &b"cde"[..])
    );
}

#[test]
fn a_domain_too_large_is_refused_and_its_room_comes_back() {
    let mut all = dictionaries(&[]);
    let mut port = Plain(all.port(0));
    let data = vec![1; CONFIGURATION_BYTES];
    assert_eq!(port.put(FILE, &data), Err(Abort::OUT_OF_MEMORY));
    for _ in 0..4 {
        port.put(FILE, &data[..CONFIGURATION_BYTES / 3]).unwrap();
    }
}

#[test]
fn domains_behave_like_separate_vectors() {
    let mut all = dictionaries(&[(FILE, b"file")]);
    let stored = all.stored().to_vec();
    let (mut random, mut model) = (Random::new(1), vec![vec![Vec::new(); 4]; 2]);
    for _ in 0..5000 {
        let (port, n, len) = (
            random.below(2),
            random.below(4),
            random.below(3) * random.below(30),
        );
        let (address, data) = (Address::new(FILES, n as u8 + 1), random.bytes(len));
        match random.below(10) {
            0 => {
                all.port(port).restore(Reset::Node).unwrap();
                model[port].fill(Vec::new());
                if port == 0 {
                    model[0][0] = b"file".to_vec();
                }
            }
            1 | 2 => all.port(port).stage(address, 0, &data).unwrap(),
            _ => {
                Plain(all.port(port)).put(address, &data).unwrap();
                model[port][n] = data;
            }
        }
        for (port, files) in model.iter().enumerate() {
            for (sub, file) in (1..).zip(files) {
                assert_eq!(all.port(port).bytes(Address::new(FILES, sub)), file);
            }
        }
    }
    assert_eq!(all.stored(), stored);
}

#[test]
fn configured_values_read_the_same_in_any_order_and_after_writes() {
    let mut random = Random::new(5);
    let address = |n: usize| Address::new(FILLER + (n / 200) as u16, (n % 200) as u8 + 1);
    for sorted in [0, 1, 900, 3000] {
        // The ordered part is read in place. The rest repeats some of it, and the last value counts.
        let mut numbers = Vec::from_iter((0..sorted).map(|n| 2 * n + random.below(2)));
        numbers.extend((0..100).map(|_| random.below(6000)));
        let values = random.bytes(numbers.len());
        let records = numbers.iter().map(|&n| address(n)).zip(values.chunks(1));
        let mut all = dictionaries(&Vec::from_iter(records));
        for _ in 0..2 {
            all.port(0).restore(Reset::Node).unwrap();
            let mut model = vec![0; 6000];
            (numbers.iter().zip(&values)).for_each(|(&n, &value)| model[n] = value.into());
            for _ in 0..3000 {
                let (written, read) = (random.below(6000), random.below(6000));
                assert_eq!(all.entry(0, address(read)).unwrap().value, model[read]);
                model[written] = random.below(2) as u64;
                all.port(0).set(address(written), model[written]).unwrap();
            }
        }
    }
}

#[test]
fn a_reset_returns_to_what_was_saved_and_only_differences_are_kept() {
    let filler = |sub| Address::new(FILLER, sub);
    let entries = [PERIOD, COB_ID, WIDE, COUNT, filler(1), filler(2), filler(3)];
    // The last record is out of order, so it is not looked up in place.
    let wide = (1u64 << 32).to_le_bytes();
    let mut all = dictionaries(&[(PERIOD, &[200, 0]), (filler(2), &[1]), (WIDE, &wide)]);
    let power_on = [
        [200, 0x305, 1 << 32, 0, 0, 1, 0],
        [100, 0x306, 0, 0, 0, 0, 0],
    ];
    let (mut random, mut saved, mut present) = (Random::new(2), power_on, power_on);
    (0..2).for_each(|port| all.port(port).restore(Reset::Node).unwrap());
    for _ in 0..3000 {
        let (port, n) = (random.below(2), random.below(entries.len()));
        match random.below(8) {
            0 => {
                all.port(port).save(0..=0xFFFF).unwrap();
                saved[port] = present[port];
                saved[port][3] = 0;
            }
            1 => {
                all.port(port).restore(Reset::Node).unwrap();
                present[port] = saved[port];
            }
            _ => {
                present[port][n] = [0, 1, power_on[0][n], power_on[1][n]][random.below(4)];
                all.port(port).set(entries[n], present[port][n]).unwrap();
            }
        }
        let read = |port| entries.map(|address| all.entry(port, address).unwrap().value);
        assert_eq!([read(0), read(1)], present);
        let first = all.next_saved(SavedCursor::FIRST);
        let kept = std::iter::successors(first, |&(_, next)| all.next_saved(next));
        let mut kept = Vec::from_iter(kept.map(|(it, _)| (it.port, it.address)));
        kept.dedup();
        let places = (0..2).flat_map(|port| (0..entries.len()).map(move |n| (port, n)));
        let differing = places.filter(|&(port, n)| saved[port][n] != power_on[port][n]);
        assert_eq!(
            kept,
            Vec::from_iter(differing.map(|(port, n)| (port, entries[n])))
        );
    }
}

#[test]
fn a_save_that_does_not_fit_leaves_the_last_one() {
    let mut all = dictionaries(&[]);
    let mut port = all.port(0);
    port.restore(Reset::Node).unwrap();
    port.set(PERIOD, 7).unwrap();
    port.save(0..=0xFFFF).unwrap();
    let filler = |n: usize| Address::new(FILLER + (n / 254) as u16, (n % 254) as u8 + 1);
    (0..PARAMETERS / 2).for_each(|n| port.set(filler(n), 1).unwrap());
    assert_eq!(port.save(0..=0xFFFF), Err(Abort::OUT_OF_MEMORY));
    port.restore(Reset::Node).unwrap();
    let values = [PERIOD, filler(0)].map(|address| port.entry(address).unwrap().value);
    assert_eq!(values, [7, 0]);
}
