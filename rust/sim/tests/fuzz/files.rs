//! Damaged files and lines give a result or an error, and what is accepted can be used.

use std::path::Path;

use fieldspan_gateway::ascii::Defaults;
use fieldspan_gateway::config::{self, Configuration};
use fieldspan_gateway::storage::Area;
use fieldspan_gateway::{Gateway, PortSettings};
use fieldspan_od::concise::{self, ConciseDcf};
use fieldspan_od::{Address, Instant};
use fieldspan_plant::device::{Commissioning, DeviceFile, XddFeatures};
use fieldspan_plant::{Plant, link};
use fieldspan_rigs::{Random, crc32};

use crate::edges::Edges;
use crate::for_seeds;
use crate::net::Unit;
use crate::running::{BUILD, Fuzzer, PLANT, Tally};

#[rustfmt::skip]
const WORDS: &[&str] = &[
    "0", "1", "2", "7", "64", "127", "128", "240", "255", "256", "65535", "65536", "4294967295", "4294967296", "-1",
    "9223372036854775807", "18446744073709551616", "0x", "0x0001", "0x000F", "0x001B", "1e99", "nan", "", "ü", "true",
    "false", "0us", "1us", "100us", "1s", "65s", "99999s", "off", "hold", "all", "sync", "ro", "const", "bool", "f32",
    "$NODEID+0xFFFFFFFF", "powerlink", "canopen", "\"", "[", "{", "<", "&#x0;", "\n",
];
#[rustfmt::skip]
const LINES: &[&str] = &[
    "[1] 2 r 0x1018 1 u32", "[2] 2 4 w 0x1017 0 u16 100", "4 read 0x1008 0 vs", "1 w 0x1F22 4 d AAAAAA==",
    "3 w 0x2000 0 vs \"a \"\"b\"\"\" # c", "5 w 0x2230 1 i64 -9223372036854775808", "w 1 2 r32 1.5", "0 start",
    "[4294967295] 2 4 reset comm", "set network 2", "set node 4", "set sdo_timeout 50", "lss_switch_sel 1 2 3 4",
];

fn example(path: &str) -> std::io::Result<Vec<u8>> {
    std::fs::read(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("../../examples")
            .join(path),
    )
}

/// Mostly swaps one word for another, which leaves the syntax whole and so reaches what lies behind it.
fn damage_text(random: &mut Random, text: &[u8]) -> Vec<u8> {
    let is_letter = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    let mut pieces: Vec<&[u8]> = text.chunk_by(|a, b| is_letter(a) == is_letter(b)).collect();
    for _ in 0..=random.below(3) {
        let is_number = |piece: &[u8]| piece.first().is_some_and(u8::is_ascii_digit);
        let places = [(); 4].map(|()| random.below(pieces.len()));
        let numbers: Vec<_> = places
            .into_iter()
            .filter(|&at| is_number(pieces[at]))
            .collect();
        let at = *numbers.first().unwrap_or(&places[0]);
        pieces[at] = match random.one_in(3) {
            true => pieces[*numbers.last().unwrap_or(&places[1])],
            false => random.pick(WORDS).as_bytes(),
        };
    }
    let text = pieces.concat();
    let mut lines: Vec<&[u8]> = text.split(|&byte| byte == b'\n').collect();
    let [from, to] = [(); 2].map(|()| random.below(lines.len()));
    match random.below(8) {
        0 => lines[to] = b"",
        1 => lines.insert(to, lines[from]),
        _ => {}
    }
    let mut text = lines.join(&b'\n');
    if random.one_in(12) {
        random.damage(&mut text);
    }
    text
}

pub fn ascii_line(random: &mut Random) -> Vec<u8> {
    let line = random.pick(LINES).as_bytes();
    match random.one_in(4) {
        true => line.into(),
        false => damage_text(random, line),
    }
}

/// The shape of an MCUboot image, with a hash that does not hold.
pub fn firmware(random: &mut Random) -> Vec<u8> {
    let body = random.few_bytes(600);
    let header = [0x96F3_B83D, 0, 32, body.len() as u32, 0, 1, 0, 0].map(u32::to_le_bytes);
    let mut parts = [
        header.concat(),
        body,
        [&[7, 0x69, 40, 0, 0x10, 0, 32, 0][..], &[0; 32]].concat(),
    ];
    let part = random.below(3);
    random.damage(&mut parts[part]);
    parts.concat()
}

#[test]
fn ascii_requests() {
    let mut requests = 0;
    let seeds = for_seeds(20_000, |random| {
        let (line, mut buffer) = (ascii_line(random), vec![0; random.pick(&[0, 1, 8, 64, 64])]);
        requests += u64::from(Defaults::default().parse(&line, &mut buffer).is_some());
    });
    assert!(requests > seeds / 2);
}

#[test]
fn a_concise_dcf_that_is_accepted_has_no_other_reading() {
    let configuration = Configuration::parse(&BUILD.gateways[0].configuration).unwrap();
    let port = configuration.ports().next().unwrap().settings;
    for_seeds(5000, |random| {
        let mut file = random.concise_dcf(&port);
        random.damage(&mut file);
        file.truncate(1 + random.below(8 * file.len()));
        if let Ok(dcf) = ConciseDcf::parse(&file) {
            let (records, mut again): (Vec<_>, _) = (dcf.records().collect(), Vec::new());
            concise::encode(records.iter().map(|it| (it.address, it.data)), &mut again);
            assert_eq!(again, file);
        }
    });
}

fn repair_crc(file: &mut [u8]) {
    let (body, crc) = file.split_last_chunk_mut().unwrap();
    *crc = crc32(body).to_le_bytes();
}

fn damage_configuration(random: &mut Random, file: &[u8]) -> Vec<u8> {
    let mut ports: Vec<(PortSettings, Vec<u8>)> = Vec::new();
    for port in Configuration::parse(file).unwrap().ports() {
        let mut values: Vec<(Address, Vec<u8>)> = (port.values.records())
            .map(|it| (it.address, it.data.into()))
            .collect();
        for _ in 0..random.below(4) {
            let at = random.below(values.len());
            match random.below(4) {
                0 if values.len() > 1 => _ = values.remove(at),
                1 => random.damage(&mut values[at].1),
                _ => values.push(random.entry(&port.settings)),
            }
        }
        let mut dcf = Vec::new();
        concise::encode(values.iter().map(|it| (it.0, &it.1[..])), &mut dcf);
        ports.push((port.settings, dcf));
    }
    let ports: Vec<_> = ports.iter().map(|it| (it.0, &it.1[..])).collect();
    let mut file = Vec::new();
    config::encode("damaged", &ports, &mut file);
    if random.one_in(3) {
        let end = random.pick(&[48, file.len()]);
        random.damage(&mut file[..end]);
        repair_crc(&mut file);
    }
    file
}

#[test]
fn a_damaged_configuration_with_a_good_crc_is_refused_or_runs() {
    let (mut tally, mut loaded) = (Tally::default(), 0);
    let seeds = for_seeds(60, |random| {
        let file = &BUILD.gateways[random.below(BUILD.gateways.len())].configuration;
        let unit = Unit::new(&damage_configuration(random, file), false);
        if let Some(mut fuzzer) = Fuzzer::new(vec![unit], random, &mut tally) {
            fuzzer.run(1500);
            loaded += 1;
        }
    });
    println!("{loaded} of {seeds} configurations loaded: {tally:?}");
    assert!(seeds == 1 || (seeds / 10..seeds).contains(&loaded));
}

#[test]
fn a_gateway_starts_whatever_its_banks_hold() {
    const HEADER: usize = 32;
    let mut tally = Tally::default();
    for_seeds(30, |random| {
        let file = &BUILD.gateways[random.below(BUILD.gateways.len())].configuration;
        let mut unit = Unit::new(file, false);
        let ports: Vec<_> = Configuration::parse(file).unwrap().ports().collect();
        for bank in [Area::BankA, Area::BankB] {
            let mut contents = match random.below(3) {
                0 => Vec::new(),
                1 => file.clone(),
                _ => damage_configuration(random, file),
            };
            let (len, crc) = (
                contents.len(),
                Configuration::crc_of(if contents.is_empty() { file } else { &contents }),
            );
            for _ in 0..random.below(4) {
                let port = random.below(ports.len());
                let Address { index, sub } = random.entry(&ports[port].settings).0;
                contents.extend([
                    random.pick(&[0, 0, 0, 0x10, 0x20]) | port as u8,
                    index as u8,
                    (index >> 8) as u8,
                    sub,
                ]);
                contents.extend((random.number() as u32).to_le_bytes());
            }
            let kind = random.pick(&[1, 1, 0x1_0001]);
            let words = [
                u32::from_le_bytes(*b"FSPB"),
                kind,
                random.number() as u32,
                len as u32,
                contents.len() as u32,
                crc,
                crc32(&contents),
                0,
            ];
            let mut header = words.map(u32::to_le_bytes).concat();
            if random.one_in(3) {
                random.damage(&mut header[..HEADER]);
            }
            repair_crc(&mut header);
            let record = [&header[..], &header, &contents].concat();
            unit.board.flash.bytes(bank)[..record.len()].copy_from_slice(&record);
        }
        assert!(unit.power_on(Instant::ZERO));
        Fuzzer::new(vec![unit], random, &mut tally)
            .unwrap()
            .run(500);
    });
    println!("{tally:?}");
}

#[test]
fn device_files() {
    let names = [
        "drive-cell/io.eds",
        "migration/analog.eds",
        "measurement/gauge.xdd",
        "measurement/encoder.xdd",
    ];
    let (files, mut accepted) = (names.map(|name| example(name).unwrap()), 0);
    let seeds = for_seeds(50, |random| {
        let sample = &files[random.below(files.len())];
        if let Ok(file) = DeviceFile::parse("damaged", &damage_text(random, sample)) {
            let written = [
                file.to_dcf("a", &Commissioning::default()),
                file.to_xdd("a", 1, &XddFeatures::default()),
            ];
            for text in written {
                DeviceFile::parse("again", text.as_bytes()).unwrap();
            }
            accepted += 1;
        }
    });
    assert!(accepted >= seeds / 10);
}

#[test]
fn a_plant_that_links_gives_configurations_that_load() {
    let (mut gateway, mut linked) = (Box::new(Gateway::new()), 0);
    let seeds = for_seeds(60, |random| {
        let folder = random.pick(&["drive-cell", "measurement", "migration", ""]);
        let read = |name: &str| example(&format!("{folder}/{name}"));
        let mut text = read("plant.toml").unwrap_or(PLANT.into());
        let spares_files = folder.is_empty() || !random.one_in(3);
        if spares_files {
            text = damage_text(random, &text);
        }
        let seed = random.number() ^ u64::from(random.byte());
        let file = |name: &str| match spares_files {
            true => read(name),
            false => Ok(damage_text(&mut Random::new(seed), &read(name)?)),
        };
        match Plant::parse("damaged", &String::from_utf8_lossy(&text), file)
            .and_then(|it| link(&it))
        {
            Ok(build) => {
                assert!(build.files().contains_key("map.json"));
                for built in &build.gateways {
                    gateway.load(&built.configuration).unwrap();
                }
                linked += 1;
            }
            Err(error) => assert!(!error.to_string().is_empty()),
        }
    });
    println!("{linked} of {seeds} plants linked");
    assert!(linked >= seeds / 20);
}
