//! The examples at the end of each command's `--help`.

/// Each is what follows `fieldspan`, and starts with its command.
const EXAMPLES: &[&str] = &[
    "build plant.toml -o out",
    "inspect drive.eds",
    "inspect out/gw.cfg --json",
    "bus --listen 127.0.0.1:29536",
    "run plant.toml --attach backbone=eth:enp3s0 --attach cell=socketcan:can0",
    "demo",
    "sim plant.toml --for 10s --pcap machine.pcapng",
    "studio plant.toml",
    "studio plant.toml --via socketcan:can0 --listen 127.0.0.1:8302",
    "scan --via socketcan:can0",
    "scan --via slcan:/dev/ttyACM0 --bitrate 250k --write-plant plant.toml --files eds/",
    "scan --via socketcan:can0 --plant plant.toml",
    "scan --via udp:192.168.100.0 2 --nodes 1-16",
    "read --via socketcan:can0 5 1018:01",
    "read --via socketcan:can0 --plant plant.toml drive Statusword",
    "read --via udp:192.168.100.1 2.5 1008:00",
    "read --via socketcan:can0 127 2500:01 --output running.cfg",
    "write --via socketcan:can0 5 60FF:00 -1500 --type i32",
    "write --via socketcan:can0 --file drive.eds 5 6060:00 3",
    "write --via socketcan:can0 127 1F58:05 --input program.bin",
    "nmt --via socketcan:can0 5 start",
    "nmt --via socketcan:can0 all reset",
    "lss --via socketcan:can0 --set-node 12",
    "lss --via socketcan:can0 --node 1 --set-node 12 --set-bitrate 250k",
    "deploy --via socketcan:can0 127 out/gw.cfg",
    "deploy --via eth:enp3s0 --plant plant.toml gw",
    "flash --via socketcan:can0 127 zephyr.signed.bin",
    "monitor --via socketcan:can0 --plant plant.toml",
    "monitor machine.pcapng --plant plant.toml --errors",
    "monitor candump.log --file 5=drive.eds --node 5 --changes",
    "ascii --via socketcan:can0 --listen 127.0.0.1:60000",
    "schema",
    "completions bash",
];

pub fn add(cli: clap::Command) -> clap::Command {
    cli.mut_subcommands(|command| {
        let own = EXAMPLES
            .iter()
            .filter(|it| it.split(' ').next() == Some(command.get_name()));
        let lines: String = own.map(|it| format!("\n  fieldspan {it}")).collect();
        match lines.is_empty() {
            true => command,
            false => command.after_help(format!("Examples:{lines}")),
        }
    })
}

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser};

    use super::*;
    use crate::Cli;

    #[test]
    fn every_example_is_accepted() {
        for example in EXAMPLES {
            let words = ["fieldspan"].into_iter().chain(example.split(' '));
            Cli::try_parse_from(words).unwrap_or_else(|error| panic!("{example}: {error}"));
        }
    }

    #[test]
    fn every_command_has_an_example() {
        for command in add(Cli::command()).get_subcommands() {
            assert!(command.get_after_help().is_some(), "{}", command.get_name());
        }
    }
}
