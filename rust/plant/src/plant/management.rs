//! The keys of CiA 302: how a manager runs its network, and how it boots each device.

use std::sync::Arc;

use fieldspan_od::{Address, Duration};

use super::devices::{DeviceKeys, Files};
use super::keys::{AnyKey, Keys, first_stated, forbid, keys};
use super::kinds::Nested;
use super::syntax::Item;
use super::{Device, MISSED_BEATS, Plant, PortId};
use crate::device::DeviceFile;
use crate::diagnostic::{Problem, Result};

keys! {
    struct ManagerKeys {
        priority: u8 = whole(0..=2), "Makes it a flying manager; 0 is the highest";
        start: Start = word(&[("each", Start::Each), ("broadcast", Start::Broadcast), ("none", Start::None)]), "How it starts the nodes";
        self_start: bool = flag(), "Whether it starts itself";
        on_mandatory_loss: Reaction = word(&[("reset-node", Reaction::ResetNode), ("reset-all", Reaction::ResetAll), ("stop-all", Reaction::StopAll)]), "What it does when a mandatory node is lost";
        boot_time: u32 = millis(1..=u32::MAX), "How long it waits for mandatory nodes";
        nmt_inhibit: Duration = micros(100..=6_000_000), "The least time between two NMT commands";
    }

    struct FlyingKeys {
        timeout: u16 = millis(1..=u16::MAX), "How long to wait for an active manager";
        delay: u16 = millis(1..=u16::MAX), "The wait before a negotiation";
        priority_slot: u16 = millis(1..=u16::MAX), "The wait for each step of priority";
        node_slot: u16 = millis(1..=u16::MAX), "The wait for each node ID";
    }

    struct BootKeys {
        boot: bool = flag(), "Whether its manager checks and configures it";
        identity: [Option<u32>; 5] = Kind::new(either(&flag().schema, &IdentityKeys::schema()), read_identity), "What its manager expects it to be";
        guarding: u16 = millis(1..=u16::MAX / MISSED_BEATS), "Node guarding in place of a heartbeat";
        keep_alive: bool = flag(), "Do not reset it if it is found Operational";
        reset: Reset = word(&[("node", Reset::Node), ("communication", Reset::Communication), ("none", Reset::None)]), "The NMT reset that it gets when its manager has lost it";
        restore: u8 = word(&[("all", 1), ("communication", 2), ("application", 3)]), "The defaults to restore before configuring";
        configure: bool = word(&[("if-changed", false), ("always", true)]), "When it is configured";
        store: bool = flag(), "It saves its configuration";
        program: Nested = nested(ProgramKeys::schema()), "The program that it must run";
    }

    struct IdentityKeys {
        device_type: u32 = whole(0..=u32::MAX), "0 accepts any";
        vendor: u32 = whole(0..=u32::MAX), "0 accepts any";
        product: u32 = whole(0..=u32::MAX), "0 accepts any";
        revision: u32 = whole(0..=u32::MAX), "0 accepts any";
        serial: u32 = whole(0..=u32::MAX), "0 accepts any";
    }

    struct ProgramKeys {
        version: u32 = whole(1..=u32::MAX).required("0x0102"), "What 1F56h:01 must hold";
        image: String = text(), "A file to download if it does not";
        update: bool = flag(), "Whether the manager updates it";
    }
}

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
    /// The sub-index of 1011h that restores its defaults first.
    pub restore: Option<u8>,
    /// Whether it is configured even if 1020h says that it already is.
    pub always_configure: bool,
    /// Whether it is told to save its parameters after the boot writes.
    pub store: bool,
    pub program: Option<Program>,
}

/// The NMT reset that a device gets when its manager has lost it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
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
    /// That program, to embed in the configuration. Without it, it comes from the gateway's flash.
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

pub(super) fn read_management(
    keys: &ManagerKeys,
    is_manager: bool,
    is_can: bool,
) -> Result<Management> {
    let reason = |port| format!("is for a {port} with `manager = true`");
    if !is_can {
        let can_only: [&AnyKey; 3] = [&keys.priority, &keys.boot_time, &keys.nmt_inhibit];
        forbid(&can_only, &reason("CANopen port"))?;
    }
    if !is_manager {
        let port = if is_can { "CANopen port" } else { "port" };
        forbid(&keys.all(), &reason(port))?;
    }
    Ok(Management {
        priority: keys.priority.get()?,
        start: keys.start.or(Start::default())?,
        waits: !keys.self_start.or(true)?,
        on_mandatory_loss: keys.on_mandatory_loss.or(Reaction::default())?,
        boot_time_ms: keys.boot_time.or(0)?,
        nmt_inhibit: keys.nmt_inhibit.or(Duration::default())?,
    })
}

pub(super) fn read_negotiation(item: &Item) -> Result<Negotiation> {
    let (keys, default) = (FlyingKeys::read(item)?, Negotiation::default());
    Ok(Negotiation {
        timeout: keys.timeout.or(default.timeout)?,
        delay: keys.delay.or(default.delay)?,
        priority_slot: keys.priority_slot.or(default.priority_slot)?,
        node_slot: keys.node_slot.or(default.node_slot)?,
    })
}

/// In the order of 1F84h to 1F88h.
fn read_identity(item: &Item) -> Result<[Option<u32>; 5]> {
    if let Ok(is_checked) = item.boolean() {
        return Ok([(!is_checked).then_some(0); 5]);
    }
    let keys = IdentityKeys::read(item)?;
    Ok([
        keys.device_type.get()?,
        keys.vendor.get()?,
        keys.product.get()?,
        keys.revision.get()?,
        keys.serial.get()?,
    ])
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
    let keys = ProgramKeys::read(item)?;
    require_entry(file, item, 0x1F56, 1)?;
    let version = keys.version.require()?;
    let image = keys.image.with(|it| files.image(it))?;
    let update = keys.update.or(image.is_some())?;
    if update {
        [0x1F50, 0x1F51]
            .into_iter()
            .try_for_each(|index| require_entry(file, item, index, 1))?;
    } else {
        keys.image.forbid("has no effect with `update = false`")?;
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
        device: &DeviceKeys,
        network: usize,
        file: Option<&DeviceFile>,
        files: &mut Files,
    ) -> Result<Boot> {
        let (network, keys) = (&self.networks[network], &device.boot);
        if !network.protocol.is_can() {
            let shared = [keys.identity.name, keys.configure.name];
            let mut can_only = keys.all();
            can_only.retain(|it| !shared.contains(&it.name));
            forbid(&can_only, "is for CAN networks")?;
        }
        if network.is_fd() {
            (keys.guarding).forbid("takes remote frames, which CAN FD does not have")?;
        }
        if device.heartbeat.item.is_some() {
            keys.guarding.forbid("and `heartbeat` exclude each other")?;
        }
        if file.is_none() {
            forbid(&[&keys.configure, &keys.store], "needs the device's `file`")?;
        }
        let needs_boot: [&AnyKey; 6] = [
            &keys.identity,
            &keys.keep_alive,
            &keys.restore,
            &keys.configure,
            &keys.store,
            &keys.program,
        ];
        let enabled = (keys.boot).or(file.is_some() || first_stated(&needs_boot).is_some())?;
        if !enabled {
            forbid(&needs_boot, "has no effect with `boot = false`")?;
        }
        let store = keys.store.or(false)?;
        if store {
            require_entry(file, keys.store.require_item()?, 0x1010, 1)?;
        }
        let restore = keys.restore.get()?;
        if let Some(sub) = restore {
            require_entry(file, keys.restore.require_item()?, 0x1011, sub)?;
        }
        let boot = Boot {
            enabled,
            identity: keys.identity.or([None; 5])?,
            guarding_ms: keys.guarding.get()?,
            keep_alive: keys.keep_alive.or(false)?,
            restore,
            always_configure: keys.configure.or(false)?,
            store,
            program: keys.program.with(|it| read_program(it, file, files))?,
        };
        let reset = keys.reset.or(match boot.keep_alive {
            true => Reset::None,
            false => Reset::Node,
        })?;
        self.details.resets_on_loss.push(reset);
        if let Some(item) = keys.keep_alive.item.as_ref().filter(|_| boot.keep_alive)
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
