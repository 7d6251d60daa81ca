//! The keys of a table, stated once for the reader and the JSON Schema. See [`keys!`].

use std::ops::Deref;

use serde_json::{Value, json};

use super::kinds::Kind;
use super::syntax::{Item, Table};
use crate::diagnostic::{Problem, Result, Span};

/// Declares a struct with one [`Key`] for each line `name: type = kind, "meaning";`. A line
/// `..field: OtherKeys;` adds keys that lie in the same table.
///
/// A value is checked only when the reader asks for it, so that it can first refuse a key that
/// does not belong there.
macro_rules! keys {
    ($($(#[$doc:meta])* struct $name:ident {
        $($key:ident: $value:ty = $kind:expr, $meaning:literal;)*
        $(..$group:ident: $keys:ident;)*
    })*) => {$(
        $(#[$doc])*
        pub(super) struct $name<'a> {
            $(#[doc = $meaning] pub $key: $crate::plant::keys::Key<'a, $value>,)*
            $(pub $group: $keys<'a>,)*
        }

        impl<'a> $crate::plant::keys::Keys<'a> for $name<'a> {
            fn find(table: &$crate::plant::syntax::Table<'a>) -> Self {
                Self {
                    $($key: {
                        use {std::sync::LazyLock, $crate::plant::{keys::Key, kinds::*}};
                        static KIND: LazyLock<Kind<$value>> = LazyLock::new(|| $kind.meaning($meaning));
                        Key::new(stringify!($key), &KIND, table)
                    },)*
                    $($group: $keys::find(table),)*
                }
            }

            fn all(&self) -> Vec<&$crate::plant::keys::AnyKey<'a>> {
                [vec![$(&*self.$key),*], $(self.$group.all()),*].concat()
            }
        }
    )*};
}
pub(super) use keys;

/// The keys of one table, each with what the file says for it.
pub(super) trait Keys<'a>: Sized {
    /// Ignores the table's other keys.
    fn find(table: &Table<'a>) -> Self;

    fn all(&self) -> Vec<&AnyKey<'a>>;

    /// Refuses the table's other keys.
    fn of(table: &Table<'a>) -> Result<Self> {
        let keys = Self::find(table);
        let names: Vec<_> = keys.all().iter().map(|it| it.name).collect();
        if let Some(item) = table.items.iter().find(|it| !names.contains(&it.key)) {
            let problem = Problem::at(&item.key_span, format!("unknown key `{}`", item.key));
            return Err(problem.suggest(item.key, names));
        }
        Ok(keys)
    }

    fn read(item: &Item<'a>) -> Result<Self> {
        Self::of(&item.table()?)
    }

    fn schema() -> Value {
        let mut schema = json!({ "type": "object", "additionalProperties": false });
        let keys = Self::find(&Table::default());
        let required = keys.all().into_iter().filter(|it| it.is_required);
        schema["required"] = required.map(|it| it.name).collect();
        for key in keys.all() {
            schema["properties"][key.name] = key.schema.clone();
        }
        schema
    }
}

/// The part of a [`Key`] that does not depend on the type of its value.
pub(super) struct AnyKey<'a> {
    pub name: &'static str,
    pub item: Option<Item<'a>>,
    schema: &'static Value,
    is_required: bool,
    table: Span,
}

pub(super) struct Key<'a, T: 'static>(AnyKey<'a>, &'static Kind<T>);

impl<'a, T> Deref for Key<'a, T> {
    type Target = AnyKey<'a>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<'a, T> Key<'a, T> {
    pub fn new(field: &'static str, kind: &'static Kind<T>, table: &Table<'a>) -> Self {
        let name = field.trim_start_matches("r#");
        let key = AnyKey {
            name,
            item: table.items.iter().find(|it| it.key == name).cloned(),
            schema: &kind.schema,
            is_required: kind.is_required,
            table: table.span.clone(),
        };
        Self(key, kind)
    }

    pub fn get(&self) -> Result<Option<T>> {
        self.with(|it| self.1.read(it))
    }

    pub fn or(&self, default: T) -> Result<T> {
        Ok(self.get()?.unwrap_or(default))
    }

    pub fn spanned(&self) -> Result<Option<(T, Span)>> {
        self.with(|it| Ok((self.1.read(it)?, it.span.clone())))
    }

    /// For a value that takes more than its kind to read, such as the rest of the plant.
    pub fn with<U>(&self, read: impl FnOnce(&Item<'a>) -> Result<U>) -> Result<Option<U>> {
        if self.is_required {
            self.require_item()?;
        }
        self.item.as_ref().map(read).transpose()
    }

    pub fn require(&self) -> Result<T> {
        self.1.read(self.require_item()?)
    }

    pub fn require_item(&self) -> Result<&Item<'a>> {
        let (name, example) = (self.name, self.1.example);
        self.item.as_ref().ok_or_else(|| {
            Problem::at(&self.table, format!("the key `{name}` is missing"))
                .help(format!("add it, such as `{name} = {example}`"))
        })
    }

    /// The elements of its list; none if it is absent.
    pub fn list(&self) -> Vec<Item<'a>> {
        self.item.as_ref().map_or_else(Vec::new, Item::list)
    }

    /// The items of its table; none if it is absent.
    pub fn children(&self) -> Result<Vec<Item<'a>>> {
        let table = self.item.as_ref().map(Item::table).transpose()?;
        Ok(table.unwrap_or_default().items)
    }

    pub fn forbid(&self, reason: &str) -> Result<()> {
        forbid(&[self], reason)
    }
}

pub(super) fn first_stated<'k, 'a>(keys: &[&'k AnyKey<'a>]) -> Option<&'k Item<'a>> {
    keys.iter().find_map(|it| it.item.as_ref())
}

/// Refuses keys that make no sense here.
pub(super) fn forbid(keys: &[&AnyKey], reason: &str) -> Result<()> {
    first_stated(keys).map_or(Ok(()), |item| {
        Err(Problem::at(&item.key_span, format!("`{}` {reason}", item.key)).help("remove it"))
    })
}
