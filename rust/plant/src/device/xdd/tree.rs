//! An XML document as a tree, with line numbers. Namespaces and letter case do not matter.

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use crate::device::FileError;
use crate::device::diagnostic::{Report, quoted};
use crate::device::literal::Stated;

const MAX_DEPTH: usize = 64;
const MAX_ELEMENTS: usize = 1_000_000;
const MAX_ATTRIBUTES: usize = 256;

#[derive(Default)]
pub struct Element {
    pub name: String,
    pub line: usize,
    pub attributes: Vec<(String, String)>,
    pub children: Vec<Element>,
    text: String,
}

impl Element {
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// An empty attribute counts as absent.
    pub fn attribute(&self, wanted: &str) -> Option<Stated<'_>> {
        let (name, text) = self
            .attributes
            .iter()
            .rfind(|(name, _)| name.eq_ignore_ascii_case(wanted))?;
        self.stated(name, text)
    }

    pub fn string(&self, attribute: &str) -> String {
        self.attribute(attribute)
            .map_or("", |stated| stated.text)
            .to_owned()
    }

    pub fn text(&self) -> Option<Stated<'_>> {
        self.stated(&self.name, &self.text)
    }

    pub fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.is(name))
    }

    /// This element and all within it, in the order of the file.
    pub fn walk(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            pending
                .pop()
                .inspect(|element| pending.extend(element.children.iter().rev()))
        })
    }

    pub fn find(&self, name: &str) -> Option<&Self> {
        self.walk().find(|element| element.is(name))
    }

    fn stated<'a>(&self, name: &'a str, text: &'a str) -> Option<Stated<'a>> {
        let text = text.trim();
        (!text.is_empty()).then_some(Stated {
            name,
            text,
            line: self.line,
        })
    }
}

/// The root element.
pub fn parse(text: &str, report: &mut Report) -> Result<Element, FileError> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    let line_ends: Vec<u32> = text.match_indices('\n').map(|(at, _)| at as u32).collect();
    let line_at = |position: u64| line_ends.partition_point(|&end| u64::from(end) < position) + 1;
    let mut open: Vec<Element> = Vec::new();
    let mut elements = 0;
    loop {
        let line = line_at(reader.buffer_position());
        let event = reader.read_event().map_err(|error| {
            report.error(
                line_at(reader.error_position()),
                format!("broken XML: {error}"),
            )
        })?;
        let content = match event {
            Event::Start(start) => {
                elements += 1;
                if open.len() == MAX_DEPTH {
                    return Err(report.error(
                        line,
                        format!(
                            "elements are nested more than {MAX_DEPTH} deep, which is the limit"
                        ),
                    ));
                }
                if elements > MAX_ELEMENTS {
                    return Err(report.error(
                        line,
                        format!(
                            "the file has more than {MAX_ELEMENTS} elements, which is the limit"
                        ),
                    ));
                }
                open.push(element(&start, line, report)?);
                continue;
            }
            Event::End(_) => {
                let closed = open.pop().unwrap_or_default();
                match open.last_mut() {
                    Some(parent) => parent.children.push(closed),
                    None => return Ok(closed),
                }
                continue;
            }
            Event::DocType(_) => {
                return Err(report.error(line, "a DOCTYPE is refused: a device description needs no DTD or entity, so remove it"));
            }
            Event::Eof => {
                let cause = match open.last() {
                    Some(last) => format!(
                        "the file ends inside {} of line {}",
                        quoted(&last.name),
                        last.line
                    ),
                    None => "the file has no XML element".to_owned(),
                };
                return Err(report.error(text.lines().count(), cause));
            }
            Event::Text(text) => text.into_inner().into_owned(),
            Event::CData(text) => text.into_inner().into_owned(),
            Event::GeneralRef(name) => unescaped(&format!("&{};", name.into_inner()), line, report),
            _ => continue,
        };
        if let Some(element) = open.last_mut() {
            element.text += &content;
        }
    }
}

fn element(start: &BytesStart, line: usize, report: &mut Report) -> Result<Element, FileError> {
    let mut element = Element {
        name: start.local_name().into_inner().to_owned(),
        line,
        ..Element::default()
    };
    check_name(&element.name, line, report)?;
    for attribute in start.attributes().with_checks(false) {
        let attribute = attribute.map_err(|error| {
            report.error(
                line,
                format!("broken XML in {}: {error}", quoted(&element.name)),
            )
        })?;
        let name = attribute.key.into_inner();
        check_name(name, line, report)?;
        if element.attributes.len() == MAX_ATTRIBUTES {
            return Err(report.error(
                line,
                format!("an element has more than {MAX_ATTRIBUTES} attributes, which is the limit"),
            ));
        }
        if element.attribute(name).is_some() {
            report.warn(
                line,
                format!("attribute {} is repeated; the last counts", quoted(name)),
            );
        }
        element
            .attributes
            .push((name.to_owned(), unescaped(&attribute.value, line, report)));
    }
    Ok(element)
}

/// XML takes such a space for part of the name, so the element or attribute would be passed over.
fn check_name(name: &str, line: usize, report: &Report) -> Result<(), FileError> {
    match name.contains(char::is_whitespace) {
        true => Err(report.error(
            line,
            "a tag has a no-break space or the like: retype its spaces",
        )),
        false => Ok(()),
    }
}

fn unescaped(text: &str, line: usize, report: &mut Report) -> String {
    unescape(text).map(String::from).unwrap_or_else(|_| {
        report.warn(
            line,
            format!(
                "{} has an `&` that starts no known entity, and is kept as it is",
                quoted(text)
            ),
        );
        text.to_owned()
    })
}
