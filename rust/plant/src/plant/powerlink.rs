//! The keys of POWERLINK: how an MN runs its network and polls each node, and what a port passes
//! between the cycle and CAN.

use std::sync::Arc;

use fieldspan_od::Duration;
use fieldspan_od::concise::ConciseDcf;
use fieldspan_powerlink::limits::{MAX_CYCLE_US, MAX_MTU, MIN_MTU};

use super::devices::Files;
use super::syntax::{Item, Table};
use super::{MN, Plant, PortId};
use crate::diagnostic::{Result, Span};

/// How openCONFIGURATOR numbers network variables.
pub(crate) const CDC_VARIABLES_PER_INDEX: u8 = 252;
pub(super) const POLL_KEYS: [&str; 2] = ["polling", "pres_timeout"];
const MN_KEYS: [&str; 5] = ["cdc", "multiplex", "mtu", "asnd_timeout", "loss_limit"];
const COUPLING_KEYS: [&str; 5] = ["sync", "sync_offset", "time_to", "time_period", "time_from"];
/// What a CDC says itself.
const NOT_WITH_CDC: [&str; 9] = [
    "multiplex",
    "mtu",
    "start",
    "self_start",
    "on_mandatory_loss",
    "polling",
    "set",
    "identity",
    "configure",
];
const DEFAULT_TIME_PERIOD_MS: u32 = 1000;

pub(super) fn port_keys() -> Vec<&'static str> {
    [&POLL_KEYS[..], &MN_KEYS, &COUPLING_KEYS].concat()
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
    /// The frames or cycles that are lost in a row when a node is given up.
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

fn timeout(item: &Item) -> Result<Duration> {
    item.duration(1..=MAX_CYCLE_US.into())
}

fn read_poll(table: &Table) -> Result<Poll> {
    let choices = [
        ("cyclic", Polling::Cyclic),
        ("multiplexed", Polling::Multiplexed),
        ("async-only", Polling::AsyncOnly),
    ];
    let polling = table.optional("polling", |it| it.choice(&choices))?;
    if polling == Some(Polling::AsyncOnly) {
        table.forbid("pres_timeout", "has no effect on an async-only node")?;
    }
    let pres_timeout = table.optional("pres_timeout", timeout)?;
    Ok(Poll {
        polling,
        pres_timeout,
    })
}

fn forbid_all(table: &Table, keys: &[&str], reason: &str) -> Result<()> {
    keys.iter().try_for_each(|key| table.forbid(key, reason))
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
        table: &Table,
        (network, node): (usize, u8),
        files: &mut Files,
    ) -> Result<PowerlinkPort> {
        if self.networks[network].protocol.is_can() {
            forbid_all(table, &port_keys(), "is for a POWERLINK port")?;
        } else if node == MN {
            table.forbid("polling", "is for a CN")?;
        } else {
            forbid_all(table, &MN_KEYS, "is for the MN")?;
            table.forbid("time_from", "is for the MN, whose clock all nodes follow")?;
        }
        if table.get("cdc").is_some() {
            forbid_all(table, &NOT_WITH_CDC, "is for the `cdc` to say")?;
        }
        Ok(PowerlinkPort {
            poll: read_poll(table)?,
            cdc: table.optional("cdc", |it| read_cdc(it, files))?,
            multiplex: table.optional("multiplex", |it| it.integer(2..=u8::MAX))?,
            mtu: table.optional("mtu", |it| it.integer(MIN_MTU..=MAX_MTU))?,
            asnd_timeout: table.optional("asnd_timeout", timeout)?,
            loss_limit: table.optional("loss_limit", |it| it.integer(1..=100))?,
            coupling: self.read_coupling(table)?,
        })
    }

    fn read_coupling(&self, table: &Table) -> Result<Coupling> {
        let network = |it: &Item| Ok((self.find_network(it.text()?, &it.span)?, it.span.clone()));
        let networks = |key| -> Result<Vec<_>> {
            let items = table.get(key).map_or(Vec::new(), Item::list);
            items.iter().map(network).collect()
        };
        let (sync, time_to) = (networks("sync")?, networks("time_to")?);
        if sync.is_empty() {
            table.forbid("sync_offset", "needs `sync`")?;
        }
        if time_to.is_empty() {
            table.forbid("time_period", "needs `time_to`")?;
        }
        let offset = |it: &Item| Ok((it.duration(0..=60_000_000)?, it.span.clone()));
        Ok(Coupling {
            sync,
            sync_offset: table.optional("sync_offset", offset)?,
            time_to,
            time_period_ms: table
                .optional("time_period", |it| it.millis(1..=u32::MAX))?
                .unwrap_or(DEFAULT_TIME_PERIOD_MS),
            time_from: table.optional("time_from", network)?,
        })
    }

    pub(super) fn read_device_poll(&self, table: &Table, network: usize) -> Result<Poll> {
        let reason = "needs a gateway as the POWERLINK MN";
        match self.mn_of(network).map(|it| &self.port(it).powerlink) {
            Some(mn) if mn.cdc.is_some() => {
                forbid_all(table, &NOT_WITH_CDC, "is for the MN's `cdc` to say")?;
            }
            Some(_) => {}
            None if self.networks[network].protocol.is_can() => {
                forbid_all(table, &POLL_KEYS, "is for POWERLINK networks")?;
            }
            None => {
                forbid_all(table, &POLL_KEYS, reason)?;
                forbid_all(table, &["set", "identity", "configure"], reason)?;
            }
        }
        read_poll(table)
    }
}
