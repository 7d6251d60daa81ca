//! `fieldspan run`: one gateway of a plant, in real time.

mod attach;
mod busy_poll;
mod firmware;
mod ip;
mod runtime;
mod state;

use std::path::PathBuf;

use fieldspan_gateway::Gateway;
use fieldspan_plant::Plant;
use fieldspan_plant::build::GatewayBuild;
use miette::miette;

use crate::log::log;
use attach::Attachment;
pub use attach::Port;

#[derive(clap::Args)]
pub struct Args {
    /// The plant file.
    plant: PathBuf,

    /// Joins a network of the gateway to a connection; give one for each of its ports.
    ///
    /// A LINK is eth:IFACE or tap:NAME for POWERLINK, and socketcan:IFACE, slcan:HOST:PORT or
    /// slcan:/dev/tty...[@BAUD] for CANopen.
    #[arg(long, value_name = "NETWORK=LINK")]
    attach: Vec<Attachment>,

    /// The gateway to run, if the plant has several.
    #[arg(long, value_name = "NAME")]
    gateway: Option<String>,

    /// Runs this Zephyr image as the gateway: zephyr.exe for native_sim, or zephyr.elf for
    /// mps2/an386, in QEMU.
    #[arg(long, value_name = "FILE")]
    firmware: Option<PathBuf>,

    /// Keeps saved parameters, deployed configurations and images in this folder. Without it they
    /// last until the command ends.
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,

    /// Never sleeps, and so answers soonest. It keeps one processor core busy.
    #[arg(long, conflicts_with = "firmware")]
    busy_poll: bool,
}

pub fn run(args: Args) -> miette::Result<()> {
    let build = fieldspan_plant::link(&Plant::load(&args.plant)?)?;
    for warning in &build.warnings {
        log("warning", warning);
    }
    let chosen = choose(&build.gateways, args.gateway.as_deref())?;
    let mut gateway = Box::new(Gateway::new());
    gateway.load(&chosen.configuration).map_err(|error| {
        miette!(
            "gateway `{}` refuses its configuration: {error}",
            chosen.name
        )
    })?;
    let ports = attach::match_ports(&gateway, &args.attach)?;
    if let Some(image) = &args.firmware {
        return firmware::run(image, &chosen.configuration, &ports, args.state.as_deref());
    }
    let state = state::State::open(args.state.as_deref())?;
    runtime::run(
        chosen,
        &mut gateway,
        &ports,
        state,
        busy_poll::BusyPoll::new(args.busy_poll),
    )
}

fn choose<'a>(
    gateways: &'a [GatewayBuild],
    name: Option<&str>,
) -> miette::Result<&'a GatewayBuild> {
    let names: Vec<_> = gateways
        .iter()
        .map(|gateway| gateway.name.as_str())
        .collect();
    let help = format!("give --gateway with one of: {}", names.join(", "));
    match (gateways, name) {
        ([], _) => Err(miette!("the plant has no gateway")),
        ([only], None) => Ok(only),
        (_, None) => Err(miette!(help = help, "the plant has several gateways")),
        (_, Some(name)) => gateways
            .iter()
            .find(|gateway| gateway.name == name)
            .ok_or_else(|| miette!(help = help, "the plant has no gateway `{name}`")),
    }
}
