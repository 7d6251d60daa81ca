//! What a plant file can say but this release cannot build.

use fieldspan_od::capacity::{CAN_PORTS, ETHERNET_PORTS};

use crate::build;
use crate::diagnostic::{Problem, Result};
use crate::plant::{Gateway, MN, Plant, Point};

/// The longest file name of common file systems, in bytes.
const MAX_FILE_NAME: usize = 255;

pub(super) fn check(plant: &Plant) -> Result<()> {
    for gateway in &plant.gateways {
        check_gateway(plant, gateway)?;
    }
    let is_can = |network: usize| plant.networks[network].protocol.is_can();
    let ends = plant.links.iter();
    for end in ends.flat_map(|link| [&link.from].into_iter().chain(&link.to)) {
        let Some(device) = plant.devices.get(end.device) else {
            continue;
        };
        let is_plc = device.node == MN && !matches!(end.point, Point::Entry(_));
        if !is_can(device.network) && !is_plc && plant.mn_of(device.network).is_none() {
            let message = format!(
                "links to `{}` on POWERLINK need a gateway as the MN",
                device.name
            );
            return Err(Problem::at(&end.span, message).help(format!(
                "under another MN, a gateway exchanges data with other gateways and with that MN: \
                 a device at node {MN} with no `file`"
            )));
        }
    }
    let mut names = build::file_names(plant);
    match names.find(|(name, ..)| name.len() > MAX_FILE_NAME) {
        Some((.., span)) => Err(Problem::at(
            span,
            format!("the file named after this would have a name of over {MAX_FILE_NAME} bytes"),
        )
        .help("choose a shorter name")),
        None => Ok(()),
    }
}

fn check_gateway(plant: &Plant, gateway: &Gateway) -> Result<()> {
    let ports = |can: bool| {
        let ports = gateway.ports.iter();
        ports.filter(move |port| plant.networks[port.network].protocol.is_can() == can)
    };
    for (can, most, kind) in [
        (true, CAN_PORTS, "CAN"),
        (false, ETHERNET_PORTS, "Ethernet"),
    ] {
        if let Some(port) = ports(can).nth(most) {
            let message = format!("a gateway has at most {most} {kind} ports");
            return Err(Problem::at(&port.span, message));
        }
    }
    Ok(())
}
