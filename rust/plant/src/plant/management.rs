//! The keys of CiA 302: how a manager runs its network, and how it boots each device.

use std::sync::Arc;

use fieldspan_od::{Address, Duration};

use super::devices::Files;
use super::syntax::{Item, Table};
use super::{Device, MISSED_BEATS, Plant, PortId};
use crate::device::DeviceFile;
use crate::diagnostic::{Problem, Result};

pub(super) const MANAGER_KEYS: [&str; 6] = [
    "priority",
    "start",
    "self_start",
    "on_mandatory_loss",
    "boot_time",
    "nmt_inhibit",
];
pub(super) const BOOT_KEYS: [&str; 9] = [
    "boot",
    "identity",
    "guarding",
    "keep_alive",
    "reset",
    "restore",
    "configure",
    "store",
    "program",
];
/// In the order of 1F84h to 1F88h.
const IDENTITY_KEYS: [&str; 5] = ["device_type", "vendor", "product", "revision", "serial"];

/// The options of a CANopen manager.
#[derive(Clone, Debug, Default)]
pub struct Management {
    /// A flying manager's; 0 is the highest.
    pub priority: Option<u8>,
    pub start: Start,
    /// Whether the port stays Pre-operational until something else starts it.
    pub waits: bool,
    pub on_mandatory_loss: Reaction,
    pub boot_time_ms: u32,
    pub nmt_inhibit: Duration,
}

/// How a manager starts its nodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Start {
    #[default]
    Each,
    Broadcast,
    None,
}

/// What a manager does when it loses a mandatory node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reaction {
    #[default]
    ResetNode,
    ResetAll,
    StopAll,
}

/// The times of the negotiation among flying managers, in milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Negotiation {
    pub timeout: u16,
    pub delay: u16,
    pub priority_slot: u16,
    pub node_slot: u16,
}

impl Default for Negotiation {
    fn default() -> Self {
        Self {
            timeout: 100,
            delay: 500,
            priority_slot: 1500,
            node_slot: 10,
        }
    }
}

impl Negotiation {
    /// How long a candidate waits for a better one.
    pub fn wait_ms(&self, priority: u8, node: u8) -> u32 {
        u32::from(priority) * u32::from(self.priority_slot)
            + u32::from(node) * u32::from(self.node_slot)
    }
}

/// How the manager boots a device.
#[derive(Clone, Debug, Default)]
pub struct Boot {
    /// Whether it checks and configures the device, or only supervises and starts it.
    pub enabled: bool,
    /// What the plant file expects in place of the device's file, in the order of 1F84h to 1F88h.
    pub identity: [Option<u32>; 5],
    pub guarding_ms: Option<u16>,
    pub keep_alive: bool,
    /// As the plant file states it.
    pub reset: Option<Reset>,
    /// The sub-index of 1011h that restores its defaults first.
    pub restore: Option<u8>,
    /// Whether it is configured even if 1020h says that it already is.
    pub always_configure: bool,
    /// Whether the boot writes end by storing themselves.
    pub store: bool,
    pub program: Option<Program>,
}

/// The NMT reset that a device gets when its manager has lost it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reset {
    #[default]
    Node,
    Communication,
    None,
}

#[derive(Clone, Debug)]
pub struct Program {
    /// What 1F56h:01 must hold.
    pub version: u32,
    /// Whether the manager downloads a program if it does not.
    pub update: bool,
    /// That program, if the stored configuration holds it and not the gateway's flash.
    pub image: Option<Arc<[u8]>>,
}

impl Device {
    /// What its manager expects, in the order of 1F84h to 1F88h; 0 accepts any. Unless the plant
    /// file says otherwise, that is the device type, vendor and product of its file.
    pub fn identity(&self) -> [u32; 5] {
        let file = self.file.as_deref();
        // CANopen FD has an array of device types.
        let is_array = file.is_some_and(|it| it.entry(Address::new(0x1000, 1)).is_some());
        let in_file = [(0x1000, is_array.into()), (0x1018, 1), (0x1018, 2)];
        std::array::from_fn(|part| {
            let stated = in_file
                .get(part)
                .and_then(|&(index, sub)| file?.number(Address::new(index, sub), self.node));
            self.boot.identity[part]
                .or(stated.map(|it| it as u32))
                .unwrap_or(0)
        })
    }
}

pub(super) fn read_management(table: &Table, is_manager: bool, is_can: bool) -> Result<Management> {
    for key in MANAGER_KEYS {
        let is_shared = ["start", "self_start", "on_mandatory_loss"].contains(&key);
        if !is_manager || !is_can && !is_shared {
            let port = if is_shared && !is_can {
                "port"
            } else {
                "CANopen port"
            };
            table.forbid(key, &format!("is for a {port} with `manager = true`"))?;
        }
    }
    let starts = [
        ("each", Start::Each),
        ("broadcast", Start::Broadcast),
        ("none", Start::None),
    ];
    let reactions = [
        ("reset-node", Reaction::ResetNode),
        ("reset-all", Reaction::ResetAll),
        ("stop-all", Reaction::StopAll),
    ];
    Ok(Management {
        priority: table.optional("priority", |it| it.integer(0..=2))?,
        start: table
            .optional("start", |it| it.choice(&starts))?
            .unwrap_or_default(),
        waits: table.optional("self_start", Item::boolean)? == Some(false),
        on_mandatory_loss: table
            .optional("on_mandatory_loss", |it| it.choice(&reactions))?
            .unwrap_or_default(),
        boot_time_ms: table
            .optional("boot_time", |it| it.millis(1..=u32::MAX))?
            .unwrap_or(0),
        nmt_inhibit: table
            .optional("nmt_inhibit", |it| it.duration(100..=6_000_000))?
            .unwrap_or_default(),
    })
}

pub(super) fn read_negotiation(item: &Item) -> Result<Negotiation> {
    let table = item
        .table()?
        .only(&["timeout", "delay", "priority_slot", "node_slot"])?;
    let time = |key, default| {
        Ok(table
            .optional(key, |it| it.millis(1..=u16::MAX))?
            .unwrap_or(default))
    };
    let default = Negotiation::default();
    Ok(Negotiation {
        timeout: time("timeout", default.timeout)?,
        delay: time("delay", default.delay)?,
        priority_slot: time("priority_slot", default.priority_slot)?,
        node_slot: time("node_slot", default.node_slot)?,
    })
}

fn read_identity(item: &Item) -> Result<[Option<u32>; 5]> {
    let mut identity = [None; 5];
    if let Ok(is_checked) = item.boolean() {
        return Ok([(!is_checked).then_some(0); 5]);
    }
    let table = item.table()?.only(&IDENTITY_KEYS)?;
    for (part, key) in identity.iter_mut().zip(IDENTITY_KEYS) {
        *part = table.optional(key, |it| it.integer(0..=u32::MAX))?;
    }
    Ok(identity)
}

/// Refuses a key that needs an entry which the device's file does not have.
fn require_entry(file: Option<&DeviceFile>, item: &Item, index: u16, sub: u8) -> Result<()> {
    let address = Address::new(index, sub);
    match file.filter(|it| it.entry(address).is_none()) {
        Some(file) => Err(item.problem(format!(
            "`{}` needs the entry {address}, which {} does not have",
            item.key, file.name
        ))),
        None => Ok(()),
    }
}

fn read_program(item: &Item, file: Option<&DeviceFile>, files: &mut Files) -> Result<Program> {
    let table = item.table()?.only(&["version", "image", "update"])?;
    require_entry(file, item, 0x1F56, 1)?;
    let version = table.require("version", "0x0102")?.integer(1..=u32::MAX)?;
    let image = table.optional("image", |it| files.image(it))?;
    let update = table
        .optional("update", Item::boolean)?
        .unwrap_or(image.is_some());
    if update {
        [0x1F50, 0x1F51]
            .into_iter()
            .try_for_each(|index| require_entry(file, item, index, 1))?;
    } else {
        table.forbid("image", "has no effect with `update = false`")?;
    }
    Ok(Program {
        version,
        update,
        image,
    })
}

impl Plant {
    pub(super) fn read_boot(
        &mut self,
        table: &Table,
        network: usize,
        file: Option<&DeviceFile>,
        files: &mut Files,
    ) -> Result<Boot> {
        let network = &self.networks[network];
        let is_shared = |key: &str| ["identity", "configure"].contains(&key);
        for key in BOOT_KEYS
            .iter()
            .filter(|it| !network.protocol.is_can() && !is_shared(it))
        {
            table.forbid(key, "is for CAN networks")?;
        }
        if network.is_fd() {
            table.forbid(
                "guarding",
                "takes remote frames, which CAN FD does not have",
            )?;
        }
        if table.get("heartbeat").is_some() {
            table.forbid("guarding", "and `heartbeat` exclude each other")?;
        }
        for key in ["configure", "store"].iter().filter(|_| file.is_none()) {
            table.forbid(key, "needs the device's `file`")?;
        }
        let needs_boot = [
            "identity",
            "keep_alive",
            "restore",
            "configure",
            "store",
            "program",
        ];
        let stated = table.optional("boot", Item::boolean)?;
        for key in needs_boot.iter().filter(|_| stated == Some(false)) {
            table.forbid(key, "has no effect with `boot = false`")?;
        }
        let store = table.flag("store")?;
        table.optional("store", |it| {
            require_entry(file.filter(|_| store), it, 0x1010, 1)
        })?;
        let restore = table.optional("restore", |it| {
            let sub = it.choice(&[("all", 1), ("communication", 2), ("application", 3)])?;
            require_entry(file, it, 0x1011, sub).map(|()| sub)
        })?;
        let resets = [
            ("node", Reset::Node),
            ("communication", Reset::Communication),
            ("none", Reset::None),
        ];
        let boot = Boot {
            enabled: stated
                .unwrap_or(file.is_some() || needs_boot.iter().any(|it| table.get(it).is_some())),
            identity: table
                .optional("identity", read_identity)?
                .unwrap_or_default(),
            guarding_ms: table.optional("guarding", |it| it.millis(1..=u16::MAX / MISSED_BEATS))?,
            keep_alive: table.flag("keep_alive")?,
            reset: table.optional("reset", |it| it.choice(&resets))?,
            restore,
            always_configure: table.optional("configure", |it| {
                it.choice(&[("if-changed", false), ("always", true)])
            })? == Some(true),
            store,
            program: table.optional("program", |it| read_program(it, file, files))?,
        };
        if let Some(item) = table.get("keep_alive").filter(|_| boot.keep_alive)
            && boot.program.as_ref().is_some_and(|it| it.update)
        {
            self.warn(
                item.problem("a manager does not update the program of a `keep_alive` device"),
            );
        }
        Ok(boot)
    }

    /// The ports that may manage a network, the one that wins a negotiation first.
    pub fn managers_of(&self, network: usize) -> Vec<PortId> {
        let mut managers: Vec<_> = self
            .ports_within(network)
            .filter(|(_, it)| it.manager)
            .collect();
        managers.sort_by_key(|(_, it)| it.management.priority.map(|priority| (priority, it.node)));
        managers.into_iter().map(|(id, _)| id).collect()
    }

    /// The port that manages a network when all are there, if a gateway does. It may lie beyond a bridge.
    pub fn manager_of(&self, network: usize) -> Option<PortId> {
        self.managers_of(network).first().copied()
    }

    /// The `flying` of a network, or of one that is bridged to it.
    pub fn negotiation(&self, network: usize) -> Negotiation {
        let mut joined = (0..self.networks.len()).filter(|&it| self.are_joined(it, network));
        joined
            .find_map(|it| self.networks[it].flying)
            .unwrap_or_default()
    }

    /// A logical network has one manager, or several that can agree on one.
    pub(super) fn check_managers(&self) -> Result<()> {
        for (id, port) in self.ports().filter(|(_, it)| it.manager) {
            let times = self.negotiation(port.network);
            let earlier = self
                .ports_within(port.network)
                .take_while(|&(it, _)| it != id);
            for (other_id, other) in earlier.filter(|(_, it)| it.manager) {
                let (gateway, network) = (
                    &self.gateways[other_id.gateway].name,
                    &self.networks[other.network].name,
                );
                let ranks = [port, other].map(|it| Some((it.management.priority?, it.node)));
                let ([Some(one), Some(two)], false) = (ranks, self.act_as_one(id, other_id)) else {
                    let message =
                        format!("gateway `{gateway}` is already the manager of `{network}`");
                    return Err(Problem::at(&port.span, message).help(
                        "a network has one manager, unless each is a flying one with a `priority`",
                    ));
                };
                let [first, second] = [one.min(two), one.max(two)]
                    .map(|(priority, node)| times.wait_ms(priority, node));
                if first >= second {
                    let message =
                        format!("the negotiation with `{gateway}` would not follow the priorities");
                    return Err(Problem::at(&port.span, message).help(
                        "in `flying`, `priority_slot` must exceed `node_slot` times the node IDs",
                    ));
                }
            }
            if port.management.priority.is_some() && port.heartbeat_ms == 0 {
                return Err(Problem::at(
                    &port.span,
                    "a flying manager needs a heartbeat, so that another can take over",
                ));
            }
        }
        for (position, network) in self.networks.iter().enumerate() {
            if network
                .flying
                .is_some_and(|it| it != self.negotiation(position))
            {
                return Err(
                    Problem::at(&network.span, "bridged networks must agree on `flying`")
                        .help("state it once"),
                );
            }
        }
        Ok(())
    }
}
