//! Giving a gateway a new configuration. docs/storage.md has the objects.

use fieldspan_gateway::config::Configuration;
use fieldspan_gateway::storage::objects::{APPLY, COMMAND, FAULT_TEXT, FILE, state};
use fieldspan_od::{Abort, DataType, Duration};

use super::adapter::{after_millis, now};
use super::error::attempt;
use super::survey::{Status, Survey};
use super::{Client, Error, Progress, Report, Result, Target};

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
    /// The gateway was restarted, and this link cannot follow its port's new settings, or tell it
    /// from another node with its new ID.
    OutOfReach,
}

/// Deploys a file that is the gateway's own.
pub fn deploy(
    client: &mut Client,
    target: Target,
    configuration: &Configuration,
    applies: bool,
    report: Report,
) -> Result<Deployed> {
    let Some(survey) = Survey::take(client, target, configuration)? else {
        return Ok(Deployed::Unchanged);
    };
    survey.check()?;
    install(client, &survey, configuration, applies, report)
}

/// Deploys it whatever the survey has against it.
pub fn install(
    client: &mut Client,
    survey: &Survey,
    configuration: &Configuration,
    applies: bool,
    report: Report,
) -> Result<Deployed> {
    let (target, file) = (survey.target, configuration.as_bytes());
    let written = client.with_timeout(FLASH_TIMEOUT, |it| {
        it.write(target, FILE, Some(DataType::DOMAIN), file, report)
    });
    match written {
        Err(error) if error.abort().is_some_and(is_about_the_file) => {
            return Err(refusal(client, target, &error));
        }
        written => written?,
    }
    if !applies {
        return Ok(Deployed::Waiting);
    }
    report(Progress::step("restarting"));
    client.write_number(target, COMMAND, U32, APPLY.into())?;
    client.pause(RESTART_MILLIS)?;
    confirm(client, survey, Configuration::crc_of(file))
}

fn is_about_the_file(abort: Abort) -> bool {
    ![Abort::TIMEOUT, Abort::LOCAL_CONTROL, Abort::ROUTE_REFUSED].contains(&abort)
}

/// Looks for the gateway under its old ID, and under those new ones that no other node has.
fn confirm(client: &mut Client, survey: &Survey, crc: u32) -> Result<Deployed> {
    let target = survey.target;
    let is_reachable = !survey.places.is_empty();
    let limit = after_millis(if is_reachable { RETURN_MILLIS } else { 5000 });
    let moves = survey.places.iter().filter(|&&it| it != target);
    let places: Vec<Target> = [target].into_iter().chain(moves.copied()).collect();
    while now() < limit {
        for &place in &places {
            let seen = client.with_timeout(POLL_TIMEOUT, |it| Status::read(it, place));
            let Some(seen) = attempt(seen)?
                .ok()
                .filter(|it| it.serial == survey.status.serial)
            else {
                continue;
            };
            match seen.state {
                // It has yet to restart, so whatever answers under a new ID is another node.
                state::WAITING if place == target => break,
                state::WAITING => {}
                state::BUILT_IN | state::DEPLOYED if seen.crc == crc => {
                    return Ok(Deployed::Running(place));
                }
                state
                    if place == target
                        && (state == state::SAFE_MODE || seen.crc == survey.status.crc) =>
                {
                    let cause = Error::new("it has gone back to the one before");
                    return Err(refusal(client, target, &cause));
                }
                _ => {}
            }
        }
        client.pause(POLL_MILLIS)?;
    }
    match is_reachable {
        true => Err(Error::new(format!(
            "node {target} took the configuration, and has not answered since its restart"
        ))),
        false => Ok(Deployed::OutOfReach),
    }
}

fn refusal(client: &mut Client, target: Target, error: &Error) -> Error {
    let fault = client.read(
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
