//! Giving a node a new program. docs/storage.md has the objects.

use fieldspan_gateway::storage::objects::{
    FLASH_STATUS, PROGRAM_CONTROL, PROGRAM_DATA, PROGRAM_ID, control,
};
use fieldspan_od::{Abort, Address, DataType};

use super::adapter::{after_millis, now};
use super::deploy::{FLASH_TIMEOUT, POLL_MILLIS, RESTART_MILLIS, RETURN_MILLIS, U8, U32};
use super::error::attempt;
use super::{Client, Error, Progress, Report, Result, Target};

/// The program IDs of 1F56h, where the node has them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flashed {
    pub before: Option<u32>,
    pub after: Option<u32>,
}

/// The program download of CiA 302: stop, clear, write, start. `program` is the sub-index.
pub fn flash(
    client: &mut Client,
    target: Target,
    program: u8,
    image: &[u8],
    starts: bool,
    report: Report,
) -> Result<Flashed> {
    if image.is_empty() {
        return Err(Error::new("the image is empty"));
    }
    let mut node = Loader {
        client,
        target,
        program,
    };
    if let Err(error) = node
        .client
        .read_number(target, node.entry(PROGRAM_CONTROL), U8)
    {
        return Err(match error.abort() {
            Some(Abort::NO_OBJECT | Abort::NO_SUB_INDEX) => Error::new(format!(
                "node {target} has no program {program} to replace: {error}"
            )),
            _ => error,
        });
    }
    let before = node.settled(PROGRAM_ID, U32, |_| true)?;
    report(Progress::step("stopping"));
    node.control(control::STOP)?;
    report(Progress::step("erasing"));
    node.settled(PROGRAM_CONTROL, U8, |_| true)?;
    node.control(control::CLEAR)?;
    node.status()?;
    let data = node.entry(PROGRAM_DATA);
    let written = node.client.with_timeout(FLASH_TIMEOUT, |it| {
        it.write(target, data, Some(DataType::DOMAIN), image, report)
    });
    match (attempt(written)?, node.status()?) {
        (Ok(()), 0) => {}
        (written, status) => {
            let abort = written
                .err()
                .map(|abort| format!(", abort {abort}"))
                .unwrap_or_default();
            return Err(Error::advise(
                format!(
                    "node {target} has not taken the image: {}{abort}",
                    flash_fault(status)
                ),
                "a gateway takes zephyr.signed.bin and runs on; another node may have no program until this succeeds",
            ));
        }
    }
    let after = node.settled(PROGRAM_ID, U32, |_| true)?;
    if starts {
        report(Progress::step("starting"));
        node.control(control::START)?;
        node.client.pause(RESTART_MILLIS)?;
        node.settled(PROGRAM_CONTROL, U8, |it| it == u32::from(control::START))?;
        let running = node.settled(PROGRAM_ID, U32, |_| true)?;
        if let (Some(running @ 1..), Some(written)) = (running, after)
            && running != written
        {
            return Err(Error::advise(
                format!("node {target} runs program {running:08X}h, not the new {written:08X}h"),
                "its boot loader may have refused the image's signature",
            ));
        }
    }
    Ok(Flashed { before, after })
}

fn flash_fault(status: u32) -> String {
    match status {
        0 => "the download failed".into(),
        1 => "it has no valid program".into(),
        2 => "the format is unknown".into(),
        3 | 4 => "it is corrupt or cut short".into(),
        5 => "the flash has failed".into(),
        6 => "it does not fit".into(),
        other => format!("flash status {other}"),
    }
}

struct Loader<'a> {
    client: &'a mut Client,
    target: Target,
    program: u8,
}

impl Loader<'_> {
    const fn entry(&self, first: Address) -> Address {
        Address::new(first.index, self.program)
    }

    /// A node may restart before it has confirmed a stop or a start, so silence is not yet a failure.
    fn control(&mut self, command: u8) -> Result<()> {
        let (target, address) = (self.target, self.entry(PROGRAM_CONTROL));
        let clears = command == control::CLEAR;
        let timeout = if clears {
            FLASH_TIMEOUT
        } else {
            self.client.settings.timeout
        };
        match self.client.with_timeout(timeout, |it| {
            it.write_number(target, address, U8, command.into())
        }) {
            Err(error) if !clears && error.abort() == Some(Abort::TIMEOUT) => Ok(()),
            outcome => outcome,
        }
    }

    /// The result of 1F57h once it is not busy.
    fn status(&mut self) -> Result<u32> {
        Ok(self
            .settled(FLASH_STATUS, U32, |it| it & 1 == 0)?
            .unwrap_or(0)
            >> 1
            & 0x7F)
    }

    /// Reads until the node gives a value that will do. `None` if it lacks the entry.
    fn settled(
        &mut self,
        first: Address,
        data_type: DataType,
        will_do: impl Fn(u32) -> bool,
    ) -> Result<Option<u32>> {
        let (target, address, limit) =
            (self.target, self.entry(first), after_millis(RETURN_MILLIS));
        loop {
            match self.client.read_number(target, address, data_type) {
                Ok(value) if will_do(value as u32) => return Ok(Some(value as u32)),
                Err(error)
                    if matches!(
                        error.abort(),
                        Some(Abort::NO_OBJECT | Abort::NO_SUB_INDEX | Abort::NO_DATA)
                    ) =>
                {
                    return Ok(None);
                }
                Err(error) if error.abort().is_none() || now() > limit => return Err(error),
                Ok(value) if now() > limit => {
                    return Err(Error::new(format!(
                        "node {target} stays at {address} = {value:X}h"
                    )));
                }
                _ => self.client.pause(POLL_MILLIS)?,
            }
        }
    }
}
