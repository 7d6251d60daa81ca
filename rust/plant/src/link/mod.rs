//! The linker. Each pass reads what the earlier ones have decided:
//!
//! 1. `support` refuses what cannot be built, and `supervision` decides who watches whom.
//! 2. `resolve` gives each link its type, its value on loss and its gateway.
//! 3. `signals` places the signals of devices with no file. It sees nothing but the links, in their
//!    order, and no later pass changes its choices: that is why a new last link moves no signal.
//! 4. `pack` chooses the PDOs of devices with files, `can_ids` their CAN-IDs, `images` the
//!    variables behind them.
//! 5. `boot` writes it all down for the devices, and `ports` for the gateways.

mod boot;
mod bridge;
mod can_ids;
mod carrier;
mod channels;
mod images;
mod manager;
mod pack;
mod ports;
mod resolve;
mod signals;
mod supervision;
mod support;
mod values;

use std::collections::BTreeMap;

use crate::build::{Build, DeviceBuild, NetworkBuild, Supervision};
use crate::diagnostic::{PlantError, Problem, Result};
use crate::plant::Plant;
use can_ids::CanIds;
use carrier::Carrier;
use channels::DevicePdos;
use images::Images;
use resolve::Route;

/// Chooses network variables, PDOs and CAN-IDs. The same plant always gives the same build.
pub fn link(plant: &Plant) -> std::result::Result<Build, PlantError> {
    run(plant).map_err(|problem| problem.into_error(&plant.source))
}

/// What the passes share.
struct Linker<'a> {
    plant: &'a Plant,
    /// For each device.
    pdos: Vec<DevicePdos>,
    /// For each device.
    supervision: Vec<Supervision>,
    routes: Vec<Route<'a>>,
    carriers: Vec<Carrier>,
    images: Images,
    /// By device.
    second_channels: BTreeMap<usize, bridge::SecondChannel>,
    warnings: Vec<Problem>,
}

fn run(plant: &Plant) -> Result<Build> {
    support::check(plant)?;
    let devices = 0..plant.devices.len();
    let mut linker = Linker {
        plant,
        pdos: devices
            .clone()
            .map(|it| DevicePdos::of(plant, it))
            .collect(),
        supervision: Vec::new(),
        routes: Vec::new(),
        carriers: Vec::new(),
        images: Images::default(),
        second_channels: BTreeMap::new(),
        warnings: Vec::new(),
    };
    linker.choose_supervision()?;
    linker.resolve()?;
    let mut can_ids = CanIds::new(&linker);
    linker.keep_second_channels(&mut can_ids);
    let signals = linker.place_signals(&mut can_ids)?;
    linker.pack()?;
    linker.assign_can_ids(&mut can_ids)?;
    linker.open_second_channels(&mut can_ids);
    linker.place_entries()?;
    linker.warn_of_unnoticed_losses();

    let device = |device: usize| {
        Ok(DeviceBuild {
            name: plant.devices[device].name.clone(),
            writes: linker.boot_writes(device)?,
            supervision: linker.supervision[device],
        })
    };
    let devices: Vec<DeviceBuild> = devices.map(device).collect::<Result<_>>()?;
    let gateways = (0..plant.gateways.len()).map(|it| linker.build_gateway(it, &devices));
    let gateways = gateways.collect::<Result<_>>()?;
    let networks = plant.networks.iter().enumerate();
    let networks = networks.map(|(network, it)| NetworkBuild {
        name: it.name.clone(),
        pdos: linker.describe_pdos(network),
    });
    let warnings = linker.warnings.iter().cloned();
    let warnings = warnings.map(|problem| problem.into_warning(&plant.source));
    Ok(Build {
        plant: plant.clone(),
        gateways,
        devices,
        networks: networks.collect(),
        signals,
        links: linker.routes.iter().map(|it| it.describe(plant)).collect(),
        warnings: plant.warnings.iter().cloned().chain(warnings).collect(),
    })
}
