//! Reading links. Whether they can work is for the linker to say.

use super::literal::TYPE_NAMES;
use super::syntax::{Item, Table};
use super::{End, Link, Plant, Point, Priority, Trigger, Tuning, names};
use crate::diagnostic::{Result, Span};

const ONLINE: &str = "@online";
const TRIGGERS: [(&str, Trigger); 3] = [
    ("any", Trigger::Any),
    ("all", Trigger::All),
    ("sync", Trigger::Sync),
];

const TUNING_KEYS: [&str; 3] = ["transmission", "inhibit", "priority"];
const TRANSMISSIONS: [(&str, u8); 2] = [("event", 255), ("sync", 1)];
const PRIORITIES: [(&str, Option<Priority>); 3] = [
    ("high", Some(Priority::High)),
    ("normal", None),
    ("low", Some(Priority::Low)),
];

fn read_tuning(table: &Table) -> Result<(Tuning, Span)> {
    let transmission = table.optional("transmission", |it| match it.integer(254..=255) {
        _ if it.text().is_ok() => it.choice(&TRANSMISSIONS),
        Ok(_) => Ok(255),
        Err(_) => it.integer(0..=240).map_err(|problem| {
            problem.help("that is the number of SYNCs between two PDOs; \"event\" sends on change")
        }),
    })?;
    let inhibit = table.optional("inhibit", |it| it.duration(0..=100 * u64::from(u16::MAX)))?;
    let tuning = Tuning {
        transmission,
        inhibit: inhibit.map(|it| it.as_micros().div_ceil(100) as u16),
        priority: table
            .optional("priority", |it| it.choice(&PRIORITIES))?
            .flatten(),
    };
    let first = TUNING_KEYS.iter().find_map(|key| table.get(key));
    Ok((tuning, first.map_or(0..0, |it| it.span.clone())))
}

impl Plant {
    pub(super) fn read_link(&mut self, item: &Item) -> Result<()> {
        let keys = ["from", "to", "on_loss", "type", "trigger", "deadline"];
        let table = item.table()?.only(&[&keys[..], &TUNING_KEYS].concat())?;
        let from = self.read_end(table.require("from", "\"drive.6041:00\"")?)?;
        let targets = table.require("to", "\"plc.status\"")?;
        let to = targets.list().into_iter().map(|end| self.read_end(&end));
        let to: Vec<End> = to.collect::<Result<_>>()?;
        if to.is_empty() {
            return Err(targets.problem("`to` needs at least one signal"));
        }
        self.links.push(Link {
            from,
            to,
            tuning: read_tuning(&table)?,
            deadline: table.optional("deadline", |it| {
                Ok((it.duration(1..=60_000_000)?, it.span.clone()))
            })?,
            on_loss: table.optional("on_loss", |it| Ok((it.literal()?, it.span.clone())))?,
            trigger: table
                .optional("trigger", |it| Ok((it.choice(&TRIGGERS)?, it.span.clone())))?,
            data_type: table
                .optional("type", |it| Ok((it.choice(&TYPE_NAMES)?, it.span.clone())))?,
        });
        Ok(())
    }

    fn read_end(&mut self, item: &Item) -> Result<End> {
        let (text, span) = (item.text()?, item.span.clone());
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
                names::position("device", device_name, &span, names)?
            }
        };
        let point = if name.eq_ignore_ascii_case(ONLINE) {
            Point::Online
        } else if name.starts_with('@') {
            let problem = item.problem(format!("there is no status `{name}`"));
            return Err(problem.suggest(name, [ONLINE]));
        } else if let Some(file) = self.devices.get(device).and_then(|it| it.file.as_ref()) {
            Point::Entry(names::find_entry(file, name, &span)?.address)
        } else {
            names::check_text(name, &span)?;
            if name.contains(':') && names::parse_address(name).is_some() {
                self.warn(item.problem(format!(
                    "`{device_name}` has no `file`, so `{name}` is only a name and no PDO of \
                     that device is configured"
                )));
            }
            Point::Signal(name.to_owned())
        };
        Ok(End {
            device,
            point,
            span,
        })
    }
}
