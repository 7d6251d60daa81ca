//! Damaged files give a model or an error with a line, and every model can be written.

use fieldspan_plant::device::{Commissioning, DeviceFile, XddFeatures};
use fieldspan_rigs::Random;

use crate::{QUIRKS, SENSOR};

#[rustfmt::skip]
const PIECES: [&str; 22] = [
    "[", "]", "=", "\n", ";", "-", "+", "0x", "h", "sub", "FF", "$NODEID", "ü", "<", ">", "\"", "&#x;",
    "99999999999999999999999", "\nCompactSubObj=255\n", "\nDataType=0x40\n", "\nObjectType=0\n",
    "\n[ConnectedModules]\n1=1\n2=1\n[M1SubExtFFFF]\nDataType=1\nCount=0;9\nObjExtend=99\n",
];

fn damage(random: &mut Random, bytes: &mut Vec<u8>) {
    let start = random.below(bytes.len() + 1);
    let end = bytes.len().min(start + random.below(3) * random.below(12));
    let replacement = match random.below(5) {
        0 => Vec::new(),
        1 => vec![random.below(256) as u8],
        2 => bytes[random.below(start + 1)..start]
            .iter()
            .take(60)
            .copied()
            .collect(),
        _ => PIECES[random.below(PIECES.len())].into(),
    };
    bytes.splice(start..end, replacement);
}

fn check(bytes: &[u8]) -> bool {
    match DeviceFile::parse("damaged", bytes) {
        Ok(file) => {
            let again = crate::read(file.to_dcf("again", &Commissioning::default()));
            let view = |file: &DeviceFile| {
                file.entries()
                    .map(|entry| (entry.address, entry.data_type, entry.number(127)))
                    .collect::<Vec<_>>()
            };
            assert_eq!(
                view(&again),
                view(&file),
                "{}",
                String::from_utf8_lossy(bytes)
            );
            crate::read(file.to_xdd("again", 1, &XddFeatures::default()));
            true
        }
        Err(error) => {
            assert!(error.line.is_some(), "{error}");
            false
        }
    }
}

#[test]
fn seeded_damage_never_panics() {
    const ROUNDS: usize = 500;
    for sample in [QUIRKS, SENSOR] {
        let mut random = Random::new(0x5EED);
        let accepted = (0..ROUNDS).filter(|_| {
            let mut bytes = sample.as_bytes().to_vec();
            (0..=random.below(4)).for_each(|_| damage(&mut random, &mut bytes));
            check(&bytes)
        });
        assert!((ROUNDS / 10..ROUNDS).contains(&accepted.count()));
    }
}

#[test]
fn a_file_may_end_anywhere() {
    let accepted = |sample: &str| {
        (0..sample.trim_end().len())
            .step_by(5)
            .filter(|&end| check(&sample.as_bytes()[..end]))
            .count()
    };
    assert!(accepted(QUIRKS) > 0);
    assert_eq!(accepted(SENSOR), 0);
}
