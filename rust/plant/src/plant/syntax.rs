//! TOML values that know their place in the file, and what they can be read as.

use std::fmt::Display;
use std::ops::RangeInclusive;

use fieldspan_od::Duration;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::Literal;
use crate::diagnostic::{Problem, Result, Span};

/// A key and its value.
#[derive(Clone)]
pub(super) struct Item<'a> {
    pub key: &'a str,
    pub key_span: Span,
    pub span: Span,
    value: &'a DeValue<'a>,
}

#[derive(Default)]
pub(super) struct Table<'a> {
    /// In the order of the file.
    pub items: Vec<Item<'a>>,
    pub span: Span,
}

pub(super) fn parse(text: &str) -> Result<DeTable<'_>> {
    DeTable::parse(text)
        .map(Spanned::into_inner)
        .map_err(|error| {
            let span = error.span().unwrap_or(0..0);
            let problem = Problem::at(&span, format!("this is not TOML: {}", error.message()));
            let line = text[..span.start].rsplit('\n').next().unwrap_or("");
            if line.contains('\u{a0}') || text[span.start..].starts_with('\u{a0}') {
                problem.help("the line has a no-break space: retype its spaces")
            } else if line.contains('\\') {
                problem.help("text with a backslash goes in 'single quotes'")
            } else if line.trim_start().is_empty() || !line.contains('=') {
                problem
            } else {
                problem.help("text, times and addresses go in straight quotes, such as \"100ms\"")
            }
        })
}

impl<'a> Table<'a> {
    pub fn new(table: &'a DeTable<'a>, span: Span) -> Self {
        let item = |(key, value): (&'a Spanned<std::borrow::Cow<'a, str>>, &'a Spanned<_>)| Item {
            key: key.get_ref(),
            key_span: key.span(),
            span: value.span(),
            value: value.get_ref(),
        };
        let mut items: Vec<Item<'a>> = table.iter().map(item).collect();
        items.sort_by_key(|item| item.key_span.start);
        Self { items, span }
    }
}

impl<'a> Item<'a> {
    pub fn problem(&self, message: impl Into<String>) -> Problem {
        Problem::at(&self.span, message)
    }

    fn must_be(&self, what: impl Display) -> Problem {
        self.problem(format!("`{}` must be {what}", self.key))
    }

    pub fn table(&self) -> Result<Table<'a>> {
        let table = self.value.as_table().ok_or_else(|| self.must_be("a table"));
        Ok(Table::new(table?, self.span.clone()))
    }

    /// The elements of a list; any other value counts as a list of one.
    pub fn list(&self) -> Vec<Self> {
        let element = |value: &'a Spanned<DeValue<'a>>| Self {
            span: value.span(),
            value: value.get_ref(),
            ..self.clone()
        };
        match self.value.as_array() {
            Some(array) => array.iter().map(element).collect(),
            None => vec![self.clone()],
        }
    }

    pub fn text(&self) -> Result<&'a str> {
        let text = self.value.as_str();
        text.ok_or_else(|| self.must_be("text in quotes"))
    }

    pub fn boolean(&self) -> Result<bool> {
        let value = self.value.as_bool();
        value.ok_or_else(|| self.must_be("true or false"))
    }

    pub fn integer<T: TryFrom<i128> + PartialOrd + Display>(
        &self,
        range: RangeInclusive<T>,
    ) -> Result<T> {
        let value = match self.literal() {
            Ok(Literal::Integer(value)) => T::try_from(value).ok(),
            _ => None,
        };
        let (low, high) = (range.start(), range.end());
        value
            .filter(|value| range.contains(value))
            .ok_or_else(|| self.must_be(format!("a whole number from {low} to {high}")))
    }

    pub fn literal(&self) -> Result<Literal> {
        match self.value {
            DeValue::Integer(it) => i128::from_str_radix(it.as_str(), it.radix())
                .ok()
                .map(Literal::Integer),
            DeValue::Float(it) => it.as_str().parse().ok().map(Literal::Real),
            DeValue::Boolean(it) => Some(Literal::Boolean(*it)),
            DeValue::String(it) => Some(Literal::Text(it.to_string())),
            _ => None,
        }
        .ok_or_else(|| self.must_be("a number, true, false or text"))
    }

    /// One of some words, in any letter case.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let text = self.text()?.trim();
        let mut words = choices.iter();
        match words.find(|(word, _)| word.eq_ignore_ascii_case(text)) {
            Some(&(_, value)) => Ok(value),
            None => Err(self
                .problem(format!("`{}` cannot be \"{text}\"", self.key))
                .suggest(text, choices.iter().map(|(word, _)| *word))),
        }
    }

    pub fn is_table(&self) -> bool {
        self.value.as_table().is_some()
    }

    /// A time in whole milliseconds.
    pub fn millis<T: TryFrom<u64> + Into<u64> + Copy>(
        &self,
        range: RangeInclusive<T>,
    ) -> Result<T> {
        let [low, high] = [range.start(), range.end()].map(|&it| 1000 * it.into());
        let micros = self.duration(low..=high)?.as_micros();
        let millis = T::try_from(micros / 1000)
            .ok()
            .filter(|_| micros.is_multiple_of(1000));
        millis.ok_or_else(|| self.must_be("a whole number of milliseconds"))
    }

    /// A time within a range of microseconds.
    pub fn duration(&self, range: RangeInclusive<u64>) -> Result<Duration> {
        let micros = self.value.as_str().and_then(parse_micros);
        let micros = micros.ok_or_else(|| {
            self.must_be("a time with its unit, such as \"100ms\", \"500us\" or \"1.5s\"")
        })?;
        if !range.contains(&micros) {
            let [low, high] = [range.start(), range.end()].map(|&micros| micros as f64 / 1e3);
            return Err(self.must_be(format!("from {low} ms to {high} ms")));
        }
        Ok(Duration::from_micros(micros))
    }
}

/// Reads a time with its unit, such as `100ms`, `500us` or `1.5s`.
pub fn parse_micros(text: &str) -> Option<u64> {
    let text = text.trim().to_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic)?);
    let decimals = match unit {
        "us" | "\u{b5}s" | "\u{3bc}s" => 0,
        "ms" => 3,
        "s" => 6,
        _ => return None,
    };
    let number = number.trim_end();
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let fraction = fraction.trim_end_matches('0');
    (!whole.is_empty() && fraction.len() <= decimals).then_some(())?;
    format!("{whole}{fraction:0<decimals$}").parse().ok()
}

#[cfg(test)]
mod tests {
    use super::parse_micros;

    #[test]
    fn times_are_read_exactly_or_not_at_all() {
        for (text, micros) in [
            ("100ms", Some(100_000)),
            (" 100 MS ", Some(100_000)),
            ("1.5s", Some(1_500_000)),
            ("0.25ms", Some(250)),
            ("400µs", Some(400)),
            ("0.5us", None),
            ("100", None),
            ("ms", None),
            ("-1ms", None),
            ("1,5s", None),
            ("99999999999999999999s", None),
        ] {
            assert_eq!(parse_micros(text), micros, "{text}");
        }
    }
}
