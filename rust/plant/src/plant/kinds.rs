//! The kinds of value that a key can take. Each makes a reader and a JSON Schema from one range or
//! one list of words.

use std::fmt::Display;
use std::ops::RangeInclusive;

use fieldspan_od::Duration;
use serde_json::{Value, json};

use super::Literal;
use super::syntax::Item;
use crate::diagnostic::Result;

type Read<T> = dyn Fn(&Item) -> Result<T> + Send + Sync;

pub(super) struct Kind<T> {
    pub schema: Value,
    pub is_required: bool,
    /// A value to suggest if the key is missing.
    pub example: &'static str,
    read: Box<Read<T>>,
}

impl<T: 'static> Kind<T> {
    pub fn new(schema: Value, read: impl Fn(&Item) -> Result<T> + Send + Sync + 'static) -> Self {
        Self {
            schema,
            is_required: false,
            example: "",
            read: Box::new(read),
        }
    }

    pub fn read(&self, item: &Item) -> Result<T> {
        (self.read)(item)
    }

    pub fn meaning(mut self, meaning: &str) -> Self {
        self.schema["description"] = meaning.into();
        self
    }

    pub fn required(mut self, example: &'static str) -> Self {
        self.is_required = true;
        self.such_as(example)
    }

    /// For a key that only some values of other keys require.
    pub fn such_as(self, example: &'static str) -> Self {
        Self { example, ..self }
    }

    /// A value of neither kind gets the error of this one, with `help`.
    pub fn or(self, other: Self, help: &'static str) -> Self {
        Self::new(either(&self.schema, &other.schema), move |it| {
            let value = other.read(it).or_else(|_| self.read(it));
            value.map_err(|problem| problem.help(help))
        })
    }
}

pub(super) fn flag() -> Kind<bool> {
    Kind::new(json!({ "type": "boolean" }), |it| it.boolean())
}

pub(super) fn text() -> Kind<String> {
    Kind::new(json!({ "type": "string" }), |it| Ok(it.text()?.into()))
}

pub(super) fn literal() -> Kind<Literal> {
    let schema = json!({ "type": ["number", "boolean", "string"] });
    Kind::new(schema, |it| it.literal())
}

pub(super) fn whole<T>(range: RangeInclusive<T>) -> Kind<T>
where
    T: TryFrom<i128> + Into<u64> + PartialOrd + Display + Copy + Send + Sync + 'static,
{
    let [least, most]: [u64; 2] = [range.start(), range.end()].map(|&it| it.into());
    let schema = json!({ "type": "integer", "minimum": least, "maximum": most });
    Kind::new(schema, move |it| it.integer(range.clone()))
}

fn time_schema() -> Value {
    json!({ "type": "string", "pattern": r"^\s*[0-9]+(\.[0-9]*)?\s*[uUµμmM]?[sS]\s*$" })
}

pub(super) fn micros(range: RangeInclusive<u64>) -> Kind<Duration> {
    Kind::new(time_schema(), move |it| it.duration(range.clone()))
}

pub(super) fn millis<T>(range: RangeInclusive<T>) -> Kind<T>
where
    T: TryFrom<u64> + Into<u64> + Copy + Send + Sync + 'static,
{
    Kind::new(time_schema(), move |it| it.millis(range.clone()))
}

/// Editors offer the words, and accept them in any letter case.
pub(super) fn word<T: Copy + Send + Sync + 'static>(choices: &[(&'static str, T)]) -> Kind<T> {
    let letter = |it: char| match it.is_alphabetic() {
        true => format!("[{it}{}]", it.to_ascii_uppercase()),
        false => it.to_string(),
    };
    let words: Vec<&str> = choices.iter().map(|it| it.0).collect();
    let patterns = words.iter().map(|it| it.chars().map(letter).collect());
    let pattern = format!(r"^\s*({})\s*$", patterns.collect::<Vec<String>>().join("|"));
    let any_case = json!({ "type": "string", "pattern": pattern });
    let (schema, choices) = (
        either(&json!({ "enum": words }), &any_case),
        choices.to_vec(),
    );
    Kind::new(schema, move |it| it.choice(&choices))
}

pub(super) fn list<T: 'static>(each: Kind<T>) -> Kind<Vec<T>> {
    Kind::new(one_or_more(&each.schema), move |item| {
        item.list().iter().map(|it| each.read(it)).collect()
    })
}

/// Tables that the reader opens itself, with the keys that the schema is made from.
pub(super) struct Nested;

pub(super) fn nested(schema: Value) -> Kind<Nested> {
    Kind::new(schema, |_| Ok(Nested))
}

pub(super) fn by_name(each: Value) -> Kind<Nested> {
    nested(json!({ "type": "object", "additionalProperties": each }))
}

pub(super) fn either(one: &Value, other: &Value) -> Value {
    json!({ "anyOf": [one, other] })
}

pub(super) fn one_or_more(each: &Value) -> Value {
    either(each, &json!({ "type": "array", "items": each }))
}
