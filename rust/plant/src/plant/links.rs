//! Reading links. Whether they can work is for the linker to say.

use super::literal::TYPE_NAMES;
use super::syntax::Item;
use super::{End, Link, Plant, Point, Trigger, names};
use crate::diagnostic::Result;

const ONLINE: &str = "@online";
const TRIGGERS: [(&str, Trigger); 3] = [
    ("any", Trigger::Any),
    ("all", Trigger::All),
    ("sync", Trigger::Sync),
];

impl Plant {
    pub(super) fn read_link(&mut self, item: &Item) -> Result<()> {
        let table = item
            .table()?
            .only(&["from", "to", "on_loss", "type", "trigger"])?;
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
