//! The linker. Each pass reads what the earlier ones have decided:
//!
//! 1. `support` refuses what cannot be built, and `supervision` decides who watches whom.
//! 2. `resolve` gives each link its type, its value on loss and its `route`: a leg on each network
//!    of the shortest of the `ways`.
//! 3. `signals` places what no device's file has a say in. It sees nothing but the `layout` of the lock
//!    and the links, in their order, and no later pass changes its choices.
//! 4. `pack` chooses the PDOs of devices with files, `tuning` when they are sent, `can_ids` their
//!    CAN-IDs, `images` the variables behind them. `powerlink` does all that for the networks whose MN is a gateway.
//! 5. `boot` writes it all down for the devices, and `ports` for the gateways, with one module for
//!    each role of a port: `copies`, `manager`, `bridge`, `routing`, `routing_channels`.
//! 6. `timing` works out loads and latencies, and refuses what is too slow. It has chosen the inhibit
//!    times before step 5.

mod arming;
mod boot;
mod bridge;
mod can_ids;
mod carrier;
mod copies;
mod defaults;
mod device_pdos;
mod expected;
mod fallback;
mod file_values;
mod freshness;
mod held;
mod images;
mod layout;
mod manager;
mod offer;
mod outputs;
mod pack;
mod ports;
mod powerlink;
mod resolve;
mod route;
mod routing;
mod routing_channels;
mod signals;
mod supervision;
mod support;
mod synchronous;
mod timing;
mod tuning;
mod values;
mod ways;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::build::{Build, DeviceBuild, NetworkBuild, Node, Signal, Supervision};
use crate::diagnostic::{PlantError, Problem, Result};
use crate::plant::{Lock, Plant};
use can_ids::CanIds;
use carrier::{Carriers, Key};
use device_pdos::DevicePdos;
use fallback::Terms;
use images::Images;
use layout::Layout;
pub use offer::Offer;
use route::Route;

const RELAYOUT: &str =
    "`fieldspan build --relayout` packs the signals anew; the PLC then needs the new files";
const NO_ROOM: &str = "retired CAN-IDs and variables leave no room, even for `--relayout`: delete \
                       the lock once no device has an old layout any more";

/// Chooses network variables, PDOs and CAN-IDs. The same plant and lock always give the same build.
pub fn link(plant: &Plant) -> std::result::Result<Build, PlantError> {
    settle(plant, &plant.lock).map_err(|problem| {
        let mut error = problem.into_error(&plant.source);
        if plant.lock.is_empty() {
            return error;
        }
        let way_out = match relayout(plant) {
            Ok(_) => RELAYOUT,
            Err(anew) if anew.help.as_deref() == Some(NO_ROOM) => NO_ROOM,
            // The plant has a mistake of its own.
            Err(anew) => return anew,
        };
        error.message = format!("the locked layout cannot be kept: {}", error.message);
        error.help = Some(match error.help.take() {
            Some(help) => format!("{help}; or else {way_out}"),
            None => way_out.into(),
        });
        error
    })
}

/// Links a plant with its signals packed anew, so that a PLC with the lock's layout drives nothing.
pub fn relayout(plant: &Plant) -> std::result::Result<Build, PlantError> {
    let fresh = settle(plant, &Lock::default()).map_err(|it| it.into_error(&plant.source))?;
    let lock = layout::relaid(&plant.lock, &fresh.plant.lock);
    settle(plant, &lock).map_err(|problem| problem.help(NO_ROOM).into_error(&plant.source))
}

fn settle(plant: &Plant, lock: &Lock) -> Result<Build> {
    fallback::settle(plant, |terms| run(plant, lock, terms))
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
    /// Each with the positions of the routes that end in it.
    targets: HashMap<Key, Vec<usize>>,
    /// For each gateway, the positions of the routes that it has a part in.
    gateway_routes: Vec<BTreeSet<usize>>,
    carriers: Carriers,
    images: Images,
    layout: Layout,
    signals: Vec<Signal>,
    /// By device.
    second_channels: BTreeMap<usize, bridge::SecondChannel>,
    tables: routing::Tables,
    routing_channels: routing_channels::RoutingChannels,
    managed: powerlink::Managed,
    margins: freshness::Margins,
    awaited: held::Awaited,
    warnings: Vec<Problem>,
}

fn run(plant: &Plant, lock: &Lock, terms: &Terms) -> Result<Build> {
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
        targets: HashMap::new(),
        gateway_routes: Vec::new(),
        carriers: Carriers::default(),
        images: Images::default(),
        layout: Layout::new(plant, lock),
        signals: Vec::new(),
        second_channels: BTreeMap::new(),
        tables: routing::Tables::new(plant),
        routing_channels: routing_channels::RoutingChannels::default(),
        managed: powerlink::Managed::default(),
        margins: freshness::Margins::default(),
        awaited: held::Awaited::default(),
        warnings: Vec::new(),
    };
    linker.choose_supervision()?;
    linker.resolve()?;
    let mut can_ids = CanIds::new(&linker);
    linker.keep_second_channels(&mut can_ids);
    linker.reserve_layout(&mut can_ids)?;
    let variables = linker.place_signals(&mut can_ids)?;
    linker.keep_lengths();
    linker.pad_frames()?;
    let lock = linker.next_lock()?;
    linker.separate_held_relays();
    linker.pack()?;
    linker.tune()?;
    linker.assign_can_ids(&mut can_ids)?;
    linker.open_second_channels(&mut can_ids);
    linker.open_routing_channels(&can_ids);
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
    });
    let warnings = linker.warnings.iter().cloned();
    let warnings = warnings.map(|problem| problem.into_warning(&plant.source));
    let mut locked = plant.clone();
    locked.lock = lock;
    locked.details.untouched_devices = linker.pdos.iter().map(|it| it.is_untouched).collect();
    locked.details.assumed_rates = analysis.assumed_rates;
    Ok(Build {
        plant: locked,
        gateways,
        devices,
        networks: networks.collect(),
        signals: linker.signals.clone(),
        variables,
        links: links
            .map(|(it, latency)| it.describe(plant, latency))
            .collect(),
        pdo_use: linker.pdo_use(),
        warnings: plant.warnings.iter().cloned().chain(warnings).collect(),
    })
}
