//! Kconfig offers each capacity and role that build.rs knows, with the same default.

const BUILD: &str = include_str!("../build.rs");
const CAPACITIES: &str = include_str!("../../../zephyr/Kconfig.capacities");
const ROLES: &str = include_str!("../../../zephyr/Kconfig.roles");

#[test]
fn kconfig_is_in_step() {
    let rows = BUILD
        .lines()
        .filter_map(|line| line.strip_prefix("    (\""));
    let mut checked = 0;
    for row in rows {
        let cells: Vec<_> = row
            .split(',')
            .map(|cell| cell.trim_matches([' ', '"']))
            .collect();
        let name = cells[0];
        let (kconfig, default) = match cells[1].parse::<usize>() {
            // The devicetree decides.
            Ok(_) if name.ends_with("_PORTS") => (CAPACITIES, "0"),
            Ok(_) => (CAPACITIES, cells[2]),
            Err(_) => (ROLES, "y"),
        };
        let head = format!("config FIELDSPAN_{name}\n");
        let option = kconfig
            .split("\n\n")
            .find(|option| option.starts_with(&head));
        let option = option.unwrap_or_else(|| panic!("Kconfig lacks FIELDSPAN_{name}"));
        let line = format!("\tdefault {default}");
        assert!(option.lines().any(|other| other == line), "{option}");
        checked += 1;
    }
    let options = format!("{CAPACITIES}{ROLES}").matches("\nconfig ").count();
    assert_eq!(checked, options);
}
