//! Renaming a device or a gateway, also in its links.

use miette::{Result, bail};
use toml_edit::visit_mut::{self, VisitMut};
use toml_edit::{DocumentMut, Item, Key, KeyMut, Value};

use super::missing;

pub fn rename(document: &mut DocumentMut, kind: &str, old: &str, new: &str) -> Result<()> {
    let table = document.get_mut(kind).and_then(Item::as_table_like_mut);
    let table = table
        .filter(|it| it.contains_key(old))
        .ok_or_else(missing)?;
    if table.contains_key(new) {
        bail!("the name `{new}` is already in use");
    }
    // toml_edit cannot rename a key, so all are removed and inserted again, in order.
    let keys: Vec<Key> = table
        .iter()
        .filter_map(|it| table.key(it.0).cloned())
        .collect();
    for mut key in keys {
        let item = table.remove(&key).ok_or_else(missing)?;
        if key == old {
            key = (Key::new(new).with_leaf_decor(key.leaf_decor().clone()))
                .with_dotted_decor(key.dotted_decor().clone());
        }
        table.entry_format(&key).or_insert(item);
    }
    if let Some(links) = document.get_mut("links") {
        Ends { old, new }.visit_item_mut(links);
    }
    Ok(())
}

struct Ends<'a> {
    old: &'a str,
    new: &'a str,
}

impl VisitMut for Ends<'_> {
    fn visit_table_like_kv_mut(&mut self, key: KeyMut<'_>, item: &mut Item) {
        if ["from", "to"].contains(&key.get()) {
            self.visit_item_mut(item);
        }
    }

    fn visit_value_mut(&mut self, value: &mut Value) {
        match value.as_str().and_then(|it| it.split_once('.')) {
            Some((owner, point)) if owner.trim() == self.old => {
                let mut renamed = Value::from(format!("{}.{point}", self.new));
                *renamed.decor_mut() = value.decor().clone();
                *value = renamed;
            }
            _ => visit_mut::visit_value_mut(self, value),
        }
    }
}
