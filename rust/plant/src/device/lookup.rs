//! Finding entries by address and by name.

use std::fmt;

use fieldspan_od::Address;

use super::{DeviceFile, Entry};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LookupError {
    NotFound,
    /// The address and full name of each entry that fits.
    Ambiguous(Vec<(Address, String)>),
}

impl fmt::Display for LookupError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 6;
        let Self::Ambiguous(matches) = self else {
            return f.write_str("the file has no such entry");
        };
        write!(f, "the name fits {} entries", matches.len())?;
        for (n, (address, name)) in matches.iter().take(SHOWN).enumerate() {
            write!(f, "{} {address} ({name})", if n == 0 { ':' } else { ',' })?;
        }
        f.write_str(if matches.len() > SHOWN { ", ..." } else { "" })
    }
}

impl std::error::Error for LookupError {}

impl DeviceFile {
    /// All entries in rising order.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.objects
            .values()
            .flat_map(|object| object.entries.values())
    }

    pub fn entry(&self, address: Address) -> Option<&Entry> {
        self.objects.get(&address.index)?.entries.get(&address.sub)
    }

    pub fn entry_mut(&mut self, address: Address) -> Option<&mut Entry> {
        self.objects
            .get_mut(&address.index)?
            .entries
            .get_mut(&address.sub)
    }

    /// The configured or default value of an entry on this node, as a raw number.
    pub fn number(&self, address: Address, node: u8) -> Option<u64> {
        self.entry(address)?.number(node)
    }

    /// Sub-index 1 (vendor), 2 (product) or 3 (revision) of the identity object.
    pub(super) fn identity(&self, sub: u8) -> Option<u32> {
        self.number(Address::new(0x1018, sub), 0)?.try_into().ok()
    }

    /// The name of a variable, or `object.sub-entry`.
    pub fn full_name(&self, address: Address) -> Option<String> {
        Some(
            self.objects
                .get(&address.index)?
                .full_name(self.entry(address)?),
        )
    }

    /// Finds `6041:00`, or an entry by its name, its denotation or `object.sub-entry`. The name of
    /// an array or record stands for its elements. Letter case and spacing do not matter.
    pub fn find(&self, text: &str) -> Result<&Entry, LookupError> {
        if let Some(entry) = text.parse().ok().and_then(|address| self.entry(address)) {
            return Ok(entry);
        }
        let wanted = fold(text);
        let is_wanted = |name: &str| !wanted.is_empty() && fold(name) == wanted;
        let mut matches = Vec::new();
        let mut elements = Vec::new();
        for object in self.objects.values() {
            for entry in object.entries.values() {
                let full_name = object.full_name(entry);
                let denoted = entry.denotation.as_deref().is_some_and(is_wanted);
                if denoted || is_wanted(&entry.name) || is_wanted(&full_name) {
                    matches.push((entry, full_name));
                } else if entry.address.sub != 0 && is_wanted(&object.name) {
                    elements.push((entry, full_name));
                }
            }
        }
        // Many files repeat an array's name at its count, which is never what a user means.
        matches.retain(|(entry, _)| {
            let index = entry.address.index;
            entry.address.sub != 0 || elements.iter().all(|(e, _)| e.address.index != index)
        });
        matches.append(&mut elements);
        matches.sort_by_key(|(entry, _)| entry.address);
        match matches.as_slice() {
            [] => Err(LookupError::NotFound),
            [(entry, _)] => Ok(entry),
            _ => Err(LookupError::Ambiguous(
                matches
                    .into_iter()
                    .map(|(entry, name)| (entry.address, name))
                    .collect(),
            )),
        }
    }
}

fn fold(name: &str) -> String {
    name.split_whitespace().collect::<String>().to_lowercase()
}
