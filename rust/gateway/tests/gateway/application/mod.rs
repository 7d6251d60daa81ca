//! The application interface.

mod ascii;
mod commands;
mod diagnosis;
mod hardware;
