//! The linker. Each pass reads what the earlier ones have decided:
//!
//! 1. `support` refuses what cannot be built, and `supervision` decides who watches whom.
//! 2. `resolve` gives each link its type, its value on loss and its `route`: a leg on each network
//!    of the shortest of the `ways`.
//! 3. `signals` places what no device's file has a say in. It sees nothing but the links, in their
//!    order, and no later pass changes its choices: that is why a new last link moves no signal.
//! 4. `pack` chooses the PDOs of devices with files, `tuning` when they are sent, `can_ids` their
//!    CAN-IDs, `images` the variables behind them. `powerlink` does all that for the networks whose MN is a gateway.
//! 5. `boot` writes it all down for the devices, and `ports` for the gateways, with one module for
//!    each role of a port: `copies`, `manager`, `bridge`, `routing`.
//! 6. `timing` works out loads and latencies, and refuses what is too slow. It has chosen the inhibit
//!    times before step 5.

mod arming;
mod boot;
mod bridge;
mod can_ids;
mod carrier;
mod channels;
mod copies;
mod defaults;
mod expected;
mod fallback;
mod file_values;
mod freshness;
mod held;
mod images;
mod manager;
mod offer;
mod outputs;
mod pack;
mod ports;
mod powerlink;
mod resolve;
mod route;
mod routing;
mod signals;
mod supervision;
mod support;
mod synchronous;
mod timing;
mod tuning;
mod values;
mod ways;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use crate::build::{Build, DeviceBuild, NetworkBuild, Node, Supervision};
use crate::diagnostic::{PlantError, Problem, Result};
use crate::plant::Plant;
use can_ids::CanIds;
use carrier::{Carriers, Key};
use channels::DevicePdos;
use fallback::Terms;
use images::Images;
pub use offer::Offer;
use route::Route;

/// Chooses network variables, PDOs and CAN-IDs. The same plant always gives the same build.
pub fn link(plant: &Plant) -> std::result::Result<Build, PlantError> {
    fallback::settle(plant, |terms| run(plant, terms))
        .map_err(|problem| problem.into_error(&plant.source))
}

/// What the passes share.
struct Linker<'a> {
    plant: &'a Plant,
    terms: &'a Terms,
    /// For each device.
    pdos: Vec<DevicePdos>,
    /// For each device.
    supervision: Vec<Supervision>,
    routes: Vec<Route<'a>>,
    targets: HashSet<Key>,
    /// For each gateway, the positions of the routes that it has a part in.
    gateway_routes: Vec<BTreeSet<usize>>,
    carriers: Carriers,
    images: Images,
    /// By device.
    second_channels: BTreeMap<usize, bridge::SecondChannel>,
    tables: routing::Tables,
    managed: powerlink::Managed,
    margins: freshness::Margins,
    awaited: held::Awaited,
    warnings: Vec<Problem>,
}

fn run(plant: &Plant, terms: &Terms) -> Result<Build> {
    support::check(plant)?;
    let devices = 0..plant.devices.len();
    let mut linker = Linker {
        plant,
        terms,
        pdos: devices
            .clone()
            .map(|it| DevicePdos::of(plant, it, terms.remapped.contains(&it)))
            .collect(),
        supervision: Vec::new(),
        routes: Vec::new(),
        targets: HashSet::new(),
        gateway_routes: Vec::new(),
        carriers: Carriers::default(),
        images: Images::default(),
        second_channels: BTreeMap::new(),
        tables: routing::Tables::new(plant),
        managed: powerlink::Managed::default(),
        margins: freshness::Margins::default(),
        awaited: held::Awaited::default(),
        warnings: Vec::new(),
    };
    linker.choose_supervision()?;
    linker.resolve()?;
    let mut can_ids = CanIds::new(&linker);
    linker.keep_second_channels(&mut can_ids);
    let placed = linker.place_signals(&mut can_ids)?;
    linker.pack()?;
    linker.tune()?;
    linker.assign_can_ids(&mut can_ids)?;
    linker.open_second_channels(&mut can_ids);
    linker.plan_powerlink()?;
    linker.place_entries()?;
    linker.assign_routes()?;
    linker.guard_unarmed_targets();
    linker.choose_inhibit_times();
    linker.warn_of_unnoticed_losses();
    linker.warn_of_unasked_sources();
    linker.await_held_values();
    linker.warn_of_shared_variables();

    let devices: Vec<DeviceBuild> = devices
        .map(|it| match linker.has_gateway_mn(Node::Device(it)) {
            true => linker.build_controlled(it),
            false => linker.build_device(it),
        })
        .collect::<Result<_>>()?;
    let analysis = linker.analyse()?;
    linker.set_margins(&analysis.loads, &analysis.latencies);
    let gateways = (0..plant.gateways.len()).map(|it| linker.build_gateway(it, &devices));
    let gateways = gateways.collect::<Result<_>>()?;
    let links = linker.routes.iter().zip(analysis.latencies);
    let networks = plant.networks.iter().enumerate();
    let networks = networks.map(|(network, it)| NetworkBuild {
        name: it.name.clone(),
        pdos: linker.describe_pdos(network),
        load: analysis.loads[network],
        assumed_rates: analysis.assumed_rates[network].clone(),
    });
    let warnings = linker.warnings.iter().cloned();
    let warnings = warnings.map(|problem| problem.into_warning(&plant.source));
    Ok(Build {
        plant: plant.clone(),
        gateways,
        devices,
        networks: networks.collect(),
        signals: placed.signals,
        variables: placed.variables,
        links: links
            .map(|(it, latency)| it.describe(plant, latency))
            .collect(),
        pdo_use: linker.pdo_use(),
        warnings: plant.warnings.iter().cloned().chain(warnings).collect(),
    })
}
