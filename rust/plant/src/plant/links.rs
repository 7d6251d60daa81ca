//! Reading links. Whether they can work is for the linker to say.

use fieldspan_od::{DataType, Duration};
use serde_json::json;

use super::ends::spread;
use super::keys::{Keys, first_stated, keys};
use super::kinds::{Kind, either, whole, word};
use super::literal::TYPE_NAMES;
use super::scaling::{read_conversion, read_number};
use super::syntax::Item;
use super::{End, Link, Literal, Plant, Priority, Trigger, Tuning};
use crate::diagnostic::{Result, Span};

const MAX_LINKS: usize = 100_000;

keys! {
    struct LinkKeys {
        from: String = text().required("\"drive.6041:00\""), "The source, such as drive.6041:00, drive.Statusword.3 or io.6000:01-04";
        to: Vec<String> = list(text()).required("\"plc.status\""), "One target or several, such as plc.status";
        on_loss: Literal = literal(), "What the target becomes when the source is lost: a value or \"hold\"";
        r#type: DataType = word(&TYPE_NAMES), "The type of the ends that no file gives one";
        trigger: Trigger = word(&[("any", Trigger::Any), ("all", Trigger::All), ("sync", Trigger::Sync)]), "When a gateway sends the PDO to a target on CAN";
        deadline: Duration = micros(1..=60_000_000), "The plant is refused if the worst-case latency is longer";
        scale: f64 = number(), "The target is the source times this, plus the offset";
        offset: f64 = number(), "Added after the scale";
        ..tuning: TuningKeys;
    }

    struct TuningKeys {
        transmission: u8 = transmission(), "When its PDOs are sent: on change, or after this many SYNCs";
        inhibit: Duration = micros(0..=100 * u64::from(u16::MAX)), "The least time between two of its PDOs";
        priority: Option<Priority> = word(&[("high", Some(Priority::High)), ("normal", None), ("low", Some(Priority::Low))]), "The rank of its CAN-IDs";
    }
}

fn number() -> Kind<f64> {
    Kind::new(json!({ "type": ["number", "string"] }), read_number)
}

/// The two event-driven types count as one, so that links with either can share a PDO.
fn transmission() -> Kind<u8> {
    let help = "that is the number of SYNCs between two PDOs; \"event\" sends on change";
    let numbers = whole(0..=240).or(whole(254..=255), help);
    let words = word(&[("event", 255), ("sync", 1)]);
    Kind::new(either(&numbers.schema, &words.schema), move |item| {
        let kind = if item.text().is_ok() {
            &words
        } else {
            &numbers
        };
        kind.read(item).map(|it| if it == 254 { 255 } else { it })
    })
}

fn read_tuning(keys: &TuningKeys) -> Result<(Tuning, Span)> {
    let tuning = Tuning {
        transmission: keys.transmission.get()?,
        inhibit: (keys.inhibit.get()?).map(|it| it.as_micros().div_ceil(100) as u16),
        priority: keys.priority.or(None)?,
    };
    let span = first_stated(&keys.all()).map_or(0..0, |it| it.span.clone());
    Ok((tuning, span))
}

impl Plant {
    pub(super) fn read_link(&mut self, item: &Item) -> Result<()> {
        let keys = LinkKeys::read(item)?;
        let (source, targets) = (keys.from.require_item()?, keys.to.require_item()?);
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
                tuning: read_tuning(&keys.tuning)?,
                conversion: read_conversion(&keys.scale, &keys.offset)?,
                deadline: keys.deadline.spanned()?,
                on_loss: keys.on_loss.spanned()?,
                trigger: keys.trigger.spanned()?,
                data_type: keys.r#type.spanned()?,
            });
        }
        Ok(())
    }
}
