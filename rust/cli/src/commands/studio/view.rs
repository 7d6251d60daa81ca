//! A plant and its build, as the page shows them.

use std::collections::{HashMap, HashSet};

use fieldspan_plant::build::{Node, PdoCount, ResolvedLink, show_bound};
use fieldspan_plant::plant::{End, Point};
use fieldspan_plant::{Build, Offer, Plant, PlantError};
use miette::{Diagnostic, Result, miette};
use serde_json::{Value, json};
use toml_edit::{Document, Item, TableLike};

use super::draft::Analysis;

pub fn plant(analysis: &Analysis) -> Value {
    let (text, build) = (&analysis.text, analysis.build.as_deref().ok());
    let error = analysis.build.as_ref().err();
    let mut view = json!({ "text": text, "problems": [], "builds": build.is_some() });
    let (Ok(plant), Ok(document)) = (&analysis.plant, Document::parse(text)) else {
        view["problems"] = error
            .map(|it| problem(it, Value::Null))
            .into_iter()
            .collect();
        return view;
    };
    let written = |kind: &str, name: &str| {
        let table = document.get(kind).and_then(|it| it.get(name));
        table.map_or(json!({}), as_written)
    };
    let pdo_use: HashMap<Node, Value> = (build.iter().flat_map(|it| &it.pdo_use))
        .map(|it| (it.node, json!([count(it.receive), count(it.transmit)])))
        .collect();

    let networks = plant.networks.iter().enumerate().map(|(position, it)| {
        let built = build.map(|it| &it.networks[position]);
        json!({
            "name": it.name, "id": it.id, "can": it.protocol.is_can(), "logical": it.logical,
            "bitrate": it.bitrate, "data_bitrate": it.data_bitrate,
            "written": written("networks", &it.name),
            "load": built.map(|it| [it.load.steady, it.load.peak]),
            "pdos": built.map(|it| it.pdos.len()),
        })
    });
    view["networks"] = networks.collect();
    let gateways = plant.gateways.iter().enumerate().map(|(gateway, it)| {
        let ports = plant.ports().filter(|it| it.0.gateway == gateway);
        let ports = ports.map(|(id, it)| {
            json!({
                "network": plant.networks[it.network].name, "node": it.node,
                "manager": it.manager, "pdo_use": pdo_use.get(&Node::Port(id)),
            })
        });
        json!({
            "name": it.name, "ports": ports.collect::<Value>(), "bridge": it.bridge.is_some(),
            "written": written("gateways", &it.name),
        })
    });
    view["gateways"] = gateways.collect();
    let devices = plant.devices.iter().enumerate().map(|(position, it)| {
        let file = it.file.as_ref();
        json!({
            "name": it.name, "network": plant.networks[it.network].name, "node": it.node,
            "file": file.map(|it| &it.name), "mandatory": it.mandatory,
            "vendor": file.map(|it| &it.info.vendor_name),
            "product": file.map(|it| &it.info.product_name),
            "pdo_use": pdo_use.get(&Node::Device(position)),
            "written": written("devices", &it.name),
        })
    });
    view["devices"] = devices.collect();
    view["links"] = links(plant, build, document.get("links"));
    view["sources"] = offers(plant, &plant.sources());
    view["targets"] = offers(plant, &plant.targets(None));

    let places = Places::of(&document, text);
    let errors = error.map(|error| {
        let offset = error.labels().and_then(|mut it| it.next());
        problem(
            error,
            offset.map_or(Value::Null, |it| places.at(it.offset())),
        )
    });
    let warnings = build.map_or(&plant.warnings, |it| &it.warnings).iter();
    let warnings = warnings.map(|it| {
        json!({"error": false, "message": it.message, "line": it.line, "at": places.in_line(it.line)})
    });
    view["problems"] = errors.into_iter().chain(warnings).collect();
    view
}

fn problem(error: &PlantError, at: Value) -> Value {
    json!({"error": true, "message": error.message, "help": error.help, "line": error.line(), "at": at})
}

fn count(count: PdoCount) -> Value {
    json!({ "used": count.used, "available": count.available })
}

/// A table for a form: each value is the text that a person would type.
fn as_written(item: &Item) -> Value {
    match (item.as_table_like(), item.as_value()) {
        (Some(table), _) => (table.iter().map(|(key, it)| (key, as_written(it)))).collect(),
        (_, Some(toml_edit::Value::String(text))) => text.value().as_str().into(),
        (_, Some(toml_edit::Value::Integer(number))) => number.value().to_string().into(),
        (_, Some(value)) => value.clone().decorated("", "").to_string().into(),
        _ => Value::Null,
    }
}

/// `links` in any of its spellings.
fn link_items(links: Option<&Item>) -> Vec<&Item> {
    match links {
        Some(one) if one.is_table_like() => vec![one],
        Some(list) => (0..).map_while(|at: usize| list.get(at)).collect(),
        None => Vec::new(),
    }
}

/// One row for each target.
fn links(plant: &Plant, build: Option<&Build>, written: Option<&Item>) -> Value {
    let mut resolved = build.iter().flat_map(|it| &it.links);
    let (items, types, mut rows) = (link_items(written), plant.link_types(), Vec::new());
    for (position, link) in plant.links.iter().enumerate() {
        for (target, to) in link.to.iter().enumerate() {
            let mut row = json!({ "link": position, "target": target, "targets": link.to.len() });
            (row["from"], row["to"]) = (end(plant, &link.from), end(plant, to));
            row["type"] = types[position].map(|it| it.to_string()).into();
            row["written"] = items.get(position).map_or(json!({}), |it| as_written(it));
            if let (Some(build), Some(resolved)) = (build, resolved.next()) {
                add_route(&mut row, build, resolved);
            }
            rows.push(row);
        }
    }
    rows.into()
}

fn add_route(row: &mut Value, build: &Build, link: &ResolvedLink) {
    row["latency"] = show_bound(link.latency.bound()).into();
    row["holds"] = (link.on_loss == fieldspan_gateway::OnLoss::Hold).into();
    row["via"] = (link.gateways().into_iter())
        .map(|it| build.gateways[it].name.as_str())
        .collect();
    row["stages"] = (link.latency.stages.iter())
        .map(|it| {
            let network = build.networks[it.network].name.clone();
            vec![network, it.frame.to_string(), show_bound(it.bound())]
        })
        .collect();
}

fn end(plant: &Plant, end: &End) -> Value {
    point(plant, end.device, Some(&end.point))
}

/// `[owner, key, label]`, where `owner.key` is what the plant file says. A new signal has no key.
fn point(plant: &Plant, device: usize, point: Option<&Point>) -> Value {
    let label = point.and_then(|point| match point {
        Point::Entry(address) => plant.devices[device].file.as_ref()?.full_name(*address),
        _ => None,
    });
    let key = point.map(|it| key(plant, device, it));
    Value::Array(vec![
        plant.owner_name(device).into(),
        key.into(),
        label.into(),
    ])
}

fn key(plant: &Plant, device: usize, point: &Point) -> String {
    let mut name = plant.point_name(device, point);
    name.split_off(plant.owner_name(device).len() + 1)
}

/// Each is a point, then its type, and whether a link starts there.
fn offers(plant: &Plant, offers: &[Offer]) -> Value {
    let sources = plant.links.iter().map(|it| &it.from);
    let used: HashSet<_> = sources.map(|it| (it.device, Some(&it.point))).collect();
    let rows = offers.iter().map(|offer| {
        let mut row = point(plant, offer.device, offer.point.as_ref());
        if let Value::Array(row) = &mut row {
            row.push(offer.data_type.map(|it| it.to_string()).into());
            row.push(used.contains(&(offer.device, offer.point.as_ref())).into());
        }
        row
    });
    rows.collect()
}

/// The targets that suit one of the sources.
pub fn targets(plant: &Plant, owner: &str, wanted: Option<&str>) -> Result<Value> {
    let source = plant.sources().into_iter().find(|it| {
        plant.owner_name(it.device) == owner
            && (it.point.as_ref().map(|point| key(plant, it.device, point))).as_deref() == wanted
    });
    let source = source.ok_or_else(|| miette!("no link can start there"))?;
    Ok(offers(plant, &plant.targets(Some(&source))))
}

/// Finds the network, gateway, device or link that a place in the text belongs to.
struct Places {
    /// Where each starts, in rising order, and its path.
    starts: Vec<(usize, Value)>,
    line_ends: Vec<usize>,
}

impl Places {
    fn of(document: &Document<&String>, text: &str) -> Self {
        let mut starts = Vec::new();
        for kind in ["networks", "gateways", "devices"] {
            let table: Option<&dyn TableLike> = document.get(kind).and_then(Item::as_table_like);
            for (name, _) in table.iter().flat_map(|it| it.iter()) {
                let span = table.and_then(|it| it.key(name)?.span());
                starts.extend(span.map(|it| (it.start, json!([kind, name]))));
            }
        }
        for (position, link) in link_items(document.get("links")).iter().enumerate() {
            starts.extend(link.span().map(|it| (it.start, json!(["links", position]))));
        }
        starts.sort_by_key(|it| it.0);
        let line_ends = text.match_indices('\n').map(|it| it.0).chain([text.len()]);
        Self {
            starts,
            line_ends: line_ends.collect(),
        }
    }

    fn at(&self, offset: usize) -> Value {
        let after = self.starts.partition_point(|it| it.0 <= offset);
        (self.starts[..after].last()).map_or(Value::Null, |it| it.1.clone())
    }

    fn in_line(&self, line: usize) -> Value {
        let end = self.line_ends.get(line.saturating_sub(1));
        end.map_or(Value::Null, |&it| self.at(it))
    }
}
