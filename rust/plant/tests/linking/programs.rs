//! The declarations and the header for a PLC's program.

use std::process::Command;

use fieldspan_plant::Build;

use crate::fixtures::*;

/// Names that are keywords, end comments, or differ only in what an identifier cannot hold.
fn awkward() -> Build {
    let mut parts = vec![MACHINE.to_owned(), device("panel", 9, "")];
    for (name, kind) in [
        ("int", "u8"),
        ("speed", "i32"),
        ("Speed", "f32"),
        ("a */ #error (* {x} *) ??/", "i24"),
        ("温度", "f64"),
        ("END_VAR", "bool"),
    ] {
        parts.push(wire(&format!("panel.{name}"), &format!("plc.{name}")));
        parts.push(format!("type = '{kind}'\n"));
    }
    build(&[&parts.concat(), &wire("plc.go", "panel.go"), "type = 'u16'"])
}

#[test]
fn the_declarations_have_one_variable_for_each_signal() {
    let text = String::from_utf8(awkward().files().remove("plc.st").unwrap()).unwrap();
    let (variables, _) = text.split_once("VAR_GLOBAL CONSTANT").unwrap();
    let code = variables.lines().map(|line| {
        let (code, comment) = line.split_once("(*").unwrap_or((line, "*)"));
        assert_eq!(
            comment.find(['*', '{', '/']),
            Some(comment.len() - 2),
            "{line}"
        );
        code.trim()
    });
    assert_eq!(
        code.collect::<String>(),
        "VAR_GLOBALin_int : USINT;in_speed : DINT;in_Speed_2 : REAL;in_a_error_x : DINT;\
         in_signal : LREAL;in_END_VAR : BOOL;out_go : UINT;END_VAR"
    );
    assert!(
        text.contains("(* plc.speed: gw A1C0:02, PRes byte 4 *)"),
        "{text}"
    );
}

#[test]
fn the_headers_compile_and_put_each_signal_where_the_map_says() {
    let (build, folder) = (awkward(), std::path::Path::new(env!("CARGO_TARGET_TMPDIR")));
    let mut source = "#include <stddef.h>\n".to_owned();
    for name in ["plc.h", "panel.h", "plc.h"] {
        std::fs::write(folder.join(name), &build.files()[name]).unwrap();
        source += &format!("#include \"{name}\"\n");
    }
    let members = ["int", "speed", "Speed_2", "a_error_x", "signal", "END_VAR"];
    for (rows, member) in build.signals.chunks(2).zip(members) {
        let can = format!("panel_pdo_{}", rows[0].frame);
        for (row, frame, way) in [(&rows[0], &*can, "out"), (&rows[1], "plc_gw_PRes", "in")] {
            let (byte, size) = (row.bit_offset / 8, row.bits / 8);
            source += &format!(
                "_Static_assert(offsetof(struct fieldspan_{frame}, {way}_{member}) == {byte}
                    && sizeof ((struct fieldspan_{frame} *)0)->{way}_{member} == {size}, \"\");\n"
            );
        }
    }
    source += "_Static_assert(FIELDSPAN_PANEL_PDO_209H_ID == 0x209, \"\");\n";
    std::fs::write(folder.join("program.c"), source).unwrap();
    // Rust itself links with `cc`.
    let flags = "-std=c11 -Wall -Wextra -Werror -pedantic -fsyntax-only program.c";
    let output = Command::new("cc")
        .args(flags.split(' '))
        .current_dir(folder)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}
