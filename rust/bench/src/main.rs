//! The fieldspan-bench command.

fn main() {}
