use serde_json::json;

use super::*;

fn edited(text: &str, edits: Json) -> String {
    apply(text, edits.as_array().unwrap()).unwrap()
}

#[test]
fn a_value_changes_in_its_place() {
    let before = "[devices.a]   # one\nnode = 5     # five\nset = { \"6060:00\" = 3 } # mode\n";
    let edits = json!([
        {"op": "set", "path": ["devices", "a", "node"], "literal": "0x10"},
        {"op": "set", "path": ["devices", "a", "set", "2000:01"], "text": "12"},
    ]);
    assert_eq!(
        edited(before, edits),
        "[devices.a]   # one\nnode = 0x10     # five\n\
         set = { \"6060:00\" = 3, \"2000:01\" = \"12\" } # mode\n"
    );
}

#[test]
fn new_tables_join_their_kind() {
    let before = "[devices.a]\nnode = 5\n\n[[links]]\nfrom = \"a.x\"\nto = \"a.y\"\n";
    let edits = json!([
        {"op": "add", "path": ["devices", "b"]},
        {"op": "set", "path": ["devices", "b", "node"], "literal": "6"},
        {"op": "link", "from": "b.x", "to": "a.z"},
        {"op": "set", "path": ["gateways", "g", "ports", "cell", "node"], "literal": "1"},
    ]);
    assert_eq!(
        edited(before, edits),
        "[devices.a]\nnode = 5\n\n[devices.b]\nnode = 6\n\n\
         [[links]]\nfrom = \"a.x\"\nto = \"a.y\"\n\n[[links]]\nfrom = \"b.x\"\nto = \"a.z\"\n\n\
         [gateways.g]\nports.cell = { node = 1 }\n"
    );
}

#[test]
fn comments_outlive_what_they_stand_above() {
    let before = "# Drives\n[[links]]\nfrom = \"a\"\n\n[[links]]\n# Why\nx = 1\nfrom = \"b\"\n\n\
                  # Spare\n[[links]]\nfrom = \"c\"\n";
    let edits = json!([
        {"op": "remove", "path": ["links", 2]},
        {"op": "remove", "path": ["links", 1, "x"]},
        {"op": "remove", "path": ["links", 0]},
    ]);
    assert_eq!(
        edited(before, edits),
        "# Drives\n\n[[links]]\n# Why\nfrom = \"b\"\n\n# Spare\n"
    );
}

#[test]
fn inline_links_stay_inline() {
    let before = "links = [{ from = \"a\", to = [\"b\", \"c\"] }]\n";
    let edits = json!([
        {"op": "remove", "path": ["links", 0, "to", 0]},
        {"op": "link", "from": "d", "to": "e"},
    ]);
    assert_eq!(
        edited(before, edits),
        "links = [{ from = \"a\", to = [\"c\"] }, { from = \"d\", to = \"e\" }]\n"
    );
}

#[test]
fn the_last_boot_value_takes_its_table_along() {
    let edits = json!([{"op": "remove", "path": ["devices", "a", "set", "x"]}]);
    let after = edited("[devices.a]\nnode = 5\nset = { x = 3 }\n", edits);
    assert_eq!(after, "[devices.a]\nnode = 5\n");
}

#[test]
fn places_that_do_not_exist_are_refused() {
    let plant = "format = 1\n[devices.a]\n[[links]]\nto = [\"x\"]\n";
    for edit in [
        json!({"op": "remove", "path": ["links", 1]}),
        json!({"op": "remove", "path": ["links", 0, "to", 1]}),
        json!({"op": "set", "path": ["format", "x"], "text": ""}),
        json!({"op": "set", "path": [], "text": ""}),
        json!({"op": "add", "path": ["devices", "a"]}),
    ] {
        assert!(apply(plant, std::slice::from_ref(&edit)).is_err(), "{edit}");
    }
}

#[test]
fn scattered_dotted_keys_keep_their_order() {
    let before =
        "[gateways.g]\nports.a = { node = 1 }\nremote = \"read\"\n# B\nports.b = { node = 2 }\n";
    let edits = json!([
        {"op": "set", "path": ["gateways", "g", "ports", "b", "node"], "literal": "3"},
        {"op": "link", "from": "d", "to": "e"},
    ]);
    let link = "\n[[links]]\nfrom = \"d\"\nto = \"e\"\n";
    assert_eq!(edited(before, edits), before.replace('2', "3") + link);
}

#[test]
fn a_new_name_reaches_the_links() {
    let before = "# One\n[devices.old]  # first\nnode = 1\n[devices.old.set]\nx = 1\n[devices.older]\n\
                  [[links]]\nfrom = \"older.x\"\nto = [\"old.y\", \"old.z\"] # both\n";
    let edits = json!([{"op": "rename", "path": ["devices", "old"], "text": "new"}]);
    let after = before.replace("old.", "new.").replace("old]", "new]");
    assert_eq!(edited(before, edits), after);
}
