//! The options that say how a network is reached.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use fieldspan_od::Duration;
use fieldspan_plant::plant::parse_micros;
use fieldspan_plant::{Build, Plant, link};
use miette::{Result, bail, miette};

use crate::online::{LONGEST_VALUE, Settings, Site, Via};

#[derive(clap::Args)]
#[command(next_help_heading = "Connection")]
pub struct Connection {
    /// socketcan:IFACE, slcan:HOST:PORT, slcan:/dev/tty..., eth:IFACE, tap:NAME or udp:ADDRESS.
    #[arg(long, value_name = "LINK")]
    via: Via,
    /// The plant file, for names, device files, bit rates and routes.
    #[arg(long)]
    pub plant: Option<PathBuf>,
    /// The network that the link is attached to: its number, or its name in the plant.
    #[arg(long)]
    network: Option<String>,
    /// Sets an slcan adapter's bit rate, such as 500k.
    #[arg(long, value_name = "RATE", value_parser = bitrate)]
    bitrate: Option<u32>,
    /// Speaks CANopen FD. By default it does so if it hears FD frames.
    #[arg(long)]
    fd: bool,
    /// Speaks CANopen FD with this bit rate in the data phase, such as 2M.
    #[arg(long, value_name = "RATE", value_parser = bitrate)]
    data_bitrate: Option<u32>,
    /// This host's node ID on CANopen FD. By default it takes one that it does not hear.
    #[arg(long, value_name = "NODE", value_parser = clap::value_parser!(u8).range(1..=127))]
    client: Option<u8>,
    /// The gateway that leads to other networks. By default it is searched for.
    #[arg(long, value_name = "NODE", value_parser = clap::value_parser!(u8).range(1..=240))]
    router: Option<u8>,
    /// How long a node may take for each answer.
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = time)]
    timeout: Duration,
}

impl Connection {
    /// Reads the plant, but opens nothing yet, so that a mistake elsewhere sends no frame.
    pub fn prepare(&self) -> Result<(Settings, Option<Site>)> {
        let mut settings = Settings {
            via: self.via.clone(),
            bitrate: self.bitrate.unwrap_or(0),
            data_bitrate: self.data_bitrate,
            fd: (self.fd || self.data_bitrate.is_some()).then_some(true),
            client: self.client,
            taken: Vec::new(),
            timeout: self.timeout,
            network: None,
            router: self.router,
            routers: BTreeMap::new(),
            channels: BTreeMap::new(),
            managers: BTreeMap::new(),
            expected: Vec::new(),
        };
        let Some(plant) = &self.plant else {
            settings.network = self
                .network
                .as_deref()
                .map(|it| Site::network_number(None, it))
                .transpose()?;
            return Ok((settings, None));
        };
        let site = Site::new(load(plant)?, self.network.as_deref(), self.via.is_can())?;
        site.complete(&mut settings);
        Ok((settings, Some(site)))
    }
}

pub fn load(plant: &Path) -> Result<Build> {
    Ok(link(&Plant::load(plant)?)?)
}

pub fn read_input(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(LONGEST_VALUE as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| miette!("cannot read {}: {error}", path.display()))?;
    if bytes.len() > LONGEST_VALUE {
        bail!(
            "{} is larger than {} MiB",
            path.display(),
            LONGEST_VALUE >> 20
        );
    }
    Ok(bytes)
}

pub fn time(text: &str) -> Result<Duration, String> {
    const YEAR: u64 = 365 * 86_400_000_000;
    let micros = parse_micros(text).filter(|it| (1..YEAR).contains(it));
    micros
        .map(Duration::from_micros)
        .ok_or("write a time such as 500ms or 2s".into())
}

pub fn bitrate(text: &str) -> Result<u32, String> {
    let text = text.to_lowercase().replace(['_', ' '], "");
    let text = text.trim_end_matches("bit/s");
    let (number, factor) = match (text.strip_suffix('k'), text.strip_suffix('m')) {
        (Some(number), _) => (number, 1e3),
        (_, Some(number)) => (number, 1e6),
        _ => (text, 1.0),
    };
    let rate = number
        .parse::<f64>()
        .ok()
        .map(|it| it * factor)
        .filter(|it| (5e3..=2e7).contains(it));
    rate.map(|it| it.round() as u32)
        .ok_or("write a bit rate such as 250k, 2M or 500000".into())
}
