//! Reading links. Whether they can work is for the linker to say.

use super::ends::spread;
use super::literal::TYPE_NAMES;
use super::scaling::read_conversion;
use super::syntax::{Item, Table};
use super::{End, Link, Plant, Priority, Trigger, Tuning};
use crate::diagnostic::{Result, Span};

const MAX_LINKS: usize = 100_000;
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
        let keys = [
            "from", "to", "on_loss", "type", "trigger", "deadline", "scale", "offset",
        ];
        let table = item.table()?.only(&[&keys[..], &TUNING_KEYS].concat())?;
        let source = table.require("from", "\"drive.6041:00\"")?;
        let targets = table.require("to", "\"plc.status\"")?;
        let items = [vec![source.clone()], targets.list()].concat();
        let ends = items.iter().map(|it| self.read_ends(it));
        let ends: Vec<Vec<End>> = ends.collect::<Result<_>>()?;
        if ends.len() == 1 {
            return Err(targets.problem("`to` needs at least one signal"));
        }
        let count = ends.iter().map(Vec::len).max().unwrap_or(1);
        let ends = ends.into_iter().zip(&items);
        let ends = ends.map(|(ends, item)| spread(ends, count, item));
        let ends: Vec<Vec<End>> = ends.collect::<Result<_>>()?;
        if self.links.len() + count > MAX_LINKS {
            return Err(source
                .problem(format!("a plant has at most {MAX_LINKS} links"))
                .help("split it"));
        }
        for number in 0..count {
            self.links.push(Link {
                from: ends[0][number].clone(),
                to: ends[1..].iter().map(|it| it[number].clone()).collect(),
                tuning: read_tuning(&table)?,
                conversion: read_conversion(&table)?,
                deadline: table.optional("deadline", |it| {
                    Ok((it.duration(1..=60_000_000)?, it.span.clone()))
                })?,
                on_loss: table.optional("on_loss", |it| Ok((it.literal()?, it.span.clone())))?,
                trigger: table
                    .optional("trigger", |it| Ok((it.choice(&TRIGGERS)?, it.span.clone())))?,
                data_type: table
                    .optional("type", |it| Ok((it.choice(&TYPE_NAMES)?, it.span.clone())))?,
            });
        }
        Ok(())
    }
}
