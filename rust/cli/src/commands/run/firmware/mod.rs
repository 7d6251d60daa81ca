//! `fieldspan run --firmware`: the gateway is a Zephyr image, and this process is its cabling.

mod emulator;
mod flash;
mod image;
mod relay;

use std::path::Path;
use std::time::{Duration, Instant};

use fieldspan_gateway::config::{Configuration, board};
use miette::{IntoDiagnostic, WrapErr, bail};

use super::Port;
use crate::connection::{Connection, Medium, Waiter, Wake};
use crate::log::log;
use emulator::{Emulator, Wiring};
use image::Image;
use relay::Relay;

const TAP_PATIENCE: Duration = Duration::from_secs(10);
const STOP_PATIENCE: Duration = Duration::from_secs(4);
const TAP_POLL: Duration = Duration::from_millis(5);

/// Runs the image until SIGINT or SIGTERM.
pub fn run(
    path: &Path,
    configuration: &[u8],
    ports: &[Port],
    state: Option<&Path>,
) -> miette::Result<()> {
    let image = Image::read(path)?;
    let parsed = Configuration::parse(configuration).into_diagnostic()?;
    for place in board::assign(&image.connectors, parsed.ports().map(|port| port.settings)) {
        if let Err(missing) = place {
            bail!("the plant does not fit this firmware: {missing}");
        }
    }
    let copy = image.with_configuration(configuration)?;
    let flash = flash::open(state, image.is_cortex_m())?;

    let waiter = Waiter::new().into_diagnostic()?;
    let is_can = |port: &&Port| matches!(port.medium, Medium::Can { .. });
    let (can, ethernet): (Vec<_>, Vec<_>) = ports.iter().partition(is_can);
    let can_connectors = image.connectors.iter().filter(|&&letter| letter != b'e');
    let (mut relays, terminals) = plug_can(can_connectors.count(), &can)?;
    let cable = match ethernet[..] {
        [] => None,
        [port] => Some((port, port.open()?)),
        _ => bail!("the emulated boards have one Ethernet port"),
    };
    let tap = format!("fs{}", std::process::id());
    let wiring = Wiring {
        terminals,
        ethernet: cable
            .as_ref()
            .map(|(port, connection)| (tap.clone(), connection.mac().unwrap_or(port.own_mac()))),
    };

    let mut emulator = Emulator::start(&copy, &flash, image.is_cortex_m(), &wiring)?;
    if let Some((port, mut connection)) = cable {
        let mut board = await_tap(&tap, &mut emulator)?;
        board.accept_all_protocols();
        connection.accept_all_protocols();
        relays.push(Relay::new(&port.name, Some(connection), board));
    }
    log(parsed.name, "running as firmware; Ctrl-C stops it");
    loop {
        let watches = relays.iter().flat_map(Relay::watches);
        if waiter.wait(watches, None).into_diagnostic()? == Wake::Stop {
            break;
        }
        relays.iter_mut().for_each(Relay::serve);
        if let Some(status) = emulator.exit_status() {
            // Ctrl-C reaches both processes, and the other may be quicker.
            if waiter.wait([], Some(Instant::now() + TAP_POLL)).ok() == Some(Wake::Stop) {
                return Ok(());
            }
            bail!("the firmware has ended ({status})");
        }
    }
    emulator.ask_to_stop();
    let limit = Instant::now() + STOP_PATIENCE;
    while emulator.exit_status().is_none() && Instant::now() < limit {
        let watches = relays.iter().flat_map(Relay::watches);
        if waiter
            .wait(watches, Some(Instant::now() + TAP_POLL))
            .into_diagnostic()?
            == Wake::Stop
        {
            waiter.take_stop().into_diagnostic()?;
        }
        relays.iter_mut().for_each(Relay::serve);
    }
    log(parsed.name, "stopped");
    Ok(())
}

fn plug_can(
    connectors: usize,
    ports: &[&Port],
) -> miette::Result<(Vec<Relay>, Vec<std::path::PathBuf>)> {
    (0..connectors)
        .map(|number| {
            let port = ports.get(number);
            let network = port.map(|port| port.open()).transpose()?;
            let (board, terminal) = Connection::pseudo_terminal()
                .into_diagnostic()
                .wrap_err("cannot make a terminal for the firmware's CAN port")?;
            let name = port.map_or("", |port| &port.name);
            Ok((Relay::new(name, network, board), terminal))
        })
        .collect()
}

fn await_tap(name: &str, emulator: &mut Emulator) -> miette::Result<Connection> {
    let mut connection = Connection::awaited_tap(name);
    let started = Instant::now();
    while !connection.reconnect() {
        if started.elapsed() > TAP_PATIENCE || emulator.exit_status().is_some() {
            bail!(
                help = "it needs /dev/net/tun, CAP_NET_ADMIN and CAP_NET_RAW, as inside `unshare -Urn`",
                "the firmware has made no TAP interface for its Ethernet port"
            );
        }
        std::thread::sleep(TAP_POLL);
    }
    Ok(connection)
}
