//! Operations on a live network. They return data and report progress by callback; none prints.
//!
//! A [`Client`] holds one link and does one thing at a time. Scan, deploy, flash and LSS are
//! functions over it, and a [`Site`] lends them a plant's names and device files. [`decode`] needs
//! no client. docs/online.md describes the behaviour.

pub mod adapter;
pub mod ascii;
mod can;
mod client;
pub mod compare;
pub mod decode;
pub mod deploy;
pub mod entry;
mod error;
pub mod first_plant;
pub mod flash;
pub mod lss;
mod pdos;
mod powerlink;
pub mod recording;
mod route;
pub mod scan;
mod site;
pub mod survey;
mod transfer;
pub mod value;
mod via;

pub use client::{Client, Settings, Target};
pub use error::{Error, Result};
pub use site::{Member, Site};
pub use transfer::LONGEST_VALUE;
pub use via::Via;

/// How far an operation has come. `total` is 0 where that is not known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    pub step: &'static str,
    pub done: u64,
    pub total: u64,
}

impl Progress {
    const fn step(step: &'static str) -> Self {
        Self::of(step, 0, 0)
    }

    const fn of(step: &'static str, done: usize, total: usize) -> Self {
        Self {
            step,
            done: done as u64,
            total: total as u64,
        }
    }
}

pub type Report<'a> = &'a mut dyn FnMut(Progress);
