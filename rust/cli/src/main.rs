//! The fieldspan command.

mod commands;
mod connection;
mod examples;
mod log;
mod online;
mod publish;
mod table;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use miette::IntoDiagnostic;
use nix::sys::signal::{SigHandler, Signal, signal};

/// Joins CANopen, CANopen FD and POWERLINK networks into one machine.
#[derive(Parser)]
#[command(name = "fieldspan", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Links a plant, and writes its configurations, device files, signal map and report.
    Build(commands::build::Args),
    /// Shows an EDS, DCF, XDD, XDC or gateway configuration.
    Inspect(commands::inspect::Args),
    /// Runs a virtual CAN (FD) bus that slcan clients join over TCP.
    Bus(commands::bus::Args),
    /// Runs one gateway of a plant in real time, on connections of this host.
    Run(commands::run::Args),
    /// Simulates a built-in plant, and shows it boot and carry data.
    Demo(commands::demo::Args),
    /// Runs a whole plant in virtual time, and checks its nodes and links.
    Sim(commands::sim::Args),
    /// Serves a page on which to see, link, simulate and commission a plant.
    Studio(commands::studio::Args),
    #[command(flatten)]
    Online(commands::online::Command),
    /// Prints the JSON Schema of the plant file, for an editor's completion and checks.
    Schema,
    /// Prints a script that lets a shell complete these commands.
    Completions { shell: clap_complete::Shell },
}

fn main() -> miette::Result<()> {
    end_quietly_on_closed_pipe();
    let parsed = Cli::from_arg_matches(&examples::add(Cli::command()).get_matches());
    let command = parsed.unwrap_or_else(|error| error.exit()).command;
    // A gateway is megabytes, and an unoptimised build copies it on the stack.
    let thread = std::thread::Builder::new().stack_size(64 << 20);
    let thread = thread.spawn(|| run(command)).into_diagnostic()?;
    thread
        .join()
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn run(command: Command) -> miette::Result<()> {
    match command {
        Command::Build(args) => commands::build::run(args),
        Command::Inspect(args) => commands::inspect::run(args),
        Command::Bus(args) => commands::bus::run(args),
        Command::Run(args) => commands::run::run(args),
        Command::Demo(args) => commands::demo::run(args),
        Command::Sim(args) => commands::sim::run(args),
        Command::Studio(args) => commands::studio::run(args),
        Command::Online(command) => commands::online::run(command),
        Command::Schema => {
            println!("{:#}", fieldspan_plant::plant::schema());
            Ok(())
        }
        Command::Completions { shell } => {
            clap_complete::generate(
                shell,
                &mut Cli::command(),
                "fieldspan",
                &mut std::io::stdout(),
            );
            Ok(())
        }
    }
}

/// Rust ignores SIGPIPE, which turns `fieldspan inspect FILE | head` into a panic.
fn end_quietly_on_closed_pipe() {
    // SAFETY: the default action runs no code of ours.
    let _ = unsafe { signal(Signal::SIGPIPE, SigHandler::SigDfl) };
}
