//! Reading devices and their files.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use super::keys::{Keys, keys};
use super::kinds::Nested;
use super::management::BootKeys;
use super::powerlink::PollKeys;
use super::syntax::Item;
use super::topology::heartbeat;
use super::{Device, MN, Network, Plant, Setting, names, paths};
use crate::device::{self, DeviceFile};
use crate::diagnostic::{Problem, Result};

keys! {
    struct DeviceKeys {
        network: String = text().required("\"cell\""), "The name of its network";
        node: u8 = whole(1..=MN).required("1"), "Its node ID";
        file: String = text(), "Its EDS, DCF, XDD or XDC, relative to the plant file";
        mandatory: bool = flag(), "The network does not start without it";
        heartbeat: u16 = heartbeat(), "CAN: its heartbeat";
        set: Nested = by_name(literal().schema), "Entries to write at boot, by address or name";
        ..boot: BootKeys;
        ..poll: PollKeys;
    }
}

/// Reads each device file once, however many devices share it.
pub(super) struct Files<'a> {
    load: &'a dyn Fn(&str) -> io::Result<Vec<u8>>,
    known: HashMap<String, Arc<DeviceFile>>,
    images: HashMap<String, Arc<[u8]>>,
    /// A warning for each file that was not where its path says.
    pub warnings: Vec<Problem>,
}

impl<'a> Files<'a> {
    pub fn new(load: &'a dyn Fn(&str) -> io::Result<Vec<u8>>) -> Self {
        Self {
            load,
            known: HashMap::new(),
            images: HashMap::new(),
            warnings: Vec::new(),
        }
    }

    fn read(&mut self, path: &str, item: &Item) -> Result<Vec<u8>> {
        (self.load)(path).or_else(|error| {
            let problem = item.problem(format!("{path}: {error}"));
            match paths::local_candidates(path).find_map(|it| Some((it, (self.load)(it).ok()?))) {
                Some((found, bytes)) => {
                    let help = format!("{found} beside the plant file is taken for it");
                    self.warnings.push(problem.help(help));
                    Ok(bytes)
                }
                None => Err(problem.help("the path is relative to the plant file")),
            }
        })
    }

    /// A device's program.
    pub fn image(&mut self, item: &Item) -> Result<Arc<[u8]>> {
        let path = item.text()?.replace('\\', "/");
        if !self.images.contains_key(&path) {
            let bytes = self.read(&path, item)?;
            if bytes.is_empty() {
                return Err(item.problem(format!("{path} is empty")));
            }
            self.images.insert(path.clone(), bytes.into());
        }
        Ok(self.images[&path].clone())
    }

    /// Also says whether this is the file's first use.
    fn get(&mut self, item: &Item) -> Result<(Arc<DeviceFile>, bool)> {
        let path = item.text()?.replace('\\', "/");
        if let Some(file) = self.known.get(&path) {
            return Ok((file.clone(), false));
        }
        let bytes = self.read(&path, item)?;
        let file = DeviceFile::parse(&path, &bytes);
        let file = Arc::new(file.map_err(|error| item.problem(error.to_string()))?);
        self.known.insert(path, file.clone());
        Ok((file, true))
    }
}

impl Plant {
    pub(super) fn read_device(&mut self, item: &Item, files: &mut Files) -> Result<()> {
        let gateways = self.gateways.iter().map(|it| &it.name);
        let namesake = self.device_names.get(&item.key.to_lowercase());
        let name = names::define(
            item,
            gateways.chain(namesake.map(|&it| &self.devices[it].name)),
        )?;
        let keys = DeviceKeys::read(item)?;
        let network = self.read_network_name(keys.network.require_item()?)?;
        let node = self.read_node(&keys.node, network)?;
        let file = keys.file.with(|item| {
            let (file, is_new) = files.get(item)?;
            if is_new {
                self.pass_on_warnings(&file, item);
            }
            self.check_file(&file, network, item).map(|()| file)
        })?;
        let set = match &file {
            Some(file) => read_settings(&keys.set.children()?, file, node)?,
            None => {
                (keys.set).forbid("needs the device's `file`, for the types of its entries")?;
                Vec::new()
            }
        };
        let boot = self.read_boot(&keys, network, file.as_deref(), files)?;
        let (position, logical) = (self.devices.len(), self.networks[network].logical);
        self.device_names.insert(name.to_lowercase(), position);
        self.networks[logical].devices.push(position);
        self.devices.push(Device {
            name,
            network,
            node,
            file,
            mandatory: keys.mandatory.or(false)?,
            heartbeat_ms: self.read_heartbeat(&keys.heartbeat, network)?,
            boot,
            poll: self.read_device_poll(&keys, network)?,
            set,
            span: item.key_span.clone(),
        });
        Ok(())
    }

    fn pass_on_warnings(&mut self, file: &DeviceFile, item: &Item) {
        const SHOWN: usize = 5;
        for warning in file.warnings.iter().take(SHOWN) {
            self.warn(item.problem(format!("{}, {warning}", file.name)));
        }
        if let more @ 1.. = file.warnings.len().saturating_sub(SHOWN) {
            let problem = item.problem(format!("{} has {more} more warnings", file.name));
            self.warn(problem.help("`fieldspan inspect` lists them"));
        }
    }

    fn check_file(&mut self, file: &DeviceFile, network: usize, item: &Item) -> Result<()> {
        let Network {
            name,
            protocol,
            bitrate,
            ..
        } = &self.networks[network];
        if protocol.is_can() != (file.network == device::Network::Canopen) {
            let protocol = protocol.name();
            return Err(item.problem(format!(
                "{} does not describe a device for `{name}`, which is {protocol}",
                file.name
            )));
        }
        let rates = &file.info.bit_rates;
        if protocol.is_can() && !rates.is_empty() && !rates.contains(bitrate) {
            self.warn(item.problem(format!(
                "{} does not list {bitrate} bit/s, the bit rate of `{name}`",
                file.name
            )));
        }
        Ok(())
    }
}

fn read_settings(items: &[Item], file: &DeviceFile, node: u8) -> Result<Vec<Setting>> {
    let mut settings: Vec<Setting> = Vec::new();
    for item in items {
        let entry = names::find_entry(file, item.key, &item.key_span)?;
        let address = entry.address;
        let cannot = |reason: &str| format!("cannot set {address} ({}): {reason}", entry.name);
        if !entry.access.is_writable() {
            return Err(Problem::at(&item.key_span, cannot("it is read-only")));
        }
        if settings.iter().any(|it| it.address == address) {
            return Err(Problem::at(&item.key_span, cannot("it is set twice")));
        }
        let data = item.literal()?.bytes(entry, node);
        settings.push(Setting {
            address,
            data: data.map_err(|reason| {
                item.problem(cannot(&reason))
                    .help("write such a value, or correct the device's file")
            })?,
            span: item.key_span.clone(),
        });
    }
    Ok(settings)
}
