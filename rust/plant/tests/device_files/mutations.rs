//! Damaged files give a model or an error with a line, and every model can be written.

use fieldspan_plant::device::{Commissioning, DeviceFile, XddFeatures};

use crate::{QUIRKS, SENSOR};

#[rustfmt::skip]
const PIECES: [&str; 22] = [
    "[", "]", "=", "\n", ";", "-", "+", "0x", "h", "sub", "FF", "$NODEID", "ü", "<", ">", "\"", "&#x;",
    "99999999999999999999999", "\nCompactSubObj=255\n", "\nDataType=0x40\n", "\nObjectType=0\n",
    "\n[ConnectedModules]\n1=1\n2=1\n[M1SubExtFFFF]\nDataType=1\nCount=0;9\nObjExtend=99\n",
];

/// Xorshift: the same seed gives the same damage everywhere.
struct Random(u64);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 % limit as u64) as usize
    }

    fn damage(&mut self, bytes: &mut Vec<u8>) {
        let start = self.below(bytes.len() + 1);
        let end = bytes.len().min(start + self.below(3) * self.below(12));
        let replacement = match self.below(5) {
            0 => Vec::new(),
            1 => vec![self.below(256) as u8],
            2 => bytes[self.below(start + 1)..start]
                .iter()
                .take(60)
                .copied()
                .collect(),
            _ => PIECES[self.below(PIECES.len())].into(),
        };
        bytes.splice(start..end, replacement);
    }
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
        let mut random = Random(0x5EED);
        let accepted = (0..ROUNDS).filter(|_| {
            let mut bytes = sample.as_bytes().to_vec();
            (0..=random.below(4)).for_each(|_| random.damage(&mut bytes));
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
