//! How build.rs reads capacities and roles, from Kconfig and from the environment.

#[allow(dead_code, reason = "only Cargo calls its `main`")]
#[path = "../build.rs"]
mod build;

use build::{CAPACITIES, FIRMWARE, ROLES, from_kconfig, from_variables};

const KCONFIG: &str = concat!(
    include_str!("../../../zephyr/Kconfig.capacities"),
    include_str!("../../../zephyr/Kconfig.roles")
);

fn lines(settings: &str) -> String {
    let line = |setting| format!("CONFIG_FIELDSPAN_{setting}\n");
    settings.split_whitespace().map(line).collect()
}

#[test]
fn kconfig_offers_the_same_with_the_same_defaults() {
    let capacities = CAPACITIES.iter().map(|&(name, defaults, ..)| match name {
        // The devicetree decides.
        "CAN_PORTS" | "ETHERNET_PORTS" => (name, "0".into()),
        _ => (name, defaults[FIRMWARE].to_string()),
    });
    for (name, default) in capacities.chain(ROLES.iter().map(|role| (role.0, "y".into()))) {
        let head = format!("config FIELDSPAN_{name}\n");
        let option = KCONFIG.split("\n\n").find(|it| it.starts_with(&head));
        let option = option.unwrap_or_else(|| panic!("Kconfig lacks FIELDSPAN_{name}"));
        let line = format!("\tdefault {default}");
        assert!(option.lines().any(|other| other == line), "{option}");
    }
    let options = KCONFIG.matches("\nconfig ").count();
    assert_eq!(options, CAPACITIES.len() + ROLES.len());
}

#[test]
fn kconfig_names_the_roles_that_are_on() {
    let text = lines("PDOS=7 LSS=y AN_OPTION_OF_THE_C_CODE=y") + "# CONFIG_FIELDSPAN_BRIDGE=y\n";
    let values = from_kconfig(&text).unwrap();
    let names = ["PDOS", "NODES", "LSS", "BRIDGE"];
    assert_eq!(names.map(|name| values[name]), [7, 32, 1, 0]);
}

#[test]
fn variables_change_the_chosen_defaults() {
    for (settings, expected) in [
        ("", [512, 127, 1, 1]),
        ("PDOS=7 LSS=n", [7, 127, 0, 1]),
        ("DEFAULTS=firmware CANOPEN_MANAGER=n", [128, 32, 1, 0]),
        ("DEFAULTS=device", [4, 4, 0, 0]),
        ("DEFAULTS=device NODES=1 LSS=y", [4, 1, 1, 0]),
    ] {
        let values = from_variables(&lines(settings)).unwrap();
        let names = ["PDOS", "NODES", "LSS", "FLYING_MASTER"];
        assert_eq!(names.map(|name| values[name]), expected, "{settings}");
    }
}

#[test]
fn a_bad_setting_is_named() {
    for (settings, expected) in [
        ("PDOS=0", "PDOS is `0`, but must be a decimal number from 1"),
        ("PDOS=513", "from 1 to 512"),
        ("LINKS=0x10", "LINKS is `0x10`"),
        ("LSS=1", "LSS is `1`, but must be y or n"),
        ("PDO=4", "there is no CONFIG_FIELDSPAN_PDO."),
        ("DEFAULTS=tiny", "must be host, firmware or device"),
        ("CAN_PORTS=0 ETHERNET_PORTS=0", "add up to 0"),
        ("CAN_PORTS=7", "add up to 9"),
        ("CANOPEN_MANAGER=n SDO_MANAGER=y", "SDO_MANAGER=y needs"),
    ] {
        let error = from_variables(&lines(settings)).unwrap_err();
        assert!(error.contains(expected), "{settings}: {error}");
    }
}
