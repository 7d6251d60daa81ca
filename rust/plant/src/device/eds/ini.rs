//! Sections and keys, as Windows INI files have them.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry::{Occupied, Vacant};

use crate::device::diagnostic::{Report, quoted};
use crate::device::literal::{Stated, digits_in, hex};
use crate::device::{FileError, Keys};

/// What a section's name says about it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Heading {
    Object(u16),
    Entry(u16, u8),
    /// `[1016Name]` and its like: one key for each sub-index.
    List(u16, List),
    /// Any other, in lower case.
    Named(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum List {
    Name,
    Value,
    Denotation,
}

impl Heading {
    /// `None` for the name of an entry whose index or sub-index is out of range.
    pub fn parse(name: &str) -> Option<Self> {
        let name = name.replace(char::is_whitespace, "").to_ascii_lowercase();
        // CANfestival leaves out the leading zeros of its type definitions, such as [A0].
        let index = |text: &str| {
            hex(text).filter(|_| text.len() == 4 || text.contains(|c: char| c.is_ascii_digit()))
        };
        let starts_as_index = name
            .get(..4)
            .is_some_and(|start| digits_in(start, 10).is_some());
        if let Some((object, sub)) = name.split_once("sub")
            && (index(object).is_some() || starts_as_index)
        {
            return Some(Self::Entry(index(object)?, hex(sub)?));
        }
        let lists = [
            ("name", List::Name),
            ("value", List::Value),
            ("denotation", List::Denotation),
        ];
        let list = lists
            .into_iter()
            .find_map(|(suffix, list)| Some(Self::List(index(name.strip_suffix(suffix)?)?, list)));
        // CiA 306 spells it with one m.
        let named = || Self::Named(name.replace("commissioning", "comissioning"));
        Some(
            list.or(index(&name).map(Self::Object))
                .unwrap_or_else(named),
        )
    }
}

/// Reading a key takes it out, so what remains is what the model has no place for.
#[derive(Clone, Default)]
pub struct Section<'a> {
    pub name: &'a str,
    pub line: usize,
    keys: BTreeMap<String, Stated<'a>>,
}

impl<'a> Section<'a> {
    /// A key whose value is a number or a word, so that any comment character ends it.
    pub fn word(&mut self, key: &str) -> Option<Stated<'a>> {
        as_word(self.take(key)?)
    }

    /// A key whose value is free text, which only a `;` after a space ends.
    pub fn text(&mut self, key: &str) -> Option<Stated<'a>> {
        as_text(self.take(key)?)
    }

    pub fn string(&mut self, key: &str) -> String {
        self.text(key).map_or("", |stated| stated.text).to_owned()
    }

    pub fn number<T: TryFrom<i128>>(&mut self, key: &str, report: &mut Report) -> Option<T> {
        self.word(key)?.number(report)
    }

    pub fn flag(&mut self, key: &str, report: &mut Report) -> bool {
        self.word(key).is_some_and(|stated| stated.flag(report))
    }

    /// A key as it stands, with any comment.
    pub fn take(&mut self, key: &str) -> Option<Stated<'a>> {
        self.keys.remove(&key.to_ascii_lowercase())
    }

    /// The remaining keys in the order of the file.
    pub fn rest(&self) -> Vec<Stated<'a>> {
        let mut keys: Vec<_> = self.keys.values().copied().collect();
        keys.sort_by_key(|key| key.line);
        keys
    }

    pub fn other_keys(&self) -> Keys {
        self.rest()
            .into_iter()
            .map(|key| (key.name.to_owned(), key.text.to_owned()))
            .collect()
    }

    fn insert(&mut self, key: Stated<'a>, report: &mut Report) {
        if let Some(earlier) = self.keys.insert(key.name.to_ascii_lowercase(), key) {
            let relation = if earlier.text == key.text {
                "repeats".to_owned()
            } else {
                format!("replaces {} of", quoted(earlier.text))
            };
            key.warn(report, &format!("{relation} line {}", earlier.line));
        }
    }
}

pub fn as_word(stated: Stated) -> Option<Stated> {
    let end = [";", "#", "//"]
        .into_iter()
        .filter_map(|mark| stated.text.find(mark))
        .min();
    cut(stated, end)
}

pub fn as_text(stated: Stated) -> Option<Stated> {
    let mut marks = stated.text.match_indices(';').map(|(at, _)| at);
    cut(
        stated,
        marks.find(|&at| at == 0 || stated.text[..at].ends_with(char::is_whitespace)),
    )
}

/// Quotes around the whole value go, as on Windows. An empty value counts as an absent key.
fn cut(stated: Stated, end: Option<usize>) -> Option<Stated> {
    let text = stated.text[..end.unwrap_or(stated.text.len())].trim_end();
    let inner = text
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    let text = inner
        .filter(|inner| !inner.contains('"'))
        .map_or(text, str::trim);
    (!text.is_empty()).then_some(Stated { text, ..stated })
}

#[derive(Default)]
pub struct Sections<'a>(pub BTreeMap<Heading, Section<'a>>);

impl<'a> Sections<'a> {
    /// Repeated sections are merged, and of repeated keys the last counts.
    pub fn parse(text: &'a str, report: &mut Report) -> Result<Self, FileError> {
        let mut sections = BTreeMap::new();
        let mut current: Option<&mut Section> = None;
        for (line, content) in (1..).zip(text.lines()) {
            let content = content.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
            if content.is_empty() || content.starts_with([';', '#']) || content.starts_with("//") {
                continue;
            }
            if let Some(rest) = content.strip_prefix('[') {
                let (name, _) = rest
                    .split_once(']')
                    .ok_or_else(|| report.error(line, "the section's name has no closing `]`"))?;
                let name = name.trim();
                let heading = Heading::parse(name).ok_or_else(|| {
                    report.error(line, format!("{} names no entry: expected an index up to FFFF and a sub-index up to FF, in hex", quoted(name)))
                })?;
                current = Some(match sections.entry(heading) {
                    Vacant(place) => place.insert(Section {
                        name,
                        line,
                        ..Section::default()
                    }),
                    Occupied(place) => {
                        let first = place.get().line;
                        report.warn(
                            line,
                            format!(
                                "section {} repeats line {first}; the two are merged",
                                quoted(name)
                            ),
                        );
                        place.into_mut()
                    }
                });
                continue;
            }
            match (content.split_once('='), &mut current) {
                (Some((name, text)), Some(section)) if !name.is_empty() => {
                    section.insert(
                        Stated {
                            name: name.trim_end(),
                            text: text.trim_start(),
                            line,
                        },
                        report,
                    );
                }
                // Going on would give this section's keys to the one before it.
                (None, Some(_)) if content.ends_with(']') && !content.contains('[') => {
                    return Err(report.error(line, "the section's name has no opening `[`"));
                }
                _ => report.warn(
                    line,
                    format!("{} is no key of a section, and is ignored", quoted(content)),
                ),
            }
        }
        Ok(Self(sections))
    }

    pub fn named(&mut self, name: &str) -> Option<&mut Section<'a>> {
        self.0.get_mut(&Heading::Named(name.to_ascii_lowercase()))
    }

    pub fn take_named(&mut self, name: &str) -> Option<Section<'a>> {
        self.0.remove(&Heading::Named(name.to_ascii_lowercase()))
    }

    /// Takes out the sections whose headings `select` makes something of.
    pub fn take_all<T>(&mut self, select: impl Fn(&Heading) -> Option<T>) -> Vec<(T, Section<'a>)> {
        let mut taken = Vec::new();
        self.0.retain(|heading, section| {
            select(heading)
                .map(|key| taken.push((key, std::mem::take(section))))
                .is_none()
        });
        taken
    }
}
