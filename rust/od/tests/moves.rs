//! The moves agree with the standard library's, and do nothing where those would panic.

use fieldspan_od::bits::{cut, cut_bytes, shift};

const BYTES: [u8; 5] = [1, 2, 3, 4, 5];

fn ranges() -> impl Iterator<Item = std::ops::Range<usize>> {
    (0..8).flat_map(|start| (0..8).map(move |end| start..end))
}

#[test]
fn a_cut_is_a_drain() {
    for gap in ranges() {
        let mut expected = BYTES.to_vec();
        if BYTES.get(gap.clone()).is_some() {
            expected.drain(gap.clone());
        }
        let mut items = heapless::Vec::<u8, 8>::from_array(BYTES);
        let mut bytes = items.clone();
        cut(&mut items, gap.clone());
        cut_bytes(&mut bytes, gap.clone());
        assert_eq!((&*items, &*bytes), (&*expected, &*expected), "{gap:?}");
    }
}

#[test]
fn a_shift_is_a_copy_within() {
    for (from, to) in ranges().flat_map(|from| (0..8).map(move |to| (from.clone(), to))) {
        let (mut expected, mut bytes) = (BYTES, BYTES);
        if BYTES.get(from.clone()).is_some() && to + from.len() <= BYTES.len() {
            expected.copy_within(from.clone(), to);
        }
        shift(&mut bytes, from.clone(), to);
        assert_eq!(bytes, expected, "{from:?} to {to}");
    }
}

#[test]
fn a_long_shift_keeps_what_overlaps() {
    for (start, to) in [(0, 1), (1, 0), (3, 70), (70, 3), (0, 64), (64, 0)] {
        let mut expected: Vec<u8> = (0..=255).collect();
        let mut bytes = expected.clone();
        expected.copy_within(start..start + 180, to);
        shift(&mut bytes, start..start + 180, to);
        assert_eq!(bytes, expected, "{start} to {to}");
    }
}
