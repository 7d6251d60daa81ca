//! A whole plant in virtual time.
