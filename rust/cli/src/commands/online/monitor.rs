//! `fieldspan monitor`. It never sends a frame.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::{self, Read, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use fieldspan_od::Instant;
use fieldspan_plant::Build;
use fieldspan_plant::device::{DeviceFile, printable};
use miette::{Result, WrapErr, bail, miette};

use super::connection::{bitrate, load, time};
use crate::connection::{ConnectionSpec, Frame};
use crate::online::adapter::{Adapter, now};
use crate::online::decode::{Decoded, Decoder};
use crate::online::recording::{self, Item, Recorded};
use crate::online::value::hex;
use crate::online::{Error, Site, Via};

/// The skipped parts of a file that are named one by one.
const NAMED_SKIPS: usize = 5;

#[derive(clap::Args)]
pub struct Args {
    /// A candump log, or a pcap or pcapng capture; `-` is standard input.
    #[arg(value_name = "RECORDING", required_unless_present = "via")]
    recording: Option<PathBuf>,
    /// The live network: socketcan:IFACE, slcan:HOST:PORT, slcan:/dev/tty..., eth:IFACE or tap:NAME.
    #[arg(long, value_name = "LINK", conflicts_with = "recording")]
    via: Option<ConnectionSpec>,
    /// The plant file, for the names of nodes and signals.
    #[arg(long)]
    plant: Option<PathBuf>,
    /// The plant's network that the frames are from.
    #[arg(long, requires = "plant")]
    network: Option<String>,
    /// A node's device file, for the names of its entries and of its PDOs' signals.
    #[arg(long = "file", value_name = "NODE=FILE", value_parser = node_file)]
    files: Vec<(u8, PathBuf)>,
    /// Shows only these nodes.
    #[arg(long = "node", value_name = "NODE", value_delimiter = ',')]
    nodes: Vec<u8>,
    /// Shows only errors.
    #[arg(long)]
    errors: bool,
    /// Leaves out cyclic frames that say the same as the last time.
    #[arg(long)]
    changes: bool,
    /// Stops after this many lines.
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Stops after this time on a live network.
    #[arg(long = "for", value_name = "TIME", value_parser = time, requires = "via")]
    duration: Option<fieldspan_od::Duration>,
    /// Sets an slcan adapter's bit rate, such as 500k.
    #[arg(long, value_name = "RATE", value_parser = bitrate)]
    bitrate: Option<u32>,
    /// The bit rate in the data phase of CAN FD. SocketCAN shows FD frames only with it.
    #[arg(long, value_name = "RATE", value_parser = bitrate)]
    data_bitrate: Option<u32>,
    /// Prints one JSON object a line.
    #[arg(long)]
    json: bool,
}

fn node_file(text: &str) -> Result<(u8, PathBuf), &'static str> {
    let parts = text
        .split_once('=')
        .and_then(|(node, path)| Some((node.parse().ok()?, path.into())));
    parts.ok_or("write NODE=FILE, such as 5=drive.eds")
}

struct Channel {
    name: String,
    decoder: Decoder,
    /// The last of each cyclic frame, by its kind, node and CAN-ID.
    last: HashMap<(&'static str, Option<u8>, Option<u32>), Decoded>,
    said: HashSet<String>,
}

impl Channel {
    fn is_repeat(&mut self, id: Option<u32>, decoded: &Decoded) -> bool {
        match decoded.kind {
            "SDO" | "USDO" | "NMT" | "LSS" | "EMCY" | "boot-up" => false,
            // These go through the same few texts for ever.
            "SoA" | "SYNC" => !self.said.insert(decoded.text.clone()),
            kind => {
                self.last
                    .insert((kind, decoded.node, id), decoded.clone())
                    .as_ref()
                    == Some(decoded)
            }
        }
    }
}

struct Monitor<'a> {
    args: &'a Args,
    build: Option<Build>,
    files: Vec<(u8, Arc<DeviceFile>)>,
    channels: HashMap<(String, bool), Channel>,
    start: Option<Duration>,
    shown: u64,
    out: io::BufWriter<io::Stdout>,
}

pub fn run(args: Args) -> Result<()> {
    let files = args
        .files
        .iter()
        .map(|(node, path)| Ok((*node, Arc::new(DeviceFile::load(path)?))));
    let mut monitor = Monitor {
        build: args.plant.as_deref().map(load).transpose()?,
        files: files.collect::<Result<_>>()?,
        args: &args,
        channels: HashMap::new(),
        start: None,
        shown: 0,
        out: io::BufWriter::new(io::stdout()),
    };
    if let (Some(build), Some(name)) = (&monitor.build, &args.network)
        && Site::network_named(&build.plant, name).is_none()
    {
        bail!("the plant has no network `{name}`");
    }
    let outcome = match (&args.via, &args.recording) {
        (Some(spec), _) => monitor.listen(spec),
        (None, path) => monitor.replay(path.as_deref().unwrap_or(Path::new("-"))),
    };
    let flushed = monitor.out.flush();
    match flushed {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => bail!("cannot write: {error}"),
        _ => outcome,
    }
}

impl Monitor<'_> {
    fn listen(&mut self, spec: &ConnectionSpec) -> Result<()> {
        let (mut bitrate, mut data_bitrate) = (self.args.bitrate, self.args.data_bitrate);
        if let Some(Build { plant, .. }) = &self.build {
            let own = &plant.networks[Site::choose(
                plant,
                self.args.network.as_deref(),
                Via::Link(spec.clone()).is_can(),
            )?];
            bitrate = bitrate.or(Some(own.bitrate));
            data_bitrate = data_bitrate.or(own.is_fd().then_some(own.data_bitrate));
        }
        let mut adapter = Adapter::open(spec, bitrate.unwrap_or(0), data_bitrate)?;
        eprintln!("listening on {spec}");
        let end = self.args.duration.map_or(Instant::NEVER, |it| now() + it);
        while now() < end && self.out.flush().is_ok() {
            let frames = match adapter.receive(end) {
                Err(Error::Interrupted) => break,
                frames => frames?,
            };
            let time = Some(Duration::from_micros(now().as_micros()));
            for frame in frames {
                if !self.show(Recorded {
                    time,
                    channel: "",
                    frame,
                })? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    fn replay(&mut self, path: &Path) -> Result<()> {
        let (name, is_stream) = (path.display(), path == "-");
        let source: Box<dyn Read> = match is_stream {
            true => Box::new(io::stdin()),
            false => {
                Box::new(File::open(path).map_err(|error| miette!("cannot read {name}: {error}"))?)
            }
        };
        let (mut skipped, mut outcome) = (0, Ok(true));
        let read = recording::read(source, &mut |item| {
            match item {
                Item::Frame(frame) => {
                    outcome = self
                        .show(frame)
                        .map(|goes_on| goes_on && (!is_stream || self.out.flush().is_ok()))
                }
                Item::Skipped(why) => {
                    skipped += 1;
                    if skipped <= NAMED_SKIPS {
                        eprintln!("{name}: warning: {why}");
                    }
                }
            }
            if matches!(outcome, Ok(true)) {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        });
        if skipped > NAMED_SKIPS {
            eprintln!("{name}: warning: {skipped} were skipped in all");
        }
        outcome?;
        read.wrap_err_with(|| format!("cannot read {name}"))
    }

    /// A capture of `fieldspan sim` names its interfaces after the plant's networks.
    fn open_channel(&self, name: &str, is_can: bool) -> Result<Channel> {
        let mut decoder = Decoder::default();
        if let Some(build @ Build { plant, .. }) = &self.build
            && plant
                .networks
                .iter()
                .any(|it| it.protocol.is_can() == is_can)
        {
            let is_named = |it: &str| {
                Site::network_named(plant, it)
                    .is_some_and(|it| plant.networks[it].protocol.is_can() == is_can)
            };
            let mut names = [name].into_iter().chain(self.args.network.as_deref());
            let wanted = names.find(|it| is_named(it));
            decoder = Decoder::for_plant(build, Site::choose(plant, wanted, is_can)?);
        }
        self.files
            .iter()
            .for_each(|(node, file)| decoder.add_file(*node, file.clone()));
        Ok(Channel {
            name: printable(name),
            decoder,
            last: HashMap::new(),
            said: HashSet::new(),
        })
    }

    /// Returns false when it is time to stop.
    fn show(
        &mut self,
        Recorded {
            time,
            channel,
            frame,
        }: Recorded,
    ) -> Result<bool> {
        let args = self.args;
        let place = |name: &str| Site::network_named(&self.build.as_ref()?.plant, name);
        if let (Some(own), Some(wanted)) = (place(channel), args.network.as_deref().and_then(place))
            && own != wanted
        {
            return Ok(true);
        }
        let can = if let Frame::Can(frame) = &frame {
            Some(frame)
        } else {
            None
        };
        let key = (channel.to_owned(), can.is_some());
        if !self.channels.contains_key(&key) {
            self.channels
                .insert(key.clone(), self.open_channel(channel, can.is_some())?);
        }
        let Some(channel) = self.channels.get_mut(&key) else {
            return Ok(true);
        };
        let time = time.map(|it| it.as_secs_f64() - self.start.get_or_insert(it).as_secs_f64());
        let Some(decoded) = channel.decoder.decode(&frame) else {
            return Ok(true);
        };
        let id = can.map(|it| it.id);
        let is_repeat = args.changes && channel.is_repeat(id, &decoded);
        let is_wanted =
            args.nodes.is_empty() || decoded.node.is_some_and(|it| args.nodes.contains(&it));
        if is_repeat || !is_wanted || args.errors && !decoded.is_error {
            return Ok(true);
        }
        let written = if args.json {
            let mut json = decoded.to_json();
            json["time"] = time.map(|it| (it * 1e6).round() / 1e6).into();
            (json["channel"], json["id"]) = (channel.name.as_str().into(), id.into());
            json["data"] = can.map(|it| hex(it.payload())).into();
            writeln!(self.out, "{json}")
        } else {
            writeln!(
                self.out,
                "{}",
                line(time, &channel.name, id, &decoded).trim_end()
            )
        };
        self.shown += 1;
        Ok(written.is_ok() && Some(self.shown) != args.count)
    }
}

fn line(time: Option<f64>, channel: &str, id: Option<u32>, decoded: &Decoded) -> String {
    let time = time.map(|it| format!("{it:11.6}  ")).unwrap_or_default();
    let channel = if channel.is_empty() {
        String::new()
    } else {
        format!("{channel:8}  ")
    };
    let id = id.map_or("   ".into(), |id| format!("{id:03X}"));
    let node = decoded
        .node
        .map(|node| format!("{node:3} {}", decoded.name.as_deref().unwrap_or("")))
        .unwrap_or_default();
    let signals = decoded
        .signals
        .iter()
        .map(|(name, value)| format!("{name} = {}", value.text()));
    let parts: Vec<String> = Some(decoded.text.clone())
        .filter(|it| !it.is_empty())
        .into_iter()
        .chain(signals)
        .collect();
    let mark = if decoded.is_error { '!' } else { ' ' };
    format!(
        "{time}{channel}{id}  {:9} {node:12} {mark} {}",
        decoded.kind,
        parts.join(", ")
    )
}
