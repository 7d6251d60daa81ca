//! Where a routed request goes next, and whether it may.

use fieldspan_canopen::objects::CONCISE_DCF;
use fieldspan_od::route::{MAX_HOPS, RoutingChannel};
use fieldspan_od::{Abort, Address, Direction, Duration, NodeId, Pipe, PortId, PortSet, Route};
use fieldspan_powerlink::sdo::udp;

use super::objects::{self, Way, remote};
use super::{is_gateway, network_of, port_on, value};
use crate::lock;
use crate::objects::storage;
use crate::ports::{Caller, Core};

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Next {
    /// The target, which gets an ordinary transfer.
    Device,
    /// This gateway's own node on the port.
    Own,
    /// A gateway that is the target, or has only POWERLINK between it and the target.
    NearGateway,
    /// A gateway that has to confirm a network indication first.
    FarGateway,
}

#[derive(Clone, Copy)]
pub(super) struct Hop {
    pub next: Next,
    pub port: PortId,
    pub node: NodeId,
    /// In place of the next gateway's default channel.
    pub channel: Option<RoutingChannel>,
    /// As the next gateway gets it.
    pub route: Route,
    /// For each answer. It outlasts that of every later hop, so the abort comes from beside the fault.
    timeout_millis: u32,
}

impl Hop {
    pub fn timeout(&self) -> Duration {
        Duration::from_millis(self.timeout_millis.into())
    }
}

/// The port, and those that the bridge makes one network with it.
fn sides(port: PortId, core: &Core) -> PortSet {
    match core.bridged() {
        bridged if bridged.contains(port) => bridged,
        _ => PortSet::of(port),
    }
}

/// What may be routed from a port, or by the application. A bridge lets a client speak to any of its
/// ports, so the least counts.
pub(super) fn rights(from: Option<PortId>, core: &Core) -> u8 {
    let sides = from.map_or(PortSet::EMPTY, |port| sides(port, core));
    let each = sides.map(|side| value(&core.dictionaries, side, objects::REMOTE) as u8);
    each.min().unwrap_or(remote::WRITE)
}

pub(super) fn find(caller: Caller, asked: Route, core: &Core) -> Result<Hop, Abort> {
    if rights(caller.port(), core) == remote::NONE {
        return Err(Abort::ROUTE_REFUSED);
    }
    let (dictionaries, mut route) = (&core.dictionaries, asked);
    if route.hops == 0 {
        route.source_network = caller
            .port()
            .map_or(0, |port| network_of(dictionaries, port));
        route.source_node = if caller.node == 0 {
            asked.source_node
        } else {
            caller.node
        };
    }
    route.hops = route.hops.saturating_add(1);

    let (next, port, node, gateways) = match port_on(dictionaries, route.network) {
        Some(port) => {
            let is_own = |side: &PortId| dictionaries.node(side.index()) == route.node;
            match sides(port, core).find(is_own) {
                Some(side) => (Next::Own, side, route.node, 0),
                // It must see that the request is routed, or its own `remote` could not apply.
                None if is_gateway(dictionaries, port, route.node) => {
                    (Next::NearGateway, port, route.node, 1)
                }
                None => (Next::Device, port, route.node, 0),
            }
        }
        None => {
            let entry = Address::new(objects::ROUTES, route.network);
            let way = |port| {
                Some((
                    port,
                    Way::from_entry(value(dictionaries, port, entry) as u16)?,
                ))
            };
            let found = PortSet::ALL.filter(|_| route.network != 0).find_map(way);
            let (port, way) = found.ok_or(Abort::UNKNOWN_NETWORK)?;
            let next = match way.crosses_can {
                true => Next::FarGateway,
                false => Next::NearGateway,
            };
            (next, port, way.next, way.gateways)
        }
    };
    // Only a client's first gateway may send a request out on the network that it came from.
    let turns_back =
        Some(port) == caller.port() || network_of(dictionaries, port) == route.source_network;
    let is_to_itself = dictionaries.node(port.index()) == node;
    if route.hops > MAX_HOPS || next != Next::Own && (is_to_itself || turns_back && asked.hops != 0)
    {
        return Err(Abort::ROUTING_LOOP);
    }
    let node = NodeId::new(node).filter(|_| !udp::ALIASES.contains(&node));
    let node = node.ok_or(Abort::NO_ANSWER)?;
    let channel = value(
        dictionaries,
        port,
        Address::new(objects::CHANNELS, node.get()),
    );
    Ok(Hop {
        next,
        port,
        node,
        channel: RoutingChannel::from_entry(channel as u16).filter(|_| next != Next::Device),
        route,
        timeout_millis: value(dictionaries, port, objects::TIMEOUT_MILLIS)
            * (1 + u32::from(gateways)),
    })
}

/// Checks the transfer itself, which comes from a port or from the application.
pub(super) fn check_rights(
    from: Option<PortId>,
    hop: &Hop,
    pipe: &Pipe,
    core: &Core,
) -> Result<(), Abort> {
    let address = pipe.address();
    if hop.next == Next::Own && address.index == objects::WINDOW {
        return Err(Abort::UNSUPPORTED_ACCESS);
    }
    let is_allowed = pipe.direction() == Direction::Read
        || from.is_none()
        || rights(from, core) == remote::WRITE
            && (lock::is_nmt_request(address.index) || !evades_lock(from, hop, core))
            && (hop.next != Next::Own || !could_raise_rights(hop.port, address, core));
    is_allowed.then_some(()).ok_or(Abort::ROUTE_REFUSED)
}

/// Whether a write to a gateway comes from a network with `configure = false`, or may have.
fn evades_lock(from: Option<PortId>, hop: &Hop, core: &Core) -> bool {
    let locks = core.locks();
    let is_locked = from.is_some_and(|it| locks.holds(it, core.bridged()));
    match hop.next {
        // Its client can claim any source network, so the way round by another gateway is shut too.
        Next::Own => is_locked || hop.route.hops > 1 && locks.any(),
        Next::NearGateway => is_locked && port_on(&core.dictionaries, hop.route.network).is_some(),
        Next::Device | Next::FarGateway => false,
    }
}

/// Whether a write to the gateway's own entry could end in a higher `remote`, here or next door.
fn could_raise_rights(port: PortId, address: Address, core: &Core) -> bool {
    let dictionaries = &core.dictionaries;
    let replaces_settings = [
        storage::RESTORE,
        storage::PROGRAM_DATA.index,
        storage::PROGRAM_CONTROL.index,
        storage::FILE.index,
    ];
    match address.index {
        // The manager would write these to that gateway as a local client.
        CONCISE_DCF | storage::NODE_PROGRAM | storage::PROGRAM_OWNER => {
            is_gateway(dictionaries, port, address.sub)
        }
        index => {
            let exists = |&port: &PortId| network_of(dictionaries, port) != 0;
            let mut ports = PortSet::ALL.filter(exists);
            replaces_settings.contains(&index)
                && ports.any(|port| rights(Some(port), core) != remote::WRITE)
        }
    }
}
