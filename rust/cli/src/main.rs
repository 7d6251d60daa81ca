//! The fieldspan command.

fn main() {}
