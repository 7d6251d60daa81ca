//! Reading the ends of links: entries, their bits, ranges of them, signals and statuses.

use fieldspan_od::Address;

use super::syntax::Item;
use super::{End, Plant, Point, names};
use crate::device::DeviceFile;
use crate::diagnostic::Result;

const ONLINE: &str = "@online";

impl Plant {
    /// One end, or one for each entry of a range.
    pub(super) fn read_ends(&mut self, item: &Item) -> Result<Vec<End>> {
        let (text, span) = (item.text()?, &item.span);
        let (device_name, name) = text.split_once('.').ok_or_else(|| {
            item.problem(format!("`{text}` does not name a device and a signal"))
                .help("write DEVICE.SIGNAL, such as \"drive.6041:00\" or \"plc.status\"")
        })?;
        let (device_name, name) = (device_name.trim(), name.trim());
        let known = self.device_names.get(&device_name.to_lowercase());
        let device = match known.filter(|&&it| self.devices[it].name == device_name) {
            Some(&device) => device,
            None => {
                let devices = self.devices.iter().map(|it| &it.name);
                let names = devices.chain(self.gateways.iter().map(|it| &it.name));
                names::position("device", device_name, span, names)?
            }
        };
        let end = |(point, bit)| End {
            device,
            point,
            bit,
            span: span.clone(),
        };
        let point = if name.eq_ignore_ascii_case(ONLINE) {
            Point::Online
        } else if name.starts_with('@') {
            let problem = item.problem(format!("there is no status `{name}`"));
            return Err(problem.suggest(name, [ONLINE]));
        } else if let Some(file) = self.devices.get(device).and_then(|it| it.file.as_ref()) {
            let entries = read_entries(file, name, item)?.into_iter();
            return Ok(entries
                .map(|(it, bit)| end((Point::Entry(it), bit)))
                .collect());
        } else {
            names::check_text(name, span)?;
            if name.contains(':') && names::parse_address(name).is_some() {
                self.warn(item.problem(format!(
                    "`{device_name}` has no `file`, so `{name}` is only a name and no PDO of \
                     that device is configured"
                )));
            }
            Point::Signal(name.to_owned())
        };
        Ok(vec![end((point, None))])
    }
}

/// Makes `ends` as many as the link's range has entries. A signal becomes `NAME_1`, `NAME_2` and so on.
pub(super) fn spread(ends: Vec<End>, count: usize, item: &Item) -> Result<Vec<End>> {
    match &ends[..] {
        _ if ends.len() == count => Ok(ends),
        [
            end @ End {
                point: Point::Signal(name),
                ..
            },
        ] => {
            let numbered = |number| End {
                point: Point::Signal(format!("{name}_{number}")),
                ..end.clone()
            };
            Ok((1..=count).map(numbered).collect())
        }
        _ => Err(item
            .problem(format!(
                "another end of this link has {count} entries, and this one has {}",
                ends.len()
            ))
            .help("link a range to one of the same length, or to a signal")),
    }
}

fn read_entries(file: &DeviceFile, name: &str, item: &Item) -> Result<Vec<(Address, Option<u8>)>> {
    let find = |name: &str| names::find_entry(file, name, &item.span);
    if let Some((first, last)) = parse_range(name) {
        if first.sub > last {
            return Err(item
                .problem(format!("the range `{name}` is empty"))
                .help("write the lower sub-index first"));
        }
        let entry = |sub| find(&Address::new(first.index, sub).to_string());
        return (first.sub..=last)
            .map(|sub| Ok((entry(sub)?.address, None)))
            .collect();
    }
    // A parameter's own name may end in a dot and a number.
    let whole = find(name);
    let (Err(_), Some((name, bit))) = (&whole, split_bit(name)) else {
        return Ok(vec![(whole?.address, None)]);
    };
    let entry = find(name)?;
    let (address, data_type) = (entry.address, entry.data_type);
    match data_type.bits().filter(|_| !data_type.is_real()) {
        Some(bits) if bit < bits.into() => Ok(vec![(address, Some(bit as u8))]),
        Some(bits) => Err(item
            .problem(format!("{address} is {data_type}, and has no bit {bit}"))
            .help(format!("its bits are 0 to {}", bits - 1))),
        None => Err(item
            .problem(format!(
                "{address} is {data_type}, which has no single bits"
            ))
            .help("link the whole entry")),
    }
}

/// `6401:01-08` or `6401:01..08`.
fn parse_range(text: &str) -> Option<(Address, u8)> {
    let (first, last) = text.split_once("..").or(text.split_once('-'))?;
    let first = names::parse_address(first)?;
    let last = names::parse_address(&format!("{:04X}:{last}", first.index))?;
    Some((first, last.sub))
}

/// `6041:00.3` or `Statusword.bit3`.
fn split_bit(text: &str) -> Option<(&str, u32)> {
    let (name, bit) = text.rsplit_once('.')?;
    let bit = bit.trim().to_lowercase();
    Some((name, bit.trim_start_matches("bit").trim().parse().ok()?))
}
