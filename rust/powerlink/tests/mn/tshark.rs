//! Our reading of frames against Wireshark's.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use fieldspan_powerlink::frame::{Asnd, Frame, FrameError, Message, Pdo, Pending, Sdo, Status};
use fieldspan_powerlink::sdo::udp;
use fieldspan_powerlink::{ErrorEntry, ErrorMode};
use fieldspan_rigs::powerlink::captures::{capture, path};
use fieldspan_rigs::powerlink::segment::*;
use pcap_file::pcap::{PcapPacket, PcapWriter};

/// tshark's field names after `epl.`, and our values.
type Fields = Vec<(String, u64)>;

macro_rules! fields {
    ($prefix:expr; $($name:literal = $value:expr),* $(,)?) => {
        vec![$((format!("{}{}", $prefix, $name), $value as u64)),*]
    };
}

fn pdo(prefix: &str, pdo: Pdo) -> Fields {
    fields!(prefix; "rd" = pdo.ready, "ms" = pdo.multiplexed, "pdov" = pdo.version, "size" = pdo.payload.len())
}

fn pending(prefix: &str, pending: Pending) -> Fields {
    fields!(prefix; "pr" = pending.priority, "rs" = pending.count)
}

fn status(prefix: &str, status: Status) -> Fields {
    let flags = fields!(prefix; "en" = status.exception_new, "ec" = status.exception_clear);
    [flags, pending(prefix, status.pending)].concat()
}

fn sdo(sdo: Sdo) -> Fields {
    let header = sdo.sequence;
    let mut all = fields!("asnd.sdo.seq.";
        "receive.sequence.number" = header.received, "receive.con" = header.receive_link,
        "send.sequence.number" = header.sent, "send.con" = header.send_link);
    if let Some(it) = sdo.command {
        all.extend(fields!("asnd.sdo.cmd.";
            "transaction.id" = it.transaction, "response" = it.response, "abort" = it.abort,
            "segmentation" = it.segmentation));
        // tshark stops here in a command without data.
        if !it.data.is_empty() {
            all.extend(
                fields!("asnd.sdo.cmd."; "command.id" = it.id, "segment.size" = sdo.size() - 12),
            );
        }
    }
    all
}

fn asnd(asnd: Asnd) -> Fields {
    match asnd {
        Asnd::Ident(it) => [
            status("asnd.ires.", it.status),
            fields!("asnd.ires.";
                "state" = it.status.state, "eplver" = it.version, "features" = it.features, "mtu" = it.mtu,
                "pollinsize" = it.poll_in_size, "polloutsizes" = it.poll_out_size, "resptime" = it.response_time_ns,
                "devicetype" = it.device_type & 0xFFFF, "vendorid" = it.vendor, "productcode" = it.product,
                "revisionno" = it.revision, "serialno" = it.serial, "confdate" = it.configuration_date,
                "conftime" = it.configuration_time, "appswdate" = it.software_date, "appswtime" = it.software_time,
                "ip" = it.ip_address, "subnet" = it.subnet_mask, "gateway" = it.default_gateway),
        ]
        .concat(),
        Asnd::Status(it) => {
            let first = ErrorEntry::from_bytes(&it.entries[0]);
            let rest = fields!("asnd.sres."; "stat" = it.status.state, "el.entry.type" = first.kind, "el.entry.code" = first.code);
            [status("asnd.sres.", it.status), rest].concat()
        }
        Asnd::NmtCommand(it) => fields!("asnd."; "nmtcommand.cid" = it.command.0),
        Asnd::NmtRequest(it) => fields!("asnd.nmtrequest."; "rcid" = it.command.0, "rct" = it.target),
        Asnd::Sdo(it) => sdo(it),
        Asnd::Other { service, .. } => fields!("asnd."; "svid" = service),
    }
}

fn reading(bytes: &[u8]) -> Fields {
    let frame = match Frame::parse(bytes) {
        Err(FrameError::Foreign) => {
            let word = |at: usize| usize::from(u16::from_be_bytes([bytes[at], bytes[at + 1]]));
            let is_sdo =
                (word(12), bytes[23]) == (0x800, 17) && [word(34), word(36)].contains(&3819);
            return if is_sdo {
                sdo(udp::parse(&bytes[42..34 + word(38)]).unwrap())
            } else {
                vec![]
            };
        }
        frame => frame.unwrap(),
    };
    let common =
        fields!(""; "mtyp" = frame.kind().0, "src" = frame.source(), "dest" = frame.destination());
    let own = match frame.message().unwrap() {
        Message::Soc(it) => {
            fields!("soc."; "mc" = it.round_toggle, "ps" = it.prescaled, "relativetime" = it.relative_micros)
        }
        Message::Preq(it) => [
            fields!("preq."; "ea" = it.exception_acknowledge),
            pdo("preq.", it.pdo),
        ]
        .concat(),
        Message::Pres(it) => [
            fields!("pres."; "stat" = it.state, "en" = it.exception_new),
            pending("pres.", it.pending),
            pdo("pres.", it.pdo),
        ]
        .concat(),
        Message::Soa(it) => {
            let mut all = fields!("soa."; "stat" = it.state, "svid" = it.invitation.0, "svtg" = it.target, "eplv" = it.version);
            // tshark shows these two only in a StatusRequest.
            if it.invitation.0 == 2 {
                all.extend(
                    fields!("soa."; "ea" = it.exception_acknowledge, "er" = it.exception_reset),
                );
            }
            all
        }
        Message::Asnd(it) => asnd(it),
        Message::Other(_) => vec![],
    };
    [common, own].concat()
}

fn number(text: &str) -> Option<u64> {
    match text.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => text
            .parse()
            .ok()
            .or_else(|| Some(text.parse::<std::net::Ipv4Addr>().ok()?.to_bits().into())),
    }
}

/// Returns the number of fields that were compared, and of frames that tshark calls malformed.
fn compare(file: &Path, frames: &[Vec<u8>]) -> (usize, usize) {
    let readings: Vec<_> = frames.iter().map(|frame| reading(frame)).collect();
    let mut names: Vec<_> = readings.iter().flatten().map(|it| it.0.as_str()).collect();
    names.sort();
    names.dedup();
    let output = Command::new("tshark")
        .args([
            "-n",
            "-T",
            "fields",
            "-E",
            "occurrence=f",
            "-o",
            "epl.show_duplicated_command_layer:TRUE",
            "-r",
        ])
        .arg(file)
        .args(
            names
                .iter()
                .flat_map(|name| ["-e".into(), format!("epl.{name}")]),
        )
        .args(["-e", "_ws.malformed"])
        .output()
        .expect("tshark is not installed");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let rows = String::from_utf8(output.stdout).unwrap();
    assert_eq!(rows.lines().count(), frames.len());
    for (position, (row, reading)) in rows.lines().zip(&readings).enumerate() {
        let cells: Vec<_> = row.split('\t').collect();
        for (name, value) in reading {
            let cell = cells[names.binary_search(&name.as_str()).unwrap()];
            assert_eq!(
                number(cell),
                Some(*value),
                "{name} is `{cell}` in frame {} of {file:?}",
                position + 1
            );
        }
    }
    let malformed = rows.lines().filter(|row| !row.ends_with('\t'));
    (readings.iter().flatten().count(), malformed.count())
}

#[test]
#[ignore = "needs tshark and the shared data folder"]
fn every_capture_reads_the_same() {
    let names = std::fs::read_dir(path(""))
        .unwrap()
        .map(|it| it.unwrap().file_name().into_string().unwrap());
    let names: Vec<_> = names
        .filter(|name| name.ends_with("cap") || name.ends_with(".pcapng"))
        .collect();
    assert!(names.len() >= 10);
    for name in names {
        let frames: Vec<_> = capture(&name).into_iter().map(|it| it.1).collect();
        let (fields, _) = compare(&path(&name), &frames);
        println!("{name}: {} frames, {fields} fields", frames.len());
        assert!(fields > frames.len());
    }
}

#[test]
#[ignore = "needs tshark"]
fn our_own_traffic_is_well_formed() {
    let mut plan = Plan::new(3, 2000, 2).with(&[(0x1F81, MN, 0x1001)]);
    let mut domain = file(&configuration(2000, 2));
    domain[0] += 1;
    domain.extend([&[0x00, 0x21, 0, 0xE8, 3, 0, 0][..], &[7; 1000]].concat());
    plan.files.insert(3, domain);
    let mut wire = Segment::running(&plan);
    let entry = ErrorEntry::new(ErrorMode::Active, 2, 0x2310, [1; 8]);
    wire.act(2, |node, _, device| node.report_error(entry, device));
    wire.plug(1, false);
    wire.run(20);
    wire.plug(1, true);
    wire.boot();

    let file = Path::new(env!("CARGO_TARGET_TMPDIR")).join("own_traffic.pcap");
    let mut writer = PcapWriter::new(std::fs::File::create(&file).unwrap()).unwrap();
    for (nanos, frame) in &wire.log {
        let packet = PcapPacket::new(Duration::from_nanos(*nanos), frame.len() as u32, frame);
        writer.write_packet(&packet).unwrap();
    }
    let frames: Vec<_> = wire.log.into_iter().map(|it| it.1).collect();
    assert_eq!(compare(&file, &frames).1, 0);
}
