//! The keys of POWERLINK: how an MN runs its network and polls each node, and what a port passes
//! between the cycle and CAN.

use std::sync::Arc;

use fieldspan_od::Duration;
use fieldspan_od::concise::ConciseDcf;
use fieldspan_powerlink::limits::{MAX_CYCLE_US, MAX_MTU, MIN_MTU};

use super::devices::{DeviceKeys, Files};
use super::keys::{AnyKey, Keys, forbid, keys};
use super::syntax::Item;
use super::topology::PortKeys;
use super::{MN, Plant, PortId};
use crate::diagnostic::{Result, Span};

/// How openCONFIGURATOR numbers network variables.
pub(crate) const CDC_VARIABLES_PER_INDEX: u8 = 252;
const DEFAULT_TIME_PERIOD_MS: u32 = 1000;

keys! {
    struct PowerlinkKeys {
        ..poll: PollKeys;
        ..mn: MnKeys;
        ..coupling: CouplingKeys;
    }

    struct PollKeys {
        polling: Polling = word(&[("cyclic", Polling::Cyclic), ("multiplexed", Polling::Multiplexed), ("async-only", Polling::AsyncOnly)]), "POWERLINK: when the node gets a PReq";
        pres_timeout: Duration = micros(1..=MAX_CYCLE_US.into()), "POWERLINK: how long the MN waits for the PRes";
    }

    struct MnKeys {
        cdc: String = text(), "MN: an openCONFIGURATOR file with its whole configuration";
        multiplex: u8 = whole(2..=u8::MAX), "MN: the cycles of a multiplexed round";
        mtu: u16 = whole(MIN_MTU..=MAX_MTU), "MN: the longest asynchronous frame";
        asnd_timeout: Duration = micros(1..=MAX_CYCLE_US.into()), "MN: how long it waits for an invited frame";
        loss_limit: u8 = whole(1..=100), "MN: the losses in a row that give a node up";
    }

    struct CouplingKeys {
        sync: Vec<String> = list(text()), "POWERLINK: the CAN networks whose SYNC follows the SoC";
        sync_offset: Duration = micros(0..=60_000_000), "From the SoC to that SYNC";
        time_to: Vec<String> = list(text()), "POWERLINK: the CAN networks that get its time";
        time_period: u32 = millis(1..=u32::MAX), "How often they get it";
        time_from: String = text(), "MN: the CAN network whose TIME sets its clock";
    }
}

/// When a CN gets a PReq.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Polling {
    Cyclic,
    Multiplexed,
    AsyncOnly,
}

/// How the MN polls a node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Poll {
    pub polling: Option<Polling>,
    /// On the MN itself, that of all nodes which state none.
    pub pres_timeout: Option<Duration>,
}

/// The options of a POWERLINK port.
#[derive(Clone, Debug, Default)]
pub struct PowerlinkPort {
    pub poll: Poll,
    /// An openCONFIGURATOR file that holds the MN's whole configuration.
    pub cdc: Option<(Arc<[u8]>, Span)>,
    /// The cycles of a multiplexed round.
    pub multiplex: Option<u8>,
    pub mtu: Option<u16>,
    pub asnd_timeout: Option<Duration>,
    /// How many frames or cycles in a row may be lost before a node is given up.
    pub loss_limit: Option<u8>,
    pub coupling: Coupling,
}

/// Each network is a position in [`Plant::networks`], with the place that names it.
#[derive(Clone, Debug, Default)]
pub struct Coupling {
    /// The CAN networks whose SYNC follows the SoC.
    pub sync: Vec<(usize, Span)>,
    pub sync_offset: Option<(Duration, Span)>,
    /// Those that get the NetTime as TIME.
    pub time_to: Vec<(usize, Span)>,
    pub time_period_ms: u32,
    /// The one whose TIME sets an MN's clock.
    pub time_from: Option<(usize, Span)>,
}

fn read_poll(keys: &PollKeys) -> Result<Poll> {
    let polling = keys.polling.get()?;
    if polling == Some(Polling::AsyncOnly) {
        (keys.pres_timeout).forbid("has no effect on an async-only node")?;
    }
    Ok(Poll {
        polling,
        pres_timeout: keys.pres_timeout.get()?,
    })
}

fn read_cdc(item: &Item, files: &mut Files) -> Result<(Arc<[u8]>, Span)> {
    let bytes = files.image(item)?;
    if ConciseDcf::parse(&bytes).is_err() {
        let message = format!("{} is cut short, or is no CDC file", item.text()?);
        return Err(item
            .problem(message)
            .help("openCONFIGURATOR calls it mnobd.cdc"));
    }
    Ok((bytes, item.span.clone()))
}

impl Plant {
    /// The gateway's port that is the MN of a network.
    pub fn mn_of(&self, network: usize) -> Option<PortId> {
        let is_powerlink = !self.networks[network].protocol.is_can();
        is_powerlink.then(|| self.manager_of(network)).flatten()
    }

    pub(super) fn read_powerlink_port(
        &self,
        port: &PortKeys,
        (network, node): (usize, u8),
        files: &mut Files,
    ) -> Result<PowerlinkPort> {
        let PowerlinkKeys { poll, mn, coupling } = &port.powerlink;
        if self.networks[network].protocol.is_can() {
            forbid(&port.powerlink.all(), "is for a POWERLINK port")?;
        } else if node == MN {
            poll.polling.forbid("is for a CN")?;
        } else {
            forbid(&mn.all(), "is for the MN")?;
            (coupling.time_from).forbid("is for the MN, whose clock all nodes follow")?;
        }
        if mn.cdc.item.is_some() {
            let reason = "is for the `cdc` to say";
            forbid(&[&mn.multiplex, &mn.mtu], reason)?;
            forbid(&port.management.all(), reason)?;
        }
        Ok(PowerlinkPort {
            poll: read_poll(poll)?,
            cdc: mn.cdc.with(|it| read_cdc(it, files))?,
            multiplex: mn.multiplex.get()?,
            mtu: mn.mtu.get()?,
            asnd_timeout: mn.asnd_timeout.get()?,
            loss_limit: mn.loss_limit.get()?,
            coupling: self.read_coupling(coupling)?,
        })
    }

    fn read_coupling(&self, keys: &CouplingKeys) -> Result<Coupling> {
        let network = |it: &Item| Ok((self.read_network_name(it)?, it.span.clone()));
        let networks = |items: Vec<Item>| items.iter().map(network).collect::<Result<Vec<_>>>();
        let (sync, time_to) = (networks(keys.sync.list())?, networks(keys.time_to.list())?);
        if sync.is_empty() {
            keys.sync_offset.forbid("needs `sync`")?;
        }
        if time_to.is_empty() {
            keys.time_period.forbid("needs `time_to`")?;
        }
        Ok(Coupling {
            sync,
            sync_offset: keys.sync_offset.spanned()?,
            time_to,
            time_period_ms: keys.time_period.or(DEFAULT_TIME_PERIOD_MS)?,
            time_from: keys.time_from.with(network)?,
        })
    }

    pub(super) fn read_device_poll(&self, keys: &DeviceKeys, network: usize) -> Result<Poll> {
        let (poll, boot) = (&keys.poll, &keys.boot);
        let needs_mn: [&AnyKey; 3] = [&keys.set, &boot.identity, &boot.configure];
        match self.mn_of(network).map(|it| &self.port(it).powerlink) {
            Some(mn) if mn.cdc.is_some() => {
                let keys = [&[&*poll.polling], &needs_mn[..]].concat();
                forbid(&keys, "is for the MN's `cdc` to say")?;
            }
            Some(_) => {}
            None if self.networks[network].protocol.is_can() => {
                forbid(&poll.all(), "is for POWERLINK networks")?;
            }
            None => {
                let keys = [&poll.all(), &needs_mn[..]].concat();
                forbid(&keys, "needs a gateway as the POWERLINK MN")?;
            }
        }
        read_poll(poll)
    }
}
