//! `fieldspan deploy` and `fieldspan flash`.

use std::path::PathBuf;

use fieldspan_gateway::config::Configuration;
use miette::{Result, bail, miette};
use serde_json::json;

use super::connection::{Connection, read_input};
use super::output::{ask, can_ask, result, with_progress};
use crate::online::deploy::{self, Deployed};
use crate::online::flash;
use crate::online::survey::{Survey, may_be_running};
use crate::online::{self, Client, Settings, Site, Target};

#[derive(clap::Args)]
pub struct DeployArgs {
    /// The gateway as it is now: NODE or NETWORK.NODE. With a plant, either may be a name.
    node: String,
    /// A GATEWAY.cfg from `fieldspan build`. By default it is built from the plant.
    #[arg(required_unless_present = "plant")]
    file: Option<PathBuf>,
    /// Only stores it. It runs after the gateway's next restart.
    #[arg(long)]
    no_restart: bool,
    /// Deploys a file that is another gateway's, or whose node ID another node has.
    #[arg(long)]
    force: bool,
    /// Does not ask before it stops a running machine.
    #[arg(long, short)]
    yes: bool,
    /// Prints JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args)]
pub struct FlashArgs {
    /// NODE or NETWORK.NODE. With a plant, either may be a name.
    node: String,
    /// The program. A gateway's is zephyr.signed.bin.
    image: PathBuf,
    /// Which of the node's programs: the sub-index of 1F50h.
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=254))]
    program: u8,
    /// Does not start the new program.
    #[arg(long)]
    no_start: bool,
    /// Does not ask before it stops a running machine.
    #[arg(long, short)]
    yes: bool,
    /// Prints JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

fn planned(site: &Site, target: Target) -> Option<Vec<u8>> {
    let port = site.member(target)?.place.port()?;
    Some(site.build.gateways[port.gateway].configuration.clone())
}

/// `would_stop` tells whether the command would come so far.
fn ask_before_stop(
    settings: &Settings,
    target: Target,
    question: &str,
    would_stop: impl FnOnce(&mut Client) -> online::Result<bool>,
) -> Result<()> {
    if !can_ask() {
        return Ok(());
    }
    let mut client = Client::open(settings.clone())?;
    let asks = would_stop(&mut client)? && may_be_running(&mut client, target)?;
    // Nobody would serve the link while the user thinks.
    drop(client);
    if asks
        && !ask(&format!(
            "Node {target} may be running a machine, which would stop. {question}"
        ))
    {
        bail!("nothing was changed");
    }
    Ok(())
}

pub fn deploy(args: DeployArgs) -> Result<()> {
    let (settings, site) = args.connection.prepare()?;
    let target = Site::target(site.as_ref(), &args.node)?;
    let file = match &args.file {
        Some(path) => read_input(path)?,
        None => site.and_then(|it| planned(&it, target)).ok_or_else(|| {
            miette!(
                help = "to change a gateway's node ID, deploy the file from `fieldspan build`",
                "node {target} is not a gateway of the plant"
            )
        })?,
    };
    let configuration = Configuration::parse(&file).map_err(|why| {
        miette!(
            help = "`fieldspan build` writes GATEWAY.cfg",
            "cannot deploy this file: {why}"
        )
    })?;
    let (name, crc) = (
        configuration.name.escape_debug(),
        Configuration::crc_of(configuration.as_bytes()),
    );
    let what = format!("configuration {crc:08X}h of {name}");
    let look = |client: &mut Client| {
        let survey = Survey::take(client, target, &configuration)?;
        let unforced = survey.as_ref().filter(|_| !args.force);
        unforced.map_or(Ok(()), Survey::check).map(|()| survey)
    };
    let applies = !args.no_restart;
    if applies && !args.yes {
        let question = format!("Restart it with {what}?");
        ask_before_stop(&settings, target, &question, |it| Ok(look(it)?.is_some()))?;
    }
    let mut client = Client::open(settings)?;
    let survey = look(&mut client)?;
    let deployed = match &survey {
        Some(survey) => with_progress(true, |report| {
            deploy::install(&mut client, survey, &configuration, applies, report)
        })?,
        None => Deployed::Unchanged,
    };
    let doubt = match survey.and_then(|it| it.taken) {
        Some(place) => format!("another node is {place} too"),
        None => "its port has other settings now".into(),
    };
    let (state, place, text) = match deployed {
        Deployed::Unchanged => (
            "unchanged",
            target,
            format!("node {target} runs {what} already"),
        ),
        Deployed::Waiting => (
            "waiting",
            target,
            format!("node {target} has stored {what} for its next restart"),
        ),
        Deployed::Running(place) => ("running", place, format!("node {place} runs {what}")),
        Deployed::OutOfReach => (
            "unconfirmed",
            target,
            format!("node {target} has restarted with {what}; {doubt}, so this is not confirmed"),
        ),
    };
    result(
        args.json,
        json!({"network": place.network, "node": place.node, "crc": crc, "state": state}),
        text,
    );
    Ok(())
}

pub fn flash(args: FlashArgs) -> Result<()> {
    let (settings, site) = args.connection.prepare()?;
    let (target, image) = (
        Site::target(site.as_ref(), &args.node)?,
        read_input(&args.image)?,
    );
    if !args.yes {
        let question = "Stop it and replace its program?";
        ask_before_stop(&settings, target, question, |_| Ok(true))?;
    }
    let (mut client, starts) = (Client::open(settings)?, !args.no_start);
    let flashed = with_progress(true, |report| {
        flash::flash(&mut client, target, args.program, &image, starts, report)
    })?;
    let id = flashed
        .after
        .map(|id| format!(", program {id:08X}h"))
        .unwrap_or_default();
    let json = json!({
        "network": target.network, "node": target.node, "size": image.len(),
        "program_before": flashed.before, "program": flashed.after, "started": starts,
    });
    let verb = if starts { "has started" } else { "has stored" };
    result(
        args.json,
        json,
        format!("node {target} {verb} {} bytes{id}", image.len()),
    );
    Ok(())
}
