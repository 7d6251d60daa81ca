//! Turns capacities and roles into constants. They come from Zephyr's `.config` if `DOTCONFIG` names
//! one, and else from environment variables of the same names.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::{env, fs, path::Path};

const PREFIX: &str = "CONFIG_FIELDSPAN_";
/// The setting that chooses a column of [`CAPACITIES`]. Kconfig has none.
const DEFAULTS: &str = "DEFAULTS";
const COLUMNS: [&str; 3] = ["host", "firmware", "device"];
pub const FIRMWARE: usize = 1;
const DEVICE: usize = 2;
const ANY: RangeInclusive<usize> = 0..=u32::MAX as usize;
const UNUSED: &str = "It has no effect, and is accepted because it was released.";

/// Name after the prefix, default in each of [`COLUMNS`], range, meaning.
#[rustfmt::skip]
pub const CAPACITIES: &[(&str, [usize; 3], RangeInclusive<usize>, &str)] = &[
    ("CAN_PORTS",           [     4,     2,   1], 0..=8,     "CAN ports."),
    ("ETHERNET_PORTS",      [     2,     1,   1], 0..=8,     "Ethernet ports."),
    ("NODES",               [   127,    32,   4], 1..=127,   "Nodes that one CANopen port manages or supervises."),
    ("POWERLINK_NODES",     [   239,    32,   1], 1..=239,   "Nodes that a POWERLINK port manages, or takes cross traffic from."),
    ("PDOS",                [   512,   128,   4], 1..=512,   "PDOs each way on one CANopen port."),
    ("PDO_BYTES",           [ 16384,  1024,  32], 0..=32768, "Payload bytes of all PDOs, each way on one CANopen port."),
    ("COPY_RUNS",           [  2048,   128,  32], 0..=32768, "Merged stretches of mapped data, each way on one port."),
    ("SHORTCUTS",           [   512,    32,   0], ANY,       UNUSED),
    ("IMAGE_BYTES",         [  8192,  1490,  64], 0..=16256, "Size of each port's input image and of its output image."),
    ("LINKS",               [  4064,   192,  16], 0..=32768, "Merged links between images."),
    ("PARAMETERS",          [ 32768,   384,  64], ANY,       "32-bit values written or saved at run time, on all ports."),
    ("CONFIGURATION_BYTES", [393216, 32768, 512], ANY,       "The largest configuration. It is read where it lies in flash."),
    ("DOMAIN_BYTES",        [393216,  2560, 512], ANY,       "Domains written at run time, and a configuration that must be copied."),
    ("SDO_SERVERS",         [     8,     2,   1], 1..=128,   "Transfers that one CANopen port serves at the same time."),
    ("TRANSFERS",           [    16,     2,   1], ANY,       "Transfers that cross from one port to another at the same time."),
    ("POWERLINK_CLIENTS",   [     8,     1,   0], ANY,       "Nodes that one POWERLINK port reads or writes at the same time."),
    ("REMOTE_ERRORS",       [    64,    16,   1], ANY,       "Errors that the gateway forwards or shows at the same time."),
    ("BRIDGE_QUEUE",        [   256,    12,   1], ANY,       "Frames that wait for one port of the bridge."),
    ("SDO_CLIENTS",         [    16,     2,   1], ANY,       "Nodes that one manager configures at the same time."),
    ("BLOCK_DOWNLOADS",     [     1,     0,   0], 0..=1,     "Programs that one manager sends in blocks and not segments: 0 or 1."),
];

/// Name after the prefix, the role that it needs, meaning.
#[rustfmt::skip]
pub const ROLES: &[(&str, Option<&str>, &str)] = &[
    ("CANOPEN_FD",      None,                    "CANopen FD ports."),
    ("CANOPEN_MANAGER", None,                    "The CiA 302 manager."),
    ("FLYING_MASTER",   Some("CANOPEN_MANAGER"), "Managers that negotiate which of them is active."),
    ("SDO_MANAGER",     Some("CANOPEN_MANAGER"), "Dynamic SDO channels."),
    ("LSS",             None,                    "LSS master and slave."),
    ("BRIDGE",          None,                    "The smart bridge."),
    ("POWERLINK_MN",    None,                    "The POWERLINK managing node."),
    ("ROUTING",         None,                    "Remote access and error forwarding across networks."),
    ("STORAGE",         None,                    "Stored parameters, deployed configurations and program download."),
];

/// The value of each capacity, and 0 or 1 for each role.
pub type Values = BTreeMap<&'static str, usize>;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=DOTCONFIG");
    names().for_each(|name| println!("cargo::rerun-if-env-changed={PREFIX}{name}"));
    let variables: String = env::vars_os()
        .filter(|(name, _)| name.to_string_lossy().starts_with(PREFIX))
        .map(|(name, value)| format!("{}={}\n", name.display(), value.display()))
        .collect();
    let (values, is_zephyr) = match env::var("DOTCONFIG") {
        Ok(path) => {
            println!("cargo::rerun-if-changed={path}");
            if !variables.is_empty() {
                // The C code has only Kconfig's values, and the two must agree.
                println!("cargo::warning=DOTCONFIG is set, so {PREFIX}* variables are ignored");
            }
            let text = fs::read_to_string(&path).map_err(|error| format!("{path}: {error}"));
            (text.and_then(|text| from_kconfig(&text)), true)
        }
        Err(_) => (from_variables(&variables), false),
    };
    match values {
        Ok(values) => write_constants(&values, is_zephyr),
        Err(error) => println!("cargo::error={error}"),
    }
}

fn names() -> impl Iterator<Item = &'static str> {
    let capacities = CAPACITIES.iter().map(|capacity| capacity.0);
    (capacities.chain(ROLES.iter().map(|role| role.0))).chain([DEFAULTS])
}

fn settings(lines: &str) -> BTreeMap<&str, &str> {
    let lines = lines.lines();
    (lines.filter_map(|line| line.strip_prefix(PREFIX)?.split_once('='))).collect()
}

/// Kconfig leaves out a role that is off, and has further options for the C code.
pub fn from_kconfig(lines: &str) -> Result<Values, String> {
    resolve(&settings(lines), FIRMWARE, false)
}

pub fn from_variables(lines: &str) -> Result<Values, String> {
    let settings = settings(lines);
    if let Some(name) = settings.keys().find(|&&it| names().all(|name| name != it)) {
        let names = names().collect::<Vec<_>>().join(", ");
        return Err(format!("there is no {PREFIX}{name}. Choose from {names}"));
    }
    let defaults = settings.get(DEFAULTS).unwrap_or(&COLUMNS[0]);
    let column = COLUMNS.iter().position(|column| column == defaults);
    let column = column.ok_or_else(|| bad(DEFAULTS, defaults, "host, firmware or device"))?;
    let mut values = resolve(&settings, column, column != DEVICE)?;
    for &(name, needed, _) in ROLES {
        if let Some(needed) = needed.filter(|needed| values[needed] == 0) {
            if settings.get(name) == Some(&"y") {
                return Err(format!("{PREFIX}{name}=y needs {PREFIX}{needed}=y"));
            }
            values.insert(name, 0);
        }
    }
    Ok(values)
}

fn resolve(
    settings: &BTreeMap<&str, &str>,
    column: usize,
    are_roles_on: bool,
) -> Result<Values, String> {
    let mut values = Values::new();
    for (name, defaults, range, _) in CAPACITIES {
        let value = settings.get(name).map_or(Ok(defaults[column]), |text| {
            let wanted = format!("a decimal number from {} to {}", range.start(), range.end());
            let number = text.parse().ok().filter(|number| range.contains(number));
            number.ok_or_else(|| bad(name, text, &wanted))
        })?;
        values.insert(name, value);
    }
    for &(name, ..) in ROLES {
        let is_on = match settings.get(name).copied() {
            None => are_roles_on,
            Some("y") => true,
            Some("n") => false,
            Some(text) => return Err(bad(name, text, "y or n")),
        };
        values.insert(name, is_on.into());
    }
    match values["CAN_PORTS"] + values["ETHERNET_PORTS"] {
        1..=8 => Ok(values),
        ports => Err(format!(
            "{PREFIX}CAN_PORTS and {PREFIX}ETHERNET_PORTS add up to {ports}, but a gateway has 1 to 8 ports"
        )),
    }
}

fn bad(name: &str, text: &str, wanted: &str) -> String {
    format!("{PREFIX}{name} is `{text}`, but must be {wanted}")
}

fn write_constants(values: &Values, is_zephyr: bool) {
    let (mut capacities, mut roles) = (String::new(), String::new());
    let mut are_defaults = is_zephyr;
    for (name, defaults, _, meaning) in CAPACITIES {
        let value = values[name];
        if *meaning == UNUSED {
            capacities += "#[deprecated = \"it has no effect\"]\n#[doc(hidden)]\n";
        }
        capacities += &format!("/// {meaning}\npub const {name}: usize = {value};\n");
        are_defaults &= value == defaults[FIRMWARE];
    }
    capacities += "/// Whether this is a Zephyr build in which every capacity has its default.\n";
    capacities += &format!("pub const ARE_DEFAULTS: bool = {are_defaults};\n");
    // Both images, and at most 280 bytes of status and padding.
    let memory_bits = 8 * (2 * values["IMAGE_BYTES"] + 280);
    for (name, most, counted) in [
        ("PdoCount", values["PDOS"], "PDOs"),
        ("RunCount", values["COPY_RUNS"], "copy runs"),
        ("BitCount", memory_bits, "bits of process memory"),
    ] {
        let width = (most.max(0xFF).ilog2() + 1).next_power_of_two();
        capacities += &format!("/// Just wide enough for a number of {counted}.\n");
        capacities += &format!("pub type {name} = u{width};\n");
    }
    for (name, _, meaning) in ROLES {
        let is_on = values[name] != 0;
        roles += &format!("/// {meaning}\npub const {name}: bool = {is_on};\n");
    }
    let out = env::var("OUT_DIR").unwrap();
    fs::write(Path::new(&out).join("capacity.rs"), capacities).unwrap();
    fs::write(Path::new(&out).join("role.rs"), roles).unwrap();
}
