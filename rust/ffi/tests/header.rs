//! The committed C header is the one that cbindgen writes.

use std::{env, fs, path::Path};

#[test]
fn the_header_is_current() {
    let home = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut expected = Vec::new();
    cbindgen::Builder::new()
        .with_config(cbindgen::Config::from_file(home.join("cbindgen.toml")).unwrap())
        .with_src(home.join("src/lib.rs"))
        .generate()
        .unwrap()
        .write(&mut expected);

    let header = home.join("../../include/fieldspan.h");
    if env::var_os("FIELDSPAN_WRITE_HEADER").is_some() {
        fs::write(&header, &expected).unwrap();
    }
    assert!(
        fs::read(&header).unwrap() == expected,
        "include/fieldspan.h is out of date: FIELDSPAN_WRITE_HEADER=1 cargo test -p fieldspan-ffi"
    );
}
