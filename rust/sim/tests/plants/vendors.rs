//! A plant around each real device file.

use std::fs;
use std::path::Path;

use fieldspan_plant::device::DeviceFile;
use fieldspan_plant::{Build, Plant, PlantError, link};
use fieldspan_sim::Simulation;

use crate::trial;

/// The links that are tried each way, and the most that are kept.
const TRIED: usize = 12;
const KEPT: usize = 3;

fn build(bytes: &[u8], links: &[String]) -> Result<Build, PlantError> {
    let text = format!(
        r#"format = 1
        networks.line = {{ id = 1, protocol = "powerlink", cycle = "20ms" }}
        networks.bus = {{ id = 2, protocol = "canopen", bitrate = 500_000, cycle = "20ms" }}
        gateways.gw.ports = {{ line = {{ node = 1 }}, bus = {{ node = 127, manager = true }} }}
        devices.plc = {{ network = "line", node = 240 }}
        devices.dut = {{ network = "bus", node = 9, file = "dut", mandatory = true }}
        links = [{{ from = "dut.@online", to = "plc.online" }}, {}]"#,
        links.join(", ")
    );
    link(&Plant::parse("test", &text, |_| Ok(bytes.to_vec()))?)
}

/// The number of links, or what has failed.
fn try_file(path: &Path) -> Result<usize, String> {
    let bytes = fs::read(path).unwrap();
    let file = DeviceFile::parse("dut", &bytes).unwrap();
    let mut links = Vec::new();
    for sends in [true, false] {
        let entries = file.entries().filter(|it| match sends {
            _ if it.address.index < 0x2000 || it.data_type.size().is_none() => false,
            true => it.mappable.can_transmit() && !it.access.is_writable(),
            false => it.mappable.can_receive(),
        });
        // Profile entries come first: fixed mappings carry those.
        let mut entries: Vec<_> = entries.map(|it| it.address).collect();
        entries.sort_by_key(|it| (it.index < 0x6040, it.index < 0x6000));
        let before = links.len();
        for (n, address) in entries.iter().take(TRIED).enumerate() {
            links.push(match sends {
                true => format!("{{ from = 'dut.{address}', to = 'plc.in{n}' }}"),
                false => format!("{{ from = 'plc.out{n}', to = 'dut.{address}' }}"),
            });
            if links.len() > before + KEPT || build(&bytes, &links).is_err() {
                links.pop();
            }
        }
    }
    let mut sim = Simulation::new(build(&bytes, &links).map_err(|it| it.to_string())?).unwrap();
    let report = trial(&mut sim, 4000, &[]);
    match report.failures.first() {
        Some(failure) => Err(failure.clone()),
        None => Ok(links.len()),
    }
}

#[test]
#[ignore = "needs the shared data folder"]
fn every_vendor_s_device_boots_and_delivers() {
    let paths = fs::read_dir(fieldspan_rigs::data_path("eds"))
        .unwrap()
        .map(|it| it.unwrap().path());
    let mut paths: Vec<_> = paths
        .filter(|it| it.extension().is_some_and(|it| it != "md"))
        .collect();
    paths.sort();
    let outcomes = paths
        .iter()
        .map(|path| (path.file_name().unwrap(), try_file(path)));
    let outcomes: Vec<_> = outcomes.inspect(|it| println!("{it:?}")).collect();
    // That file describes a manager, and a bus cannot have two.
    let clash = Err("gw.bus sends CAN-ID 000h, which dut sends too".to_owned());
    let failed: Vec<_> = outcomes.iter().filter(|(_, it)| it.is_err()).collect();
    assert_eq!(failed, [&("tool_dcfgen_master.dcf".as_ref(), clash)]);
    let linked = outcomes.iter().filter(|(_, it)| matches!(it, Ok(1..)));
    assert!(linked.count() >= 25);
}
