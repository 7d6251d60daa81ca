//! What a PLC will notice of the step from one lock to the next.

use super::{Lock, LockedFrame};
use crate::build::Frame;

impl Lock {
    /// One sentence for each thing that concerns a PLC which was programmed for `old`.
    pub fn changes_since(&self, old: &Self) -> Vec<String> {
        let (mut notes, version) = (Vec::new(), self.mapping_version);
        let is_anew = version != old.mapping_version;
        if is_anew && self.frames.iter().any(|it| !it.is_can()) {
            notes.push(format!(
                "the mapping version is now {version:02X}h: the PLC's outputs are invalid until \
                 it has the new XDD, and sends and expects that version"
            ));
        }
        if is_anew && old.is_empty() && self.frames.iter().any(LockedFrame::is_can) {
            notes.push(
                "there was no lock to tell the old CAN-IDs, so a device on CAN that has an older \
                 layout is not kept out"
                    .into(),
            );
        }
        for was in old.frames.iter().filter(|it| it.is_can() || !is_anew) {
            let key = |it: &LockedFrame| (it.network.id, it.gateway.id, it.frame);
            // A gateway that has left its node ID has taken its signals along.
            let has_moved = |it: &LockedFrame| {
                !it.is_can()
                    && it.frame == was.frame
                    && (it.network.id, &it.gateway.name) == (was.network.id, &was.gateway.name)
            };
            let frames = self
                .frames
                .iter()
                .filter(|it| key(it) == key(was) || has_moved(it));
            if let Some(frame) = frames.max_by_key(|it| it.live().count()) {
                frame.describe_changes(was, &mut notes);
            }
        }
        notes
    }
}

impl LockedFrame {
    fn describe_changes(&self, was: &Self, notes: &mut Vec<String>) {
        let (frame, device, gateway) = (self.frame, &self.device.name, &self.gateway.name);
        if self.places.is_empty() && was.live().next().is_some() {
            return notes.push(format!(
                "CAN-ID {frame} of `{device}` is retired: `{gateway}` neither sends nor takes it, \
                 and logs nothing if it still comes"
            ));
        }
        for place in was.live().filter(|it| self.live().all(|now| now != *it)) {
            notes.push(format!(
                "byte {} of {frame} is retired: `{device}.{}` ({}) is no longer there",
                place.byte, place.name, place.data_type
            ));
        }
        if frame == Frame::PReq && self.bytes > was.bytes {
            notes.push(format!(
                "the PReq to `{gateway}` has grown from {} to {} bytes: give the PLC the new XDD",
                was.bytes, self.bytes
            ));
        }
    }
}
