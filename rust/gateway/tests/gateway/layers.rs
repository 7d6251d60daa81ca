//! Imports between the crate's modules point one way. docs/architecture.md draws the layers.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// From the bottom up. A module may name only those of earlier rows, so there is no circle.
const LAYERS: &[&[&str]] = &[
    &["config", "deadlines", "traffic"],
    &["flash", "objects"],
    &["link", "lock"],
    &["conversion"],
    &["exchange"],
    &["load_error"],
    &["event"],
    &["io"],
    &["ports"],
    &["application", "bridge", "exit", "routing", "storage"],
    &["gateway"],
    &["ascii", "builder", "deprecated"],
];

fn is_in_name(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

fn first_name(text: &str) -> &str {
    let mut words = text.trim_start().split(|letter| !is_in_name(letter));
    words.next().unwrap()
}

/// The first name of each path that `text` starts with: `a::b` has one, and `{a::{b, c}, d}` two.
fn roots(text: &str) -> Vec<&str> {
    let (mut names, mut depth) = (Vec::new(), 0);
    for (at, letter) in text.char_indices() {
        depth += i32::from(letter == '{') - i32::from(letter == '}');
        match (letter, depth) {
            (_, 0) if at == 0 => return vec![first_name(text)],
            (_, 0) => break,
            ('{' | ',', 1) => names.push(first_name(&text[at + 1..])),
            _ => {}
        }
    }
    names.retain(|name| !name.is_empty());
    names
}

/// What follows each `prefix`.
fn after<'a>(code: &'a str, prefix: &'a str) -> impl Iterator<Item = &'a str> {
    (code.match_indices(prefix)).map(|(at, prefix)| &code[at + prefix.len()..])
}

/// The code of a file or a folder without its comments, and with `crate::` for each way up to the root.
fn code_of(path: &Path, depth: usize) -> String {
    if path.is_dir() {
        let files = fs::read_dir(path).unwrap().map(|it| it.unwrap().path());
        return files.map(|file| code_of(&file, depth + 1)).collect();
    }
    let to_root = "super::".repeat(depth - usize::from(path.ends_with("mod.rs")));
    let text = fs::read_to_string(path).unwrap();
    let product = text.split("#[cfg(test)]\nmod ").next().unwrap();
    let lines = product.lines().map(|line| line.split("//").next().unwrap());
    (lines.map(|line| line.replace(&to_root, "crate::") + "\n")).collect()
}

fn modules() -> BTreeMap<String, String> {
    let mut modules = BTreeMap::<_, String>::new();
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        *modules.entry(name).or_default() += &code_of(&path, 1);
    }
    modules
}

#[test]
fn imports_point_down() {
    let mut modules = modules();
    let lib = modules.remove("lib").unwrap();
    let mut exported_from = BTreeMap::new();
    for path in after(&lib, "pub use ") {
        let path = path
            .split(';')
            .next()
            .unwrap()
            .trim_start_matches("crate::");
        for name in path.split(|letter| !is_in_name(letter)) {
            exported_from.insert(name, first_name(path));
        }
    }
    let layer = |module: &str| {
        let layer = LAYERS.iter().position(|row| row.contains(&module));
        layer.unwrap_or_else(|| panic!("give `{module}` its place in LAYERS"))
    };
    let mut imports = BTreeSet::new();
    for (module, code) in &modules {
        for name in after(code, "crate::").flat_map(roots) {
            imports.insert((module.as_str(), *exported_from.get(name).unwrap_or(&name)));
        }
    }
    assert!(imports.contains(&("gateway", "ports")) && imports.contains(&("ports", "io")));
    // A module exports its old names at their old paths.
    imports.retain(|&(from, to)| from != to && to != "deprecated" && layer(to) >= layer(from));
    assert!(imports.is_empty(), "these do not point down: {imports:?}");
}

#[test]
fn a_type_has_its_methods_in_its_own_module() {
    let mut modules = modules();
    modules.remove("deprecated");
    let mut blocks = 0;
    for (module, code) in &modules {
        let heads = after(code, "\nimpl ").map(|it| it.split('{').next().unwrap());
        for name in heads.filter(|it| !it.contains(" for ")).map(first_name) {
            let declares = |kind| after(code, kind).any(|it| first_name(it) == name);
            let is_own = declares("struct ") || declares("enum ");
            assert!(is_own, "`{module}` has an `impl {name}`");
            blocks += 1;
        }
    }
    assert_ne!(blocks, 0);
}
