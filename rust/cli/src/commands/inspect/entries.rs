//! A dictionary's entries as a table and as JSON.

use fieldspan_od::table::Shape;
use fieldspan_od::{DataType, Mappable};
use fieldspan_plant::device::{DeviceFile, Entry, Value};
use serde_json::{Value as Json, json};

use crate::table::table;

/// A domain can be thousands of characters long. The JSON has it whole.
const LONGEST_VALUE: usize = 24;

pub fn text(file: &DeviceFile) -> String {
    let mut rows = Vec::new();
    for object in file.objects.values() {
        let is_variable = object.shape == Shape::Variable;
        if !is_variable {
            let mut row: [String; 7] = Default::default();
            row[0] = format!("{:04X}", object.index);
            row[1] = if object.shape == Shape::Array {
                "array"
            } else {
                "record"
            }
            .to_owned();
            row[6] = object.name.clone();
            rows.push(row);
        }
        rows.extend(object.entries.values().map(|entry| {
            [
                entry.address.to_string(),
                entry.data_type.to_string(),
                entry.access.name().to_owned(),
                pdo(entry).unwrap_or_default().to_owned(),
                cell(entry.default.as_ref(), entry.data_type),
                cell(entry.configured.as_ref(), entry.data_type),
                format!("{}{}", if is_variable { "" } else { "  " }, entry.name),
            ]
        }));
    }
    table(
        ["Entry", "Type", "Access", "PDO", "Default", "Value", "Name"],
        &rows,
    )
}

pub fn json(file: &DeviceFile) -> Vec<Json> {
    let describe = |entry: &Entry| {
        let value = |value: &Option<Value>| {
            value
                .as_ref()
                .map(|value| json_value(value, entry.data_type))
        };
        json!({
            "index": entry.address.index,
            "subindex": entry.address.sub,
            "name": entry.name,
            "data_type": entry.data_type.0,
            "access": entry.access.name(),
            "object": file.objects[&entry.address.index].name,
            "bits": entry.data_type.bits(),
            "pdo": pdo(entry),
            "low": value(&entry.low),
            "high": value(&entry.high),
            "default": value(&entry.default),
            "value": value(&entry.configured),
        })
    };
    file.entries().map(describe).collect()
}

fn pdo(entry: &Entry) -> Option<&'static str> {
    match entry.mappable {
        Mappable::No => None,
        Mappable::Receive => Some("rx"),
        Mappable::Transmit => Some("tx"),
        Mappable::Both => Some("rx/tx"),
    }
}

fn cell(value: Option<&Value>, data_type: DataType) -> String {
    let text = match value {
        None => String::new(),
        Some(Value::Unreadable(_)) => "(unreadable)".to_owned(),
        Some(value) => value.spell(data_type),
    };
    if text.chars().count() <= LONGEST_VALUE {
        return text;
    }
    text.chars()
        .take(LONGEST_VALUE - 3)
        .chain("...".chars())
        .collect()
}

fn json_value(value: &Value, data_type: DataType) -> Json {
    let spelt = value.spell(data_type);
    match *value {
        Value::Number(_) if data_type.is_real() => {
            spelt.parse::<f64>().map_or(json!(spelt), Json::from)
        }
        Value::Number(raw) if data_type.is_signed() => data_type.sign_extend(raw).into(),
        Value::Number(raw) => raw.into(),
        Value::NodePlus(_) | Value::Bytes(_) => spelt.into(),
        Value::Unreadable(_) => json!({ "unreadable": spelt }),
    }
}
