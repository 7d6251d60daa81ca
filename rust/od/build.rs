//! Turns Kconfig's capacities and roles into constants. Outside Zephyr the host's larger capacities
//! apply, and every role is on.

use std::{collections::HashMap, env, fmt::Write, fs, path::Path};

/// Name after `CONFIG_FIELDSPAN_`, value on a host, default in firmware, meaning.
#[rustfmt::skip]
const CAPACITIES: &[(&str, usize, usize, &str)] = &[
    ("CAN_PORTS",                4,     2, "CAN ports."),
    ("ETHERNET_PORTS",           2,     1, "Ethernet ports."),
    ("NODES",                  127,    32, "Nodes that one CANopen port manages or supervises."),
    ("POWERLINK_NODES",        239,    32, "Nodes that a POWERLINK port manages, or takes cross traffic from."),
    ("PDOS",                   512,   128, "PDOs each way on one CANopen port."),
    ("PDO_BYTES",            16384,  1024, "Payload bytes of all PDOs, each way on one CANopen port."),
    ("COPY_RUNS",             2048,   128, "Merged stretches of mapped data, each way on one port."),
    ("SHORTCUTS",              512,    32, "The first RPDOs of a CANopen port, which may take the fastest path."),
    ("IMAGE_BYTES",           8192,  1490, "Size of each port's input image and of its output image."),
    ("LINKS",                 4064,   192, "Merged links between images."),
    ("PARAMETERS",           32768,   384, "32-bit values written or saved at run time, on all ports."),
    ("CONFIGURATION_BYTES", 393216, 32768, "The largest configuration. It is read where it lies in flash."),
    ("DOMAIN_BYTES",        393216,  2560, "Domains written at run time, and a configuration that must be copied."),
    ("SDO_SERVERS",              8,     2, "Transfers that one CANopen port serves at the same time."),
    ("TRANSFERS",               16,     2, "Transfers that cross from one port to another at the same time."),
    ("POWERLINK_CLIENTS",        8,     1, "Nodes that one POWERLINK port reads or writes at the same time."),
    ("REMOTE_ERRORS",           64,    16, "Errors that the gateway forwards or shows at the same time."),
    ("BRIDGE_QUEUE",           256,    12, "Frames that wait for one port of the bridge."),
    ("SDO_CLIENTS",             16,     2, "Nodes that one manager configures at the same time."),
    ("BLOCK_DOWNLOADS",          1,     0, "Programs that one manager sends in blocks and not segments: 0 or 1."),
];

/// Name after `CONFIG_FIELDSPAN_`, meaning.
#[rustfmt::skip]
const ROLES: &[(&str, &str)] = &[
    ("CANOPEN_FD",      "CANopen FD ports."),
    ("CANOPEN_MANAGER", "The CiA 302 manager."),
    ("FLYING_MASTER",   "Managers that negotiate which of them is active."),
    ("SDO_MANAGER",     "Dynamic SDO channels."),
    ("LSS",             "LSS master and slave."),
    ("BRIDGE",          "The smart bridge."),
    ("POWERLINK_MN",    "The POWERLINK managing node."),
    ("ROUTING",         "Remote access and error forwarding across networks."),
    ("STORAGE",         "Stored parameters, deployed configurations and program download."),
];

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=DOTCONFIG");
    let kconfig = env::var("DOTCONFIG").ok().map(|path| {
        println!("cargo::rerun-if-changed={path}");
        fs::read_to_string(&path).unwrap_or_else(|error| panic!("cannot read {path}: {error}"))
    });

    let mut are_defaults = kconfig.is_some();
    let (mut source, mut values) = (String::new(), HashMap::new());
    for &(name, host, firmware, meaning) in CAPACITIES {
        let value = match &kconfig {
            Some(kconfig) => option(kconfig, name).unwrap_or(firmware),
            None => host,
        };
        writeln!(source, "/// {meaning}\npub const {name}: usize = {value};").unwrap();
        values.insert(name, value);
        are_defaults &= value == firmware;
    }
    let meaning = "Whether every capacity has its default in firmware.";
    writeln!(
        source,
        "/// {meaning}\npub const ARE_DEFAULTS: bool = {are_defaults};"
    )
    .unwrap();
    // Both images, and at most 280 bytes of status and padding.
    let memory_bits = 8 * (2 * values["IMAGE_BYTES"] + 280);
    for (name, most, meaning) in [
        ("PdoCount", values["PDOS"], "a number of PDOs"),
        ("RunCount", values["COPY_RUNS"], "a number of copy runs"),
        (
            "BitCount",
            memory_bits,
            "a number of bits of process memory",
        ),
    ] {
        let width = [8, 16, 32]
            .into_iter()
            .find(|&width| most as u64 >> width == 0);
        let width = width.expect("a capacity is far too large");
        writeln!(
            source,
            "/// Just wide enough for {meaning}.\npub type {name} = u{width};"
        )
        .unwrap();
    }
    let out = env::var("OUT_DIR").unwrap();
    fs::write(Path::new(&out).join("capacity.rs"), source).unwrap();

    let mut source = String::new();
    for &(name, meaning) in ROLES {
        let line = format!("CONFIG_FIELDSPAN_{name}=y");
        let on = kconfig
            .as_ref()
            .is_none_or(|kconfig| kconfig.lines().any(|other| other == line));
        writeln!(source, "/// {meaning}\npub const {name}: bool = {on};").unwrap();
    }
    fs::write(Path::new(&out).join("role.rs"), source).unwrap();
}

fn option(kconfig: &str, name: &str) -> Option<usize> {
    let prefix = format!("CONFIG_FIELDSPAN_{name}=");
    let text = kconfig
        .lines()
        .find_map(|line| line.strip_prefix(&prefix))?;
    Some(
        text.parse()
            .unwrap_or_else(|_| panic!("{prefix}{text} is not a decimal number")),
    )
}
