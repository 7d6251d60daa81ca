//! Refuses a built-in configuration that this image could not run.

use std::{env, fs, path::Path, process::exit, thread};

use fieldspan_gateway::Gateway;
use fieldspan_gateway::config::{Configuration, board};

/// The trial gateway lives on the stack.
const STACK_BYTES: usize = 64 << 20;

fn main() {
    println!("cargo::rerun-if-env-changed=BUILD_DIR");
    let Some(folder) = env::var_os("BUILD_DIR") else {
        return;
    };
    // zephyr-lang-rust compiles this file, which the `zephyr` crate would have written.
    let wrapper = env::var_os("WRAPPER_FILE").expect("zephyr-lang-rust names it");
    fs::write(wrapper, "").expect("the build folder is writable");

    let read = |name| {
        let path = Path::new(&folder).join(name);
        println!("cargo::rerun-if-changed={}", path.display());
        fs::read(path).expect("CMake has written it")
    };
    let (configuration, ports) = (read("gateway.cfg"), read("ports.txt"));
    if configuration.is_empty() {
        return;
    }
    let trial = thread::Builder::new().stack_size(STACK_BYTES);
    let trial = trial.spawn(move || check(&configuration, &ports));
    if let Err(reason) = trial.unwrap().join().unwrap() {
        println!("cargo::error=the plant does not fit this firmware: {reason}");
        exit(1);
    }
}

fn check(configuration: &[u8], ports: &[u8]) -> Result<(), String> {
    let parsed = Configuration::parse(configuration).map_err(|error| error.to_string())?;
    board::assign(ports, parsed.ports().map(|port| port.settings))
        .try_for_each(|place| place.map(drop))
        .map_err(|missing| missing.to_string())?;
    Gateway::new()
        .load(configuration)
        .map_err(|error| error.to_string())
}
