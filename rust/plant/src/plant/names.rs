//! The names that a plant file gives, and the names that it refers to.

use fieldspan_gateway::config::MAX_NAME;
use fieldspan_od::Address;

use super::syntax::Item;
use crate::device::{DeviceFile, Entry, LookupError};
use crate::diagnostic::{Problem, Result, Span};

/// What some file system refuses, and what separates the parts of a link end or of `--attach`.
const FORBIDDEN: &str = "/\\:*?\"<>|.=";

/// The key of a network, gateway or device. Generated files are named after it.
pub(super) fn define<'a>(item: &Item, taken: impl Iterator<Item = &'a String>) -> Result<String> {
    let (name, span) = (item.key, &item.key_span);
    check_text(name, span)?;
    let refuse = |reason: String| {
        Err(Problem::at(span, format!("the name `{name}` {reason}"))
            .help("letters, digits, - and _ are always safe"))
    };
    if let Some(character) = name.chars().find(|&it| FORBIDDEN.contains(it)) {
        return refuse(format!("cannot contain `{character}`"));
    }
    if name.trim() != name || name.starts_with('-') {
        return refuse("cannot start with - or a space, or end with a space".into());
    }
    let folded = name.to_lowercase();
    if is_windows_device(&folded) {
        return refuse("is not a file name on Windows".into());
    }
    match taken.into_iter().find(|it| it.to_lowercase() == folded) {
        Some(other) => Err(
            Problem::at(span, format!("the name `{other}` is already in use"))
                .help("names must differ in more than letter case"),
        ),
        None => Ok(name.to_owned()),
    }
}

/// What holds for every name, that of a signal too.
pub(super) fn check_text(name: &str, span: &Span) -> Result<()> {
    let reason = if name.is_empty() {
        "a name cannot be empty".to_owned()
    } else if name.len() > MAX_NAME {
        format!("a name has at most {MAX_NAME} bytes, not {}", name.len())
    } else if name.contains(char::is_control) {
        "a name cannot contain control characters".to_owned()
    } else {
        return Ok(());
    };
    Err(Problem::at(span, reason))
}

fn is_windows_device(name: &str) -> bool {
    matches!(
        name.as_bytes(),
        b"con"
            | b"prn"
            | b"aux"
            | b"nul"
            | [b'c', b'o', b'm', b'1'..=b'9']
            | [b'l', b'p', b't', b'1'..=b'9']
    )
}

/// The position of a network or device.
pub(super) fn position<'a>(
    kind: &str,
    name: &str,
    span: &Span,
    names: impl Iterator<Item = &'a String> + Clone,
) -> Result<usize> {
    names.clone().position(|it| it == name).ok_or_else(|| {
        Problem::at(span, format!("there is no {kind} `{name}`"))
            .suggest(name, names.map(String::as_str))
    })
}

/// `6041:00` as manuals and other tools write it: also `0x6041:0`, `6041h:00h`, `6041sub0`, `6041`.
pub fn parse_address(text: &str) -> Option<Address> {
    fn digits(part: &str) -> &str {
        part.trim().trim_start_matches("0x").trim_end_matches('h')
    }
    let text = text.to_lowercase();
    let parts = text.split_once(':').or(text.split_once("sub"));
    let (index, sub) = parts.unwrap_or((&text, "0"));
    (digits(index).len() == 4).then_some(())?;
    format!("{}:{}", digits(index), digits(sub)).parse().ok()
}

/// An entry by its address or its name.
pub(super) fn find_entry<'a>(file: &'a DeviceFile, text: &str, span: &Span) -> Result<&'a Entry> {
    let address = parse_address(text);
    if let Some(entry) = address.and_then(|address| file.entry(address)) {
        return Ok(entry);
    }
    let missing = |what: String| Problem::at(span, format!("{} has no {what}", file.name));
    file.find(text).map_err(|error| match (error, address) {
        (error @ LookupError::Ambiguous(_), _) => {
            Problem::at(span, format!("`{text}`: {error}")).help("write the address")
        }
        (_, Some(address)) => match file.objects.get(&address.index) {
            Some(object) => missing(format!("entry {address}")).help(format!(
                "the last sub-index of {:04X}h ({}) is {:02X}, in hex",
                object.index,
                object.name,
                object.entries.keys().next_back().unwrap_or(&0)
            )),
            None => missing(format!("object {:04X}h", address.index))
                .help("`fieldspan inspect` lists the objects of a file"),
        },
        (_, None) => missing(format!("parameter `{text}`"))
            .help("`fieldspan inspect` lists the parameters of a file")
            .suggest(text, file.entries().map(|entry| entry.name.as_str())),
    })
}
