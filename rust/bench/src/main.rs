//! Runs one benchmark case for a number of rounds, and checks what comes out. It measures nothing
//! itself: docs/performance.md says how to count its instructions.

mod canopen;
mod long_steps;
mod main_job;
mod managing;
mod powerlink;
mod recording;
mod rig;

use std::{env, process::ExitCode};

use main_job::Job;

type Case = fn(u32) -> Result<(), String>;

const CASES: &[(&str, Case, &str)] = &[
    (
        "axes-8",
        |rounds| main_job::run(8, Job::Axes, rounds),
        "a cycle in which a PLC runs 8 synchronous drives, every value changing",
    ),
    (
        "axes-8-scaled",
        |rounds| main_job::run(8, Job::Scaled, rounds),
        "the same with the speeds scaled",
    ),
    (
        "axes-32",
        |rounds| main_job::run(32, Job::Axes, rounds),
        "the same as axes-8 with 32 drives",
    ),
    (
        "idle-32",
        |rounds| main_job::run(32, Job::Idle, rounds),
        "32 drives that send on change, and nothing changing",
    ),
    (
        "pdo",
        |rounds| canopen::pdo(1, 0, rounds),
        "an 8-byte RPDO in on one CANopen port, the TPDO out on another",
    ),
    (
        "pdo-512",
        |rounds| canopen::pdo(512, 127, rounds),
        "the same with 512 PDOs and 127 supervised nodes on each port",
    ),
    ("sdo", canopen::sdo, "an expedited upload of 1018h:01"),
    (
        "sdo-read",
        canopen::sdo_read,
        "an expedited upload of one of eight entries from all over a full dictionary",
    ),
    (
        "sdo-write",
        canopen::sdo_write,
        "an expedited download to one of five entries, PDO timers among them",
    ),
    (
        "cycle",
        |rounds| powerlink::cycle(&[1], rounds),
        "SoC, PReq, PRes and SoA as a CN, one byte each way",
    ),
    (
        "cycle-full",
        |rounds| powerlink::cycle(&powerlink::full_mapping(), rounds),
        "the same with 1490 bytes in 254 entries each way",
    ),
    (
        "bridge",
        canopen::bridge,
        "a classic PDO forwarded to the FD port",
    ),
    (
        "cycle-mn",
        managing::cycle,
        "a cycle as the MN of 32 CNs, 8 bytes each way",
    ),
    (
        "reset",
        long_steps::reset,
        "Reset Node of a device and of a manager, each with 128 PDOs each way",
    ),
    (
        "sync",
        long_steps::sync,
        "128 synchronous RPDOs in on one port, and 128 TPDOs out on another",
    ),
    (
        "relink",
        long_steps::relink,
        "one of 1,024 links turned off and on by SDO, then Reset Node",
    ),
    (
        "save",
        long_steps::save,
        "128 parameters written, saved and restored by Reset Node",
    ),
    (
        "boot-cn",
        |rounds| powerlink::boot(&powerlink::full_mapping(), rounds),
        "a CN with the mappings of cycle-full is reset, mapped by SDO and started",
    ),
];

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    if arguments
        .iter()
        .any(|argument| argument == "--help" || argument == "-h")
    {
        println!("{}", usage());
        return ExitCode::SUCCESS;
    }
    let [name, rounds] = arguments.as_slice() else {
        return misuse("expected a case and a number of rounds");
    };
    let Some((_, case, _)) = CASES.iter().find(|(known, ..)| known == name) else {
        return misuse(&format!("there is no case `{name}`"));
    };
    let Ok(rounds) = rounds.parse() else {
        return misuse(&format!("`{rounds}` is not a number of rounds"));
    };
    match case(rounds) {
        Ok(()) if cfg!(feature = "record") => ExitCode::SUCCESS,
        Ok(()) => {
            println!("{name}: {rounds} rounds, every frame as expected");
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("{name}: {error}");
            ExitCode::FAILURE
        }
    }
}

fn usage() -> String {
    let cases = CASES
        .iter()
        .map(|(name, _, about)| format!("\n  {name:<14} {about}"));
    format!(
        "Usage: fieldspan-bench CASE ROUNDS\n\nCases:{}",
        cases.collect::<String>()
    )
}

fn misuse(problem: &str) -> ExitCode {
    eprintln!("error: {problem}\n\n{}", usage());
    ExitCode::from(2)
}
