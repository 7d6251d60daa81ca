//! The test rigs that the other crates share. All run in virtual time; docs/testing.md lists them.

#[cfg(feature = "canopen")]
pub mod canopen;
#[cfg(feature = "canopen")]
pub mod dialogue;
#[cfg(feature = "gateway")]
pub mod gateway;
#[cfg(feature = "powerlink")]
pub mod powerlink;
#[cfg(feature = "canopen")]
pub mod wire;

use std::env;
use std::path::{Path, PathBuf};

use fieldspan_od::Address;

/// The same numbers for the same seed, on every host.
pub struct Random(fastrand::Rng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(fastrand::Rng::with_seed(seed))
    }

    pub fn any(&mut self) -> u64 {
        self.0.u64(..)
    }

    pub fn byte(&mut self) -> u8 {
        self.0.u8(..)
    }

    pub fn bytes(&mut self, len: usize) -> Vec<u8> {
        (0..len).map(|_| self.byte()).collect()
    }

    pub fn below(&mut self, limit: usize) -> usize {
        self.0.u64(..limit as u64) as usize
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    pub fn pick<T: Clone>(&mut self, from: &[T]) -> T {
        from[self.below(from.len())].clone()
    }
}

/// A number from the environment, such as `FIELDSPAN_SEED`.
pub fn setting(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |it| it.parse().expect(name))
}

/// A path in the folder of vendors' files and recordings.
pub fn data_path(path: &str) -> PathBuf {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data");
    let folder = env::var_os("FIELDSPAN_DATA").map_or_else(beside, PathBuf::from);
    folder.join(path)
}

pub fn at(entry: &str) -> Address {
    entry.parse().unwrap()
}

/// A number in hex, in which `_` is ignored.
pub fn number(text: &str) -> u64 {
    u64::from_str_radix(&text.replace('_', ""), 16).unwrap()
}

/// Bytes in hex. The word `01..05` stands for five rising bytes, and `00*3` for three equal ones.
pub fn hex(text: &str) -> Vec<u8> {
    let byte = |digits: &str| u8::from_str_radix(digits, 16).unwrap();
    let expand = |word: &str| match (word.split_once(".."), word.split_once('*')) {
        (Some((first, last)), _) => to_hex(&Vec::from_iter(byte(first)..=byte(last))),
        (_, Some((value, count))) => value.repeat(count.parse().unwrap()),
        _ => word.replace('_', ""),
    };
    let digits: String = text.split_whitespace().map(expand).collect();
    assert!(digits.len().is_multiple_of(2), "half a byte in {text}");
    let starts = (0..digits.len()).step_by(2);
    starts.map(|at| byte(&digits[at..at + 2])).collect()
}

pub fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Bytes that show any shift, loss or repetition.
pub fn pattern(len: usize, seed: u8) -> Vec<u8> {
    (0..len)
        .map(|n| ((n * 31 + n / 251 + n / 65_521) as u8).wrapping_add(seed))
        .collect()
}

/// Shares no code with the gateway's.
pub fn crc32(bytes: &[u8]) -> u32 {
    !bytes.iter().fold(!0, |crc, &byte| {
        (0..8).fold(crc ^ u32::from(byte), |crc, _| {
            (crc >> 1) ^ ((crc & 1) * 0xEDB8_8320)
        })
    })
}
