//! The configuration manager.

use fieldspan_rigs::canopen::Rig;

use crate::manager::*;

const DATE: &str = "605#40_201001_00000000";
const TIME: &str = "605#40_201002_00000000";
const STAMP: &str = "605#23_201001_34120000";

/// Has just asked node 5 for the date of its configuration.
fn asking(values: &str) -> Rig {
    let mut rig = manager(&format!(
        "{WATCHED} 1F26:05=34120000 1F27:05=78560000 {values}"
    ));
    rig.play(&format!("705#00 -> {PROBE}; {FOUND} -> 000#8005 {DATE}"));
    rig
}

#[test]
fn a_configured_node_is_left_alone_until_1f25_asks() {
    asking("")
        .play(&format!(
            "585#43_201001_34120000 -> {TIME}; 585#43_201002_78560000 -> {CHECK}
             {AS_PLANNED}; 705#7F -> 000#0105"
        ))
        .logged("node 5 is checked and has its configuration")
        .play(&format!(
            "1F25:05=1!08000020; 1F25:06=666E6F63!08000024; 1F25:80=666E6F63 -> 000#8205
             705#00 -> {PROBE}; {FOUND} -> 000#8005 {WRITE}"
        ));
}

#[test]
fn a_replaced_node_is_configured_stamped_and_saved() {
    for difference in [
        "585#43_201001_00000000".to_owned(),
        format!("585#43_201001_34120000 -> {TIME}; 585#43_201002_79560000"),
    ] {
        asking("").play(&format!(
            "{difference} -> {WRITE}; {WRITTEN} -> {STAMP}
             585#60_201001_00000000 -> 605#23_201002_78560000
             585#60_201002_00000000 -> 605#23_101001_73617665
             585#60_101001_00000000; 705#7F -> 000#0105"
        ));
    }
}

#[test]
fn a_node_without_1020_is_configured_at_every_boot() {
    asking("").play(&format!(
        "585#80_201001_00000206 -> {WRITE}; {WRITTEN} -> {STAMP}
         585#80_201001_00000206; 705#7F -> 000#0105"
    ));
}

#[test]
fn a_half_configured_node_is_not_stamped() {
    asking("").play(&format!(
        "585#43_201001_00000000 -> {WRITE}; 585#80_171000_30000906; +4999ms; 2401:05?4A"
    ));
}

#[test]
fn a_file_that_stamps_the_node_has_the_last_word() {
    asking("1F22:05=01000000_201001_04000000_34120000").play(&format!(
        "585#43_201001_00000000 -> {STAMP}; 585#60_201001_00000000; 705#7F -> 000#0105"
    ));
}

#[test]
fn defaults_are_restored_first_where_1f81_says_so() {
    for (values, sub, reset) in [("", 1, "81"), ("1F8A:05=02", 2, "82")] {
        manager(&format!("{WATCHED} 1F81:05=85000000 {values}"))
            .play(&format!(
                "705#00 -> {PROBE}; {FOUND} -> 000#8005 605#23_11100{sub}_6C6F6164
                 585#60_11100{sub}_00000000 -> 000#{reset}05"
            ))
            .play(&configuration())
            .play("705#7F -> 000#0105");
    }
}

#[test]
fn nothing_of_a_truncated_or_oversized_file_is_applied() {
    for (file, abort) in [
        (
            "02000000_171000_02000000_6400_0C1000_02000000_64",
            "06070013",
        ),
        ("01000000_171000_FFFFFFFF_6400", "06070013"),
        ("01000000_171000_02000000_6400_00", "06070012"),
    ] {
        manager(&format!("1F22:05={file} 1F81:05=85000000")).play(&format!(
            "705#00 -> {PROBE}; {FOUND} -> 000#8005; 2401:05?4A; 2403:05?1F220500; 2406:05?{abort}"
        ));
    }
    // A client's bad file does not replace the good one.
    manager(WATCHED)
        .play("1F22:05=1!06070013")
        .play(&configuration());
}

#[test]
fn a_dcf_is_stored_and_read_back() {
    manager("").play(
        "601#21_201F05_08000000 -> 581#60_201F05_00000000
         601#00_5B313031375D0D -> 581#20_00000000000000
         601#1D_0A000000000000 -> 581#30_00000000000000
         601#40_201F05_00000000 -> 581#41_201F05_08000000
         601#60_00000000000000 -> 581#00_5B313031375D0D
         601#70_00000000000000 -> 581#1D_0A000000000000",
    );
}
