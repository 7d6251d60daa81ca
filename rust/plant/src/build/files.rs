//! The files of a build, and their names.

use std::collections::{BTreeMap, BTreeSet};

use super::{Build, Frame};
use crate::diagnostic::Span;
use crate::plant::{Plant, PortId};

/// A generated file that is named after something in the plant.
#[derive(Clone, Copy)]
pub(crate) enum Subject {
    Gateway(usize),
    Port(PortId),
    Device(usize),
    Declarations(usize),
    Header(usize),
}

/// No two are alike, because no name in a plant contains a dot.
pub(crate) fn file_names(plant: &Plant) -> impl Iterator<Item = (String, Subject, &Span)> {
    let is_can = |network: usize| plant.networks[network].protocol.is_can();
    let gateways = (plant.gateways.iter().enumerate())
        .map(|(n, it)| (format!("{}.cfg", it.name), Subject::Gateway(n), &it.span));
    let ports = plant.ports().map(move |(id, port)| {
        let gateway = &plant.gateways[id.gateway].name;
        let network = &plant.networks[port.network].name;
        let extension = if is_can(port.network) { "eds" } else { "xdd" };
        (
            format!("{gateway}.{network}.{extension}"),
            Subject::Port(id),
            &port.span,
        )
    });
    let devices = (plant.devices.iter().enumerate())
        .filter(move |(_, it)| it.file.is_some() && is_can(it.network))
        .map(|(n, it)| (format!("{}.dcf", it.name), Subject::Device(n), &it.span));
    let programs = (plant.devices.iter().enumerate()).filter(|(_, it)| it.file.is_none());
    let programs = programs.flat_map(|(n, it)| {
        [("st", Subject::Declarations(n)), ("h", Subject::Header(n))]
            .map(|(extension, subject)| (format!("{}.{extension}", it.name), subject, &it.span))
    });
    gateways.chain(ports).chain(devices).chain(programs)
}

impl Build {
    /// What `fieldspan build` writes, by file name.
    pub fn files(&self) -> BTreeMap<String, Vec<u8>> {
        let mut links = vec![Vec::new(); self.devices.len() + self.gateways.len()];
        for link in &self.links {
            links[link.from.device].push(link);
            links[link.to.device].push(link);
        }
        let mut own = vec![Vec::new(); self.devices.len()];
        self.signals.iter().for_each(|it| own[it.device].push(it));
        let named = file_names(&self.plant).filter_map(|(name, subject, _)| {
            let bytes = match subject {
                Subject::Gateway(gateway) => self.gateways[gateway].configuration.clone(),
                Subject::Port(port) => self.port_text(port, &name).into_bytes(),
                Subject::Declarations(it) | Subject::Header(it) if own[it].is_empty() => {
                    return None;
                }
                Subject::Declarations(it) => self.declarations(&own[it]).into_bytes(),
                Subject::Header(it) => self.header(it, &own[it]).into_bytes(),
                Subject::Device(device) => {
                    self.dcf_text(device, &name, &links[device])?.into_bytes()
                }
            };
            Some((name, bytes))
        });
        // A CANopen port gets a DCF if a program, its own or a PLC's, uses its variables.
        let signals = self
            .signals
            .iter()
            .filter(|it| matches!(it.frame, Frame::Can(_)));
        let programmed: BTreeSet<PortId> = (signals.map(|it| it.port))
            .chain(self.variables.iter().map(|it| it.port))
            .collect();
        let port_dcfs = file_names(&self.plant).filter_map(|(name, subject, _)| match subject {
            Subject::Port(port) if programmed.contains(&port) => {
                let name = format!("{}.dcf", name.strip_suffix(".eds")?);
                let bytes = self.port_dcf_text(port, &name).into_bytes();
                Some((name, bytes))
            }
            _ => None,
        });
        let fixed = [
            ("map.json", format!("{:#}\n", self.map())),
            ("report.html", self.report()),
        ];
        let fixed = fixed.map(|(name, text)| (name.to_owned(), text.into_bytes()));
        named.chain(port_dcfs).chain(fixed).collect()
    }
}
