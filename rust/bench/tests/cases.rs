use std::process::{Command, Output};

fn bench(arguments: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_fieldspan-bench"))
        .args(arguments)
        .output()
        .unwrap()
}

#[test]
fn every_case_gets_the_frames_it_expects() {
    let quick = [
        "pdo",
        "pdo-512",
        "sdo",
        "sdo-read",
        "sdo-write",
        "cycle",
        "cycle-full",
        "bridge",
    ]
    .map(|it| [it, "1100"]);
    let long = ["cycle-mn", "reset", "sync", "relink", "save", "boot-cn"].map(|it| [it, "2"]);
    let main_job = ["axes-8", "axes-8-scaled", "axes-32", "idle-32"].map(|it| [it, "1100"]);
    for arguments in quick.iter().chain(&long).chain(&main_job) {
        let output = bench(arguments);
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
}

#[test]
fn misuse_lists_the_cases() {
    for arguments in [&["pdf", "1"][..], &["pdo", "many"], &[]] {
        let output = bench(arguments);
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains("pdo-512"));
    }
}
