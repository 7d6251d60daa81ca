//! `fieldspan nmt`.

use fieldspan_canopen::NmtCommand;

use super::connection::Connection;
use crate::online::{Client, Site};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Command {
    Start,
    Stop,
    #[value(alias = "pre-operational", alias = "preoperational")]
    Preop,
    #[value(alias = "reset-node")]
    Reset,
    #[value(alias = "reset-communication")]
    ResetComm,
}

#[derive(clap::Args)]
pub struct Args {
    /// NODE or NETWORK.NODE; `all` stands for every node of a network.
    node: String,
    #[arg(ignore_case = true)]
    command: Command,
    /// On another network, the manager that is to send the command. A plant names it too.
    #[arg(long, value_name = "NODE", value_parser = clap::value_parser!(u8).range(1..=240))]
    manager: Option<u8>,
    #[command(flatten)]
    connection: Connection,
}

pub fn run(args: Args) -> miette::Result<()> {
    let (mut settings, site) = args.connection.prepare()?;
    let target = Site::target(site.as_ref(), &args.node)?;
    settings.managers.extend(target.network.zip(args.manager));
    let command = match args.command {
        Command::Start => NmtCommand::Start,
        Command::Stop => NmtCommand::Stop,
        Command::Preop => NmtCommand::EnterPreOperational,
        Command::Reset => NmtCommand::ResetNode,
        Command::ResetComm => NmtCommand::ResetCommunication,
    };
    Ok(Client::open(settings)?.nmt(target, command)?)
}
