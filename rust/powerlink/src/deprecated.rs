//! The names that earlier releases exported, by the module that exports them.

pub mod frame {
    // A type alias would not do: `use Link::Open` needs the enum itself.
    #[deprecated(note = "use `ConnectionState`")]
    #[doc(hidden)]
    pub use crate::frame::ConnectionState as Link;
}
