//! The values of a DCF or XDC that a boot leaves out because they are no settings.

use fieldspan_od::Address;

use super::Linker;
use super::carrier::Key;
use crate::device::Entry;
use crate::diagnostic::Problem;

impl Linker<'_> {
    /// The entries whose values are withheld. It warns of the outputs that this makes a difference to.
    pub(super) fn withheld_values(&mut self, position: usize) -> Vec<Address> {
        const SHOWN: usize = 4;
        let device = &self.plant.devices[position];
        let Some(file) = &device.file else {
            return Vec::new();
        };
        let outputs = file.outputs();
        let is_withheld = |it: &&Entry| {
            it.configured.is_some() && it.access.is_writable() && outputs.withholds(it)
        };
        let withheld = || file.entries().filter(is_withheld);
        let is_missed = |it: &&Entry| {
            let value = it.configured_bytes(device.node).unwrap_or_default();
            let start = it.default_bytes(device.node);
            value != start.unwrap_or(vec![0; value.len()])
                && !file.bars_download(it)
                && device.setting(it.address).is_none()
                && !self.targets.contains_key(&Key::entry(position, it.address))
        };
        let missed = withheld().filter(is_missed);
        let mut names: Vec<String> = missed
            .map(|it| format!("{} ({})", it.address, it.name))
            .collect();
        if let more @ 1.. = names.len().saturating_sub(SHOWN) {
            names.splice(SHOWN.., [format!("and {more} more")]);
        }
        if !names.is_empty() {
            let message = format!(
                "{} holds values of outputs, which are left out so that a boot moves nothing: {}",
                file.name,
                names.join(", ")
            );
            let help = "`set` writes one all the same; `ObjFlags=1` in the file leaves it out with no warning";
            self.warnings
                .push(Problem::at(&device.span, message).help(help));
        }
        withheld().map(|it| it.address).collect()
    }
}
