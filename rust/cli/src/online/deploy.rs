//! Giving a gateway a new configuration. docs/storage.md has the objects.

use fieldspan_gateway::config::Configuration;
use fieldspan_gateway::objects::PORT;
use fieldspan_gateway::storage::objects::{
    APPLY, COMMAND, FAULT_TEXT, FILE, RUNNING_CRC, STATE, state,
};
use fieldspan_od::{Abort, Address, DataType, Duration};

use super::error::attempt;
use super::wire::{after_millis, now};
use super::{Error, Progress, Report, Result, Session, Target};

/// Erasing a large sector takes seconds.
pub(super) const FLASH_TIMEOUT: Duration = Duration::from_millis(30_000);
const POLL_TIMEOUT: Duration = Duration::from_millis(500);
pub(super) const POLL_MILLIS: u64 = 100;
/// A gateway restarts half a second after it is told to.
pub(super) const RESTART_MILLIS: u64 = 700;
pub(super) const RETURN_MILLIS: u64 = 60_000;
pub(super) const U8: DataType = DataType::UNSIGNED8;
pub(super) const U32: DataType = DataType::UNSIGNED32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Deployed {
    /// The gateway ran it already, and was left alone.
    Unchanged,
    /// It is stored, and runs after the next restart.
    Waiting,
    /// It runs, and the gateway is this node now.
    Running(Target),
    /// The gateway was restarted, and this link cannot follow its port's new settings.
    OutOfReach,
}

pub fn deploy(
    session: &mut Session,
    target: Target,
    configuration: &Configuration,
    applies: bool,
    report: Report,
) -> Result<Deployed> {
    let file = configuration.as_bytes();
    let crc = u64::from(Configuration::crc_of(file));
    let running = match session.read_number(target, RUNNING_CRC, U32) {
        Err(error) if matches!(error.abort(), Some(Abort::NO_OBJECT | Abort::NO_SUB_INDEX)) => {
            return Err(Error::new(format!(
                "node {target} is not a Fieldspan gateway with storage"
            )));
        }
        running => running?,
    };
    if running == crc && session.read_number(target, STATE, U8)? <= state::DEPLOYED.into() {
        return Ok(Deployed::Unchanged);
    }
    let mut port = |sub, data_type| session.read_number(target, Address::new(PORT, sub), data_type);
    let (network, number, bitrate, data_bitrate) =
        (port(1, U8)?, port(2, U8)?, port(3, U32)?, port(4, U32)?);
    // The board's connectors are given out in the order of the ports.
    let same_network = configuration
        .ports()
        .find(|it| u64::from(it.settings.network) == network);
    let same_place = configuration.ports().nth(number as usize);
    let successors = [same_place, same_network]
        .into_iter()
        .flatten()
        .map(|it| it.settings);
    let successors = successors.filter(|it| {
        (u64::from(it.bitrate), u64::from(it.data_bitrate)) == (bitrate, data_bitrate)
    });
    let mut places: Vec<Target> = successors
        .map(|it| Target {
            node: it.node,
            ..target
        })
        .collect();

    let written = session.with_timeout(FLASH_TIMEOUT, |it| {
        it.write(target, FILE, Some(DataType::DOMAIN), file, report)
    });
    match written {
        Err(error) if error.abort().is_some_and(|it| it != Abort::TIMEOUT) => {
            return Err(refusal(session, target, &error));
        }
        written => written?,
    }
    if !applies {
        return Ok(Deployed::Waiting);
    }
    report(Progress::step("restarting"));
    session.write_number(target, COMMAND, U32, APPLY.into())?;
    session.pause(RESTART_MILLIS)?;
    let limit = after_millis(if places.is_empty() {
        5000
    } else {
        RETURN_MILLIS
    });
    let is_reachable = !places.is_empty();
    places.push(target);
    places.dedup();
    while now() < limit {
        for &place in &places {
            let mut read = |address, data_type| {
                attempt(
                    session
                        .with_timeout(POLL_TIMEOUT, |it| it.read_number(place, address, data_type)),
                )
            };
            let Ok(state) = read(STATE, U8)? else {
                continue;
            };
            match read(RUNNING_CRC, U32)? {
                _ if state == u64::from(state::WAITING) => {}
                Ok(running) if running == crc && state != u64::from(state::SAFE_MODE) => {
                    return Ok(Deployed::Running(place));
                }
                Ok(_) if place == target => {
                    return Err(refusal(
                        session,
                        target,
                        &Error::new("it has gone back to the one before"),
                    ));
                }
                _ => {}
            }
        }
        session.pause(POLL_MILLIS)?;
    }
    match is_reachable {
        true => Err(Error::new(format!(
            "node {target} took the configuration, and has not answered since its restart"
        ))),
        false => Ok(Deployed::OutOfReach),
    }
}

fn refusal(session: &mut Session, target: Target, error: &Error) -> Error {
    let fault = session.read(
        target,
        FAULT_TEXT,
        Some(DataType::VISIBLE_STRING),
        &mut |_| {},
    );
    let fault = fault.ok().map(|it| it.text()).filter(|it| !it.is_empty());
    let fault = fault
        .map(|text| format!(". Its last fault: {text}"))
        .unwrap_or_default();
    Error::new(format!(
        "the gateway has refused the configuration: {error}{fault}"
    ))
}
