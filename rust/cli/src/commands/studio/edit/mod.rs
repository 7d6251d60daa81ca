//! Edits of the plant file's text that keep its comments and its order.
//!
//! They know TOML, and leave it to the plant's reader to say what is wrong with the result.

mod order;
mod rename;
#[cfg(test)]
mod tests;

use miette::{Result, bail, miette};
use serde_json::Value as Json;
use toml_edit::visit_mut::{self, VisitMut};
use toml_edit::{ArrayOfTables, DocumentMut, InlineTable, Item, Table, TableLike, Value};

use super::text;

/// `path` is a list of keys, and of positions in `links`. The edits are
/// - `set` with `path`, and `text` for a string or `literal` for what may be a number,
/// - `add` with `path`, for a new table,
/// - `rename` with the `path` of a device or gateway, and `text`,
/// - `remove` with `path`, which may end at a position in `to`, and
/// - `link` with `from`, `to` and perhaps `type`.
pub fn apply(plant: &str, edits: &[Json]) -> Result<String> {
    let mut document: DocumentMut =
        (plant.parse()).map_err(|_| miette!("the plant file is not TOML: mend its text first"))?;
    let mut printed = document.to_string();
    if printed == plant {
        edits.iter().try_for_each(|it| make(&mut document, it))?;
        return Ok(document.to_string());
    }
    let mut text = plant.to_owned();
    for edit in edits {
        make(&mut document, edit)?;
        let before = std::mem::replace(&mut printed, document.to_string());
        text = order::restore(&text, &before, &printed).unwrap_or_else(|| printed.clone());
    }
    Ok(text)
}

fn make(document: &mut DocumentMut, edit: &Json) -> Result<()> {
    let path = edit["path"].as_array().map_or(&[][..], Vec::as_slice);
    match (text(edit, "op")?, path) {
        ("set", [parents @ .., Json::String(key)]) => {
            set(table_at(document, parents)?, key, value_of(edit)?);
            Ok(())
        }
        ("add", [parents @ .., Json::String(key)]) => {
            if table_at(document, parents)?.table.contains_key(key) {
                bail!("the name `{key}` is already in use");
            }
            table_at(document, path).map(drop)
        }
        ("rename", [Json::String(kind), Json::String(old)]) => {
            rename::rename(document, kind, old, text(edit, "text")?)
        }
        ("remove", [parents @ .., last]) => remove(document, parents, last),
        ("link", _) => link(document, edit),
        (op, _) => bail!("there is no such edit as `{op}`"),
    }
}

fn value_of(edit: &Json) -> Result<Value> {
    let Some(literal) = edit["literal"].as_str().map(str::trim) else {
        return text(edit, "text").map(Value::from);
    };
    Ok(match literal.parse::<Value>() {
        Ok(value) if value.is_integer() || value.is_float() || value.is_bool() => value,
        _ => literal.into(),
    })
}

fn missing() -> miette::Report {
    miette!("the plant file has no such place")
}

fn position(step: &Json) -> Result<usize> {
    step.as_u64().map(|it| it as usize).ok_or_else(missing)
}

/// Makes the tables that are missing, in the style of the examples.
fn item_at<'a>(document: &'a mut DocumentMut, path: &[Json]) -> Result<&'a mut Item> {
    let mut item = document.as_item_mut();
    for (depth, step) in path.iter().enumerate() {
        let Json::String(key) = step else {
            let at = position(step)?;
            // One link may be written as a plain table.
            if !(at == 0 && item.is_table_like()) {
                item = item.get_mut(at).ok_or_else(missing)?;
            }
            continue;
        };
        let is_inline = !item.is_table();
        let table = item.as_table_like_mut().ok_or_else(missing)?;
        if !table.contains_key(key) {
            let mut new = Table::new();
            new.set_implicit(depth == 0);
            new.set_dotted(depth == 2);
            let new = match is_inline || depth > 1 && key != "ports" {
                true => Item::Value(InlineTable::new().into()),
                false => Item::Table(new),
            };
            insert(table, key, new, is_inline);
        }
        item = table.get_mut(key).ok_or_else(missing)?;
    }
    Ok(item)
}

struct Place<'a> {
    table: &'a mut dyn TableLike,
    is_inline: bool,
}

fn table_at<'a>(document: &'a mut DocumentMut, path: &[Json]) -> Result<Place<'a>> {
    let item = item_at(document, path)?;
    Ok(Place {
        is_inline: !item.is_table(),
        table: item.as_table_like_mut().ok_or_else(missing)?,
    })
}

fn insert(table: &mut dyn TableLike, key: &str, item: Item, is_inline: bool) {
    // The space before the closing brace would end up before a comma.
    if let Some((_, Item::Value(last))) = table.iter_mut().last().filter(|_| is_inline)
        && last.decor().suffix().and_then(|it| it.as_str()) == Some(" ")
    {
        last.decor_mut().set_suffix("");
    }
    table.insert(key, item);
}

fn set(place: Place, key: &str, mut value: Value) {
    match place.table.get_mut(key) {
        Some(Item::Value(old)) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        _ => insert(place.table, key, Item::Value(value), place.is_inline),
    }
}

/// Adds a link at the end, so that the signals before it keep their places.
fn link(document: &mut DocumentMut, edit: &Json) -> Result<()> {
    let mut table = Table::new();
    table["from"] = text(edit, "from")?.into();
    table["to"] = text(edit, "to")?.into();
    if let Some(data_type) = edit["type"].as_str() {
        table["type"] = data_type.into();
    }
    let links = document.entry("links").or_insert(Item::None);
    match std::mem::take(links) {
        Item::Value(Value::Array(mut list)) => {
            list.push(table.into_inline_table());
            *links = list.into();
        }
        other => {
            let mut list = other
                .into_array_of_tables()
                .unwrap_or_else(|other| other.into_table().into_iter().collect::<ArrayOfTables>());
            list.push(table);
            *links = list.into();
        }
    }
    Ok(())
}

fn remove(document: &mut DocumentMut, parents: &[Json], last: &Json) -> Result<()> {
    let parent = item_at(document, parents)?;
    let removed = match (last, &mut *parent) {
        (Json::String(key), parent) => {
            let table = parent.as_table_like_mut().ok_or_else(missing)?;
            remove_key(table, key)
        }
        (_, Item::ArrayOfTables(list)) => {
            let table = list.get(position(last)?).cloned().ok_or_else(missing)?;
            list.remove(position(last)?);
            Some(Item::Table(table))
        }
        (_, Item::Value(Value::Array(list))) if position(last)? < list.len() => {
            let removed = list.remove(position(last)?);
            if let Some(next) = list.get_mut(position(last)?)
                && let Some(before) = removed.decor().prefix()
                && !has_comment(next.decor().prefix())
            {
                next.decor_mut().set_prefix(before.clone());
            }
            None
        }
        (_, one) if one.is_table_like() && position(last)? == 0 => Some(std::mem::take(one)),
        _ => return Err(missing()),
    };
    if let Some(inline) = parent.as_inline_table_mut() {
        if let Some((_, value)) = inline.iter_mut().last()
            && value.decor().suffix().and_then(|it| it.as_str()) == Some("")
        {
            value.decor_mut().set_suffix(" ");
        }
        // No `set = {}` is left behind.
        if let (true, [outer @ .., key]) = (inline.is_empty(), parents) {
            return remove(document, outer, key);
        }
    }
    if let Some(Item::Table(table)) = removed {
        keep_heading(document, &table);
    }
    Ok(())
}

/// The comment lines above the key pass to the next one.
fn remove_key(table: &mut dyn TableLike, key: &str) -> Option<Item> {
    let above = |table: &dyn TableLike, key: &str| table.key(key)?.leaf_decor().prefix().cloned();
    let next = table.iter().skip_while(|it| it.0 != key).nth(1);
    let next = next.filter(|it| it.1.is_value()).map(|it| it.0.to_owned());
    if let (Some(comment), Some(next)) = (above(table, key), next)
        && has_comment(Some(&comment))
    {
        let both = [Some(comment), above(table, &next)];
        let both: String = both.iter().flatten().flat_map(|it| it.as_str()).collect();
        table.key_mut(&next)?.leaf_decor_mut().set_prefix(both);
    }
    table.remove(key)
}

fn has_comment(decor: Option<&toml_edit::RawString>) -> bool {
    (decor.and_then(|it| it.as_str())).is_some_and(|it| it.contains('#'))
}

/// The comment lines above a removed table may head a whole section, so they stay in their place.
fn keep_heading(document: &mut DocumentMut, removed: &Table) {
    struct Tables<F>(F);
    impl<F: FnMut(&mut Table)> VisitMut for Tables<F> {
        fn visit_table_mut(&mut self, table: &mut Table) {
            self.0(table);
            visit_mut::visit_table_mut(self, table);
        }
    }
    let above = removed.decor().prefix().filter(|it| has_comment(Some(it)));
    let Some(heading) = above.and_then(|it| it.as_str()) else {
        return;
    };
    let mut later = Vec::new();
    Tables(|it: &mut Table| {
        later.extend(it.position().filter(|&it| Some(it) > removed.position()))
    })
    .visit_document_mut(document);
    let Some(next) = later.into_iter().min() else {
        let trailing = document.trailing().as_str().unwrap_or_default();
        return document.set_trailing(format!("{heading}{trailing}"));
    };
    Tables(|table: &mut Table| {
        if table.position() == Some(next) {
            let own = table.decor().prefix().and_then(|it| it.as_str());
            let both = format!("{heading}{}", own.unwrap_or("\n"));
            table.decor_mut().set_prefix(both);
        }
    })
    .visit_document_mut(document);
}
