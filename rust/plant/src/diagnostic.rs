//! Mistakes in a plant file, and the line that each points to.

use std::{fmt, ops::Range, sync::Arc};

use miette::{Diagnostic, LabeledSpan, NamedSource, SourceCode};

use crate::device::printable;

/// A range of bytes in the decoded plant file.
pub type Span = Range<usize>;

/// The text of a plant file, and where its lines end.
#[derive(Clone, Debug)]
pub(crate) struct Source(Arc<NamedSource<String>>, Arc<[usize]>);

impl Source {
    pub fn new(name: &str, text: &str) -> Self {
        let ends = text.match_indices('\n').map(|(at, _)| at);
        Self(
            Arc::new(NamedSource::new(name, text.to_owned())),
            ends.collect(),
        )
    }

    /// Counted from 1.
    pub fn line(&self, span: &Span) -> usize {
        1 + self.1.partition_point(|&end| end < span.start)
    }
}

/// Something wrong at one place of the plant file.
#[derive(Clone, Debug)]
pub(crate) struct Problem {
    span: Span,
    message: String,
    help: Option<String>,
}

pub(crate) type Result<T> = std::result::Result<T, Problem>;

impl Problem {
    pub fn at(span: &Span, message: impl Into<String>) -> Self {
        Self {
            span: span.clone(),
            message: printable(&message.into()),
            help: None,
        }
    }

    /// Adds the way out.
    pub fn help(self, help: impl Into<String>) -> Self {
        Self {
            help: Some(printable(&help.into())),
            ..self
        }
    }

    /// Suggests the name that `written` was probably meant to be, or else lists them.
    pub fn suggest<'a>(self, written: &str, names: impl IntoIterator<Item = &'a str>) -> Self {
        const LISTED: usize = 12;
        let names: Vec<&str> = names.into_iter().collect();
        let written = written.to_lowercase();
        let distance = |name: &str| strsim::osa_distance(&written, &name.to_lowercase());
        let nearest = names.iter().min_by_key(|name| distance(name));
        match nearest {
            Some(name) if distance(name) <= name.len().div_ceil(3) => {
                self.help(format!("did you mean `{name}`?"))
            }
            Some(_) if names.len() <= LISTED => {
                self.help(format!("expected one of `{}`", names.join("`, `")))
            }
            _ => self,
        }
    }

    pub fn into_error(self, source: &Source) -> PlantError {
        PlantError {
            message: self.message,
            help: self.help,
            place: Some((source.clone(), self.span)),
        }
    }

    pub fn into_warning(self, source: &Source) -> Warning {
        Warning {
            file: source.0.name().to_owned(),
            line: source.line(&self.span),
            message: match self.help {
                Some(help) => format!("{}; {help}", self.message),
                None => self.message,
            },
        }
    }
}

/// Why a plant cannot be read or built.
#[derive(Clone, Debug)]
pub struct PlantError {
    pub message: String,
    /// The way out.
    pub help: Option<String>,
    place: Option<(Source, Span)>,
}

impl PlantError {
    /// An error about the file as a whole.
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            help: None,
            place: None,
        }
    }

    /// The same with its file and line in the message, for a view that shows another file.
    pub fn without_place(self) -> Self {
        Self {
            message: self.to_string(),
            help: self.help,
            place: None,
        }
    }

    /// The line of the plant file, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.place.as_ref().map(|(source, span)| source.line(span))
    }
}

impl fmt::Display for PlantError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((source, span)) = &self.place {
            write!(f, "{}:{}: ", source.0.name(), source.line(span))?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for PlantError {}

impl Diagnostic for PlantError {
    fn help(&self) -> Option<Box<dyn fmt::Display + '_>> {
        Some(Box::new(self.help.as_ref()?))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(&*self.place.as_ref()?.0.0)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let label = LabeledSpan::underline(self.place.as_ref()?.1.clone());
        Some(Box::new(std::iter::once(label)))
    }
}

/// Something that builds, but may not do what its author expects.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    pub file: String,
    pub line: usize,
    pub message: String,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {}", self.file, self.line, self.message)
    }
}
