//! Released names that nothing here uses any more.

use crate::{Address, Dictionaries};

impl Dictionaries {
    #[deprecated = "use `entry`"]
    #[doc(hidden)]
    pub fn short_number(&self, port: usize, address: Address) -> Option<(u32, usize)> {
        let entry = self.entry(port, address).ok()?;
        let len = entry.data_type.size().filter(|&len| len <= 4)?;
        (entry.access.is_readable()).then_some((entry.value as u32, len))
    }
}
