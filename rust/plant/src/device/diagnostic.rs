//! What the readers have to say about a file.

use std::fmt;

use miette::{Diagnostic, LabeledSpan, NamedSource, SourceCode, SourceSpan};

use super::MAX_ENTRIES;

/// An oddity that leaves the file usable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    /// Counted from 1.
    pub line: usize,
    pub message: String,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.message)
    }
}

/// Why a file cannot be used.
#[derive(Debug)]
pub struct FileError {
    pub file: String,
    /// Counted from 1. `None` if the file could not be read at all.
    pub line: Option<usize>,
    pub cause: String,
    excerpt: Option<Box<(NamedSource<String>, SourceSpan)>>,
}

impl FileError {
    pub(super) fn whole(file: &str, cause: String) -> Self {
        Self {
            file: file.to_owned(),
            line: None,
            cause,
            excerpt: None,
        }
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.file, self.cause),
            None => write!(f, "{}: {}", self.file, self.cause),
        }
    }
}

impl std::error::Error for FileError {}

impl Diagnostic for FileError {
    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(&self.excerpt.as_ref()?.0)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let label = LabeledSpan::underline(self.excerpt.as_ref()?.1);
        Some(Box::new(std::iter::once(label)))
    }
}

/// Collects the warnings about one text and makes its errors.
pub(super) struct Report<'a> {
    file: &'a str,
    text: &'a str,
    warnings: Vec<Warning>,
}

impl<'a> Report<'a> {
    const MAX_WARNINGS: usize = 1000;
    const LONGEST_SHOWN_LINE: usize = 240;

    pub fn new(file: &'a str, text: &'a str) -> Self {
        Self {
            file,
            text,
            warnings: Vec::new(),
        }
    }

    pub fn warn(&mut self, line: usize, message: impl fmt::Display) {
        let message = match self.warnings.len() {
            ..Self::MAX_WARNINGS => printable(&message.to_string()),
            Self::MAX_WARNINGS => "too many warnings: the rest are left out".to_owned(),
            _ => return,
        };
        self.warnings.push(Warning { line, message });
    }

    pub fn error(&self, line: usize, cause: impl fmt::Display) -> FileError {
        FileError {
            line: Some(line),
            excerpt: self
                .span(line)
                .map(|span| Box::new((NamedSource::new(self.file, self.text.to_owned()), span))),
            ..FileError::whole(self.file, printable(&cause.to_string()))
        }
    }

    pub fn too_many_entries(&self, line: usize) -> FileError {
        self.error(
            line,
            format!("the file describes more than {MAX_ENTRIES} entries, which is the limit"),
        )
    }

    pub fn into_warnings(mut self) -> Vec<Warning> {
        self.warnings.sort_by_key(|warning| warning.line);
        self.warnings.dedup();
        self.warnings
    }

    /// Where a line lies, if it and its neighbours are fit for a terminal.
    fn span(&self, line: usize) -> Option<SourceSpan> {
        let lines = || self.text.split_inclusive('\n');
        let is_fit = |text: &str| {
            text.len() <= Self::LONGEST_SHOWN_LINE
                && text
                    .chars()
                    .all(|c| c.is_ascii_whitespace() || !c.is_control())
        };
        lines()
            .skip(line.saturating_sub(2))
            .take(3)
            .all(is_fit)
            .then_some(())?;
        let before = line.checked_sub(1)?;
        let start: usize = lines().take(before).map(str::len).sum();
        Some((start, lines().nth(before)?.trim_end().len()).into())
    }
}

/// Text with its control characters replaced, so that it stays on one line and moves no cursor.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// Text from the file, short enough for a message.
pub(super) fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("`{}...`", &text[..end]),
        None => format!("`{text}`"),
    }
}
