//! Answers, without their line end.

use core::fmt;

use fieldspan_od::DataType;

use super::{Failure, IS_FULL, value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome<'a> {
    Done,
    Value(DataType, &'a [u8]),
    Identity(&'a [u32; 4]),
    Failed(Failure),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Answer<'a> {
    pub sequence: Option<u32>,
    pub outcome: Outcome<'a>,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            number @ 100..=600 => write!(f, "ERROR:{number}"),
            code => write!(f, "ERROR:0x{code:08X}"),
        }
    }
}

impl fmt::Display for Answer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(sequence) = self.sequence {
            write!(f, "[{sequence}] ")?;
        }
        match self.outcome {
            Outcome::Identity([a, b, c, d]) if IS_FULL => {
                write!(f, "0x{a:08X} 0x{b:08X} 0x{c:08X} 0x{d:08X}")
            }
            Outcome::Done | Outcome::Identity(_) => f.write_str("OK"),
            Outcome::Failed(failure) => failure.fmt(f),
            Outcome::Value(DataType::VISIBLE_STRING, data) => value::write_text(f, data),
            Outcome::Value(data_type, data) => match data_type
                .size()
                .map(|size| value::number_in(data_type, size, data))
            {
                Some(Ok(raw)) => value::write_number(f, data_type, raw),
                Some(Err(abort)) => Failure::from(abort).fmt(f),
                None => value::write_base64(f, data),
            },
        }
    }
}
