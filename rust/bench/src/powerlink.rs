//! The POWERLINK cases. Links lead the CN's outputs back to its inputs, so each PRes can be checked
//! against the PReq before it.

use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::{Link, Protocol};
use fieldspan_od::image::{Image, Variable};
use fieldspan_od::{Address, DataType};

use crate::rig::{Rig, wrong_frame};

const NODE: u8 = 1;
const CYCLE_MICROS: u64 = 1000;
pub const PAYLOAD: usize = 24;
const OPERATIONAL: u8 = 0xFD;
const RESET_NODE: u8 = 0x28;

/// The sizes of 254 entries that fill 1490 bytes.
pub fn full_mapping() -> Vec<usize> {
    [(8, 119), (4, 134), (2, 1)]
        .into_iter()
        .flat_map(|(size, count)| [size].repeat(count))
        .collect()
}

fn variable(image: Image, offset: usize, size: usize) -> Address {
    let data_type = match size {
        1 => DataType::UNSIGNED8,
        2 => DataType::UNSIGNED16,
        4 => DataType::UNSIGNED32,
        _ => DataType::UNSIGNED64,
    };
    Variable {
        image,
        data_type,
        offset,
    }
    .address()
    .unwrap()
}

pub fn mapping_entry(address: Address, offset: usize, bits: usize) -> u64 {
    u64::from(address.index)
        | u64::from(address.sub) << 16
        | (8 * offset as u64) << 32
        | (bits as u64) << 48
}

pub fn cn(payload: usize, cycle_micros: u64) -> PortBuilder {
    let limit = payload.max(36) as u64;
    PortBuilder::new(Protocol::Powerlink, 1, NODE)
        .set(0x1006, 0, cycle_micros)
        .set(0x1F98, 4, limit)
        .set(0x1F98, 5, limit)
}

fn port(sizes: &[usize]) -> PortBuilder {
    let placed: Vec<(usize, usize)> = sizes
        .iter()
        .scan(0, |end, &size| {
            Some((std::mem::replace(end, *end + size), size))
        })
        .collect();
    let mapping = |image| {
        placed.iter().map(move |&(offset, size)| {
            mapping_entry(variable(image, offset, size), offset, 8 * size)
        })
    };
    let port = cn(sizes.iter().sum(), CYCLE_MICROS)
        .list(0x1600, mapping(Image::Output))
        .list(0x1A00, mapping(Image::Input));
    placed.iter().fold(port, |port, &(offset, size)| {
        let (source, target) = (
            variable(Image::Output, offset, size),
            variable(Image::Input, offset, size),
        );
        port.link(Link {
            source_node: 240,
            ..Link::new(1, source, target, 8 * size as u8)
        })
    })
}

/// A frame from the MN, with the bytes that follow its header.
fn frame(kind: u8, destination: u8, body: &[u8], len: usize) -> Vec<u8> {
    let mac = match kind {
        0x01 => [0x01, 0x11, 0x1E, 0, 0, 1],
        0x05 => [0x01, 0x11, 0x1E, 0, 0, 3],
        0x06 => [0x01, 0x11, 0x1E, 0, 0, 4],
        _ => [0; 6],
    };
    let mut frame = [
        &mac[..],
        &[2, 0, 0, 0, 0, 240],
        &[0x88, 0xAB, kind, destination, 240],
        body,
    ]
    .concat();
    frame.resize(len.max(60), 0);
    frame
}

/// The SoC, the PReq with `len` bytes, and the SoA.
pub fn cycle_frames(len: usize) -> [Vec<u8>; 3] {
    let soc = frame(0x01, 255, &[], 0);
    let soa = frame(0x05, 255, &[OPERATIONAL, 0, 0, 0, 0, 0x20], 0);
    let mut preq = frame(
        0x03,
        NODE,
        &[0, 0x01, 0, 0, 0, len as u8, (len >> 8) as u8],
        PAYLOAD + len,
    );
    preq[PAYLOAD..PAYLOAD + len]
        .iter_mut()
        .zip(1u32..)
        .for_each(|(byte, n)| *byte = (n * 7) as u8);
    preq[PAYLOAD] = 0;
    [soc, preq, soa]
}

fn command(rig: &mut Rig, command: u8) {
    rig.ethernet(0, &frame(0x06, NODE, &[4, command], 0));
}

pub fn start(rig: &mut Rig, cycle: &[Vec<u8>; 3]) {
    rig.ethernet(0, &cycle[2]);
    for next in [0x24, 0x21, 0xFF] {
        rig.advance(CYCLE_MICROS);
        cycle.iter().for_each(|frame| rig.ethernet(0, frame));
        command(rig, next);
    }
}

/// Writes the count of the PReq's mapping over a new SDO connection, and tells whether that was confirmed.
fn set_count(rig: &mut Rig, count: u8) -> bool {
    let write = [0, 1, 0, 1, 5, 0, 0, 0, 0x00, 0x16, 0, 0, count];
    for (sequence, command) in [([0, 1], &[][..]), ([1, 2], &[]), ([2, 6], &write)] {
        let body = [&[5][..], &sequence, &[0, 0], command].concat();
        rig.ethernet(0, &frame(0x06, NODE, &body, 0));
        rig.ethernet(0, &frame(0x05, 255, &[0x1D, 0, 0, 0xFF, NODE, 0x20], 0));
    }
    rig.drivers.ethernet[23..26] == [1, 0x80, 1]
}

/// Resets a CN, lets it take a mapping as an MN does that configures it, and starts it.
pub fn boot(sizes: &[usize], rounds: u32) -> Result<(), String> {
    let mut rig = Rig::start(&[port(sizes)])?;
    let cycle = cycle_frames(sizes.iter().sum());
    rig.begin_rounds();
    for round in 0..rounds {
        command(&mut rig, RESET_NODE);
        rig.poll_until_idle();
        rig.ethernet(0, &cycle[2]);
        let is_mapped = set_count(&mut rig, 0) && set_count(&mut rig, sizes.len() as u8);
        start(&mut rig, &cycle);
        if !is_mapped || rig.drivers.ethernet[14..19] != [0x04, 255, NODE, OPERATIONAL, 0x01] {
            return wrong_frame(round);
        }
    }
    Ok(())
}

pub fn cycle(sizes: &[usize], rounds: u32) -> Result<(), String> {
    let len: usize = sizes.iter().sum();
    let mut rig = Rig::start(&[port(sizes)])?;
    let cycle = cycle_frames(len);
    start(&mut rig, &cycle);
    let [soc, mut preq, soa] = cycle;
    rig.begin_rounds();

    let last = PAYLOAD + len - 1;
    for round in 0..rounds {
        let expected = (preq[PAYLOAD], preq[last]);
        preq[last] = preq[last].wrapping_add(3);
        preq[PAYLOAD] = round as u8;
        rig.advance(CYCLE_MICROS);
        rig.ethernet(0, &soc);
        rig.ethernet(0, &preq);
        rig.ethernet(0, &soa);
        let pres = &rig.drivers.ethernet;
        if pres[14..19] != [0x04, 255, NODE, OPERATIONAL, 0x01]
            || (pres[PAYLOAD], pres[last]) != expected
        {
            return wrong_frame(round);
        }
    }
    rig.finish(rounds)?;

    // The rounds have looked at both ends of the payload; this looks at all of it.
    rig.ethernet(0, &soc);
    rig.ethernet(0, &preq);
    let pres = &rig.drivers.ethernet[..rig.drivers.ethernet_len];
    if pres.get(22..=last) == preq.get(22..=last) {
        Ok(())
    } else {
        wrong_frame(rounds)
    }
}
