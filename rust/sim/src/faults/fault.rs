//! The single faults that a plant can have.

use fieldspan_plant::plant::{MN, Point};

use crate::Simulation;

/// What has the fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Subject {
    Plant,
    Device,
    /// A device with no file.
    Plc,
    Gateway,
    Port,
    Bus,
}

impl Subject {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Plant => "plant",
            Self::Device => "device",
            Self::Plc => "PLC",
            Self::Gateway => "gateway",
            Self::Port => "port",
            Self::Bus => "bus",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum FaultKind {
    None,
    FastValues,
    Cable,
    Reboot,
    SelfStart,
    StoredPdos,
    EditedPdos,
    OtherFirmware,
    WrongDevice,
    SilentPdo,
    ShortPdo,
    SlowSdo,
    RefusesStart,
    Stop,
    Loss,
    Crash,
    Restart,
    RestartAtRest,
    Redeploy,
    ProgramStop,
    NmtStop,
    BusOff,
}

impl FaultKind {
    pub const fn name(self) -> &'static str {
        match self {
            Self::None => "no fault",
            Self::FastValues => "fast values",
            Self::Cable => "cable",
            Self::Reboot => "reboot",
            Self::SelfStart => "self-start",
            Self::StoredPdos => "stored PDOs",
            Self::EditedPdos => "edited PDOs",
            Self::OtherFirmware => "other firmware",
            Self::WrongDevice => "wrong device",
            Self::SilentPdo => "silent PDO",
            Self::ShortPdo => "short PDO",
            Self::SlowSdo => "slow SDO",
            Self::RefusesStart => "refuses start",
            Self::Stop => "stop",
            Self::Loss => "loss",
            Self::Crash => "crash",
            Self::Restart => "restart",
            Self::RestartAtRest => "restart at rest",
            Self::Redeploy => "redeploy",
            Self::ProgramStop => "program stop",
            Self::NmtStop => "NMT stop",
            Self::BusOff => "bus-off",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    pub subject: Subject,
    /// Of the device, gateway, port or network. Empty for the plant.
    pub name: String,
    pub kind: FaultKind,
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.subject {
            Subject::Plant => f.write_str(self.kind.name()),
            _ => write!(f, "{}: {}", self.name, self.kind.name()),
        }
    }
}

pub fn all_faults(sim: &Simulation) -> Vec<Fault> {
    use FaultKind::*;
    let plant = &sim.build().plant;
    let mut faults = Vec::new();
    let mut add = |subject, name: &str, kinds: &[(FaultKind, bool)]| {
        let kinds = kinds.iter().filter(|it| it.1);
        faults.extend(kinds.map(|&(kind, _)| Fault {
            subject,
            name: name.to_owned(),
            kind,
        }));
    };
    add(Subject::Plant, "", &[(None, true), (FastValues, true)]);
    for (position, device) in plant.devices.iter().enumerate() {
        let is_can = plant.networks[device.network].protocol.is_can();
        let is_mn = !is_can && device.node == MN;
        let Some(file) = device.file.as_ref().filter(|_| !is_mn) else {
            let kinds = [
                (Stop, is_can || is_mn),
                (Loss, true),
                (Cable, true),
                (Reboot, true),
            ];
            add(Subject::Plc, &device.name, &kinds);
            continue;
        };
        let sends = sim
            .build()
            .links
            .iter()
            .any(|it| it.from.device == position);
        // A device that is not booted is known only by the PDOs that its links use.
        let mut ends = sim.build().links.iter().flat_map(|it| [&it.from, &it.to]);
        let has_pdos = ends.any(|it| it.device == position && it.point != Point::Online);
        let is_told_apart = device.identity() != [0; 5] && (device.boot.enabled || has_pdos);
        let is_mapping = |index| matches!(index, 0x1600..0x1800 | 0x1A00..0x1C00);
        let mut mappings = file.entries().filter(|it| is_mapping(it.address.index));
        let is_fixed = mappings.any(|it| it.address.sub != 0 && !it.access.is_writable());
        let managers: Vec<_> = sim.managers(device.network).collect();
        let is_managed = matches!(managers[..], [it] if sim.members()[it].is_port());
        let is_fed_by_manager = is_managed
            && sim.build().links.iter().any(|link| {
                let mut way = link.way.iter().rev().map(|&it| sim.member_of(it));
                (way.next(), way.next()) == (Some(position), Some(managers[0]))
            });
        let kinds = [
            (Cable, true),
            (Reboot, true),
            (SelfStart, is_can),
            (StoredPdos, true),
            (EditedPdos, is_can && is_managed && device.boot.store),
            (OtherFirmware, is_fixed),
            (WrongDevice, is_told_apart),
            (SilentPdo, sends),
            (ShortPdo, sends),
            (SlowSdo, true),
            (RefusesStart, true),
            (NmtStop, is_fed_by_manager),
        ];
        add(Subject::Device, &device.name, &kinds);
    }
    for gateway in &plant.gateways {
        let kinds = [Stop, Crash, Restart, RestartAtRest, Redeploy, ProgramStop];
        add(Subject::Gateway, &gateway.name, &kinds.map(|it| (it, true)));
        for port in &gateway.ports {
            let network = &plant.networks[port.network];
            let name = format!("{}.{}", gateway.name, network.name);
            let obeys = network.protocol.is_can() || !port.manager;
            add(Subject::Port, &name, &[(Cable, true), (NmtStop, obeys)]);
        }
    }
    for network in &plant.networks {
        add(
            Subject::Bus,
            &network.name,
            &[(BusOff, network.protocol.is_can())],
        );
    }
    faults
}
