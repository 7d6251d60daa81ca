//! What an application learns of the node's own errors.

use super::Node;

impl Node {
    /// Whether an error with this EMCY code is present.
    pub fn has_error(&self, code: u16) -> bool {
        let errors = &self.services.shared.errors;
        let mut active = (1..=u8::MAX).map_while(|sub| errors.active(sub).ok());
        active.any(|entry| entry as u16 == code)
    }
}
