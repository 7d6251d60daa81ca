//! The commands that work on a live network. They only parse and print: `crate::online` does the work.

mod access;
mod ascii;
pub mod connection;
mod lss;
mod monitor;
mod nmt;
mod output;
mod scan;
mod update;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Finds a network's nodes, writes a first plant file, or compares them with a plant.
    Scan(scan::Args),
    /// Reads an entry of a node.
    Read(access::ReadArgs),
    /// Writes an entry of a node.
    Write(access::WriteArgs),
    /// Starts, stops or resets nodes.
    Nmt(nmt::Args),
    /// Gives a CANopen device its node ID and bit rate.
    Lss(lss::Args),
    /// Gives a gateway a new configuration, and checks that it runs.
    Deploy(update::DeployArgs),
    /// Gives a gateway, or any node with CiA 302 program download, a new program.
    Flash(update::FlashArgs),
    /// Decodes live traffic, a candump log or a capture into names and plain words.
    Monitor(monitor::Args),
    /// Serves the ASCII commands of CiA 309-3 on a loopback TCP port.
    Ascii(ascii::Args),
}

pub fn run(command: Command) -> miette::Result<()> {
    match command {
        Command::Scan(args) => scan::run(args),
        Command::Read(args) => access::read(args),
        Command::Write(args) => access::write(args),
        Command::Nmt(args) => nmt::run(args),
        Command::Lss(args) => lss::run(args),
        Command::Deploy(args) => update::deploy(args),
        Command::Flash(args) => update::flash(args),
        Command::Monitor(args) => monitor::run(args),
        Command::Ascii(args) => ascii::run(args),
    }
}
