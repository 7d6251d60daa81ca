//! The main job: a PLC on POWERLINK runs CANopen drives through the gateway. Each drive takes a
//! controlword, which is 6 on loss, and a speed, and gives a statusword and its actual speed. The images
//! are laid out as the linker does it, and the calls are those of the firmware.

use fieldspan_canopen::{CanFrame, cob_id};
use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::{Conversion, Link, OnLoss, Protocol, objects};
use fieldspan_od::image::{Image, Variable};
use fieldspan_od::mapping::Flow;
use fieldspan_od::{Address, DataType};

use crate::powerlink::{self, PAYLOAD};
use crate::rig::{Rig, wrong_frame};

const CYCLE_MICROS: u64 = 4000;
const PLC: u8 = 240;
/// In cycles. A drive that sends on change repeats its PDO, so that its loss is noticed.
const HEARTBEAT: u32 = 125;
const REPEAT: u32 = 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Job {
    /// Synchronous PDOs, in which every value changes.
    Axes,
    /// The same, and the PLC's speeds are REAL32 and scaled by 0.5.
    Scaled,
    /// PDOs that are sent on change, and no value changes.
    Idle,
}

/// Where the PLC has a drive's word and its speed. Two drives' words share four bytes.
fn plc_offsets(drive: u8) -> [usize; 2] {
    let (pair, second) = (12 * usize::from(drive / 2), usize::from(drive % 2));
    [pair + 2 * second, pair + 4 + 4 * second]
}

/// The address, offset and bits of a word and of a speed.
type Variables = [(Address, usize, u8); 2];

fn variables(image: Image, offsets: [usize; 2], speed: DataType) -> Variables {
    let types = [(DataType::UNSIGNED16, 16), (speed, 32)];
    [0, 1].map(|n| {
        let ((data_type, bits), offset) = (types[n], offsets[n]);
        let variable = Variable {
            image,
            data_type,
            offset,
        };
        (variable.address().unwrap(), offset, bits)
    })
}

fn ports(drives: u8, job: Job) -> [PortBuilder; 2] {
    let speed = if job == Job::Scaled {
        DataType::REAL32
    } else {
        DataType::INTEGER32
    };
    let of_plc = |image, drive| variables(image, plc_offsets(drive), speed);
    let mapping = |image| {
        let mut all: Vec<_> = (0..drives).flat_map(|it| of_plc(image, it)).collect();
        all.sort_by_key(|&(_, offset, _)| offset);
        all.into_iter()
            .map(|(address, offset, bits)| powerlink::mapping_entry(address, offset, bits.into()))
    };
    let mut line = powerlink::cn(6 * usize::from(drives), CYCLE_MICROS)
        .list(0x1600, mapping(Image::Output))
        .list(0x1A00, mapping(Image::Input));
    let mut cell = PortBuilder::new(Protocol::Canopen, 2, 127).set(0x1017, 0, 100);
    if job != Job::Idle {
        line = line.set(0x2610, 1, 1).set(0x2610, 3, 2);
        cell = (cell
            .set(0x1005, 0, 0x4000_0080)
            .set(0x1006, 0, CYCLE_MICROS))
        .set(0x2330, 0, 1);
    }
    for drive in 0..drives {
        let (node, pdo, first) = (drive + 1, u16::from(drive), 8 * usize::from(drive));
        let of_drive = |image| variables(image, [first + 2, first + 4], DataType::INTEGER32);
        let entries = |image| of_drive(image).map(|(address, _, bits)| address.to_mapping(bits));
        let receiver = objects::partner(Flow::Transmit, drive.into());
        let transmission = if job == Job::Idle { 255 } else { 1 };
        cell = (cell.set(0x1016, node, u64::from(node) << 16 | 1500))
            .rpdo(pdo, 0x181 + pdo, &entries(Image::Output))
            .tpdo(pdo, 0x201 + pdo, &entries(Image::Input))
            .set(0x1400 + pdo, 2, transmission)
            .set(0x1800 + pdo, 2, transmission)
            .set(0x1400 + pdo, 5, 300)
            .set(receiver.index, receiver.sub, node.into());
        for n in 0..2 {
            let link = |network, source: Variables, target: Variables| {
                let ((source, ..), (target, _, bits)) = (source[n], target[n]);
                Link::new(network, source, target, bits)
            };
            cell = cell.link(Link {
                source_node: PLC,
                target_node: node,
                on_loss: OnLoss::Value([6, 0][n]),
                ..link(1, of_plc(Image::Output, drive), of_drive(Image::Input))
            });
            line = line.link(Link {
                source_node: node,
                target_node: PLC,
                ..link(2, of_drive(Image::Output), of_plc(Image::Input, drive))
            });
        }
        let half = Conversion {
            factor: 1,
            divisor: 2,
            offset: 0,
        };
        for (address, value) in half.entries(2 * usize::from(drive) + 1) {
            if job == Job::Scaled {
                [line, cell] = [line, cell].map(|it| it.set(address.index, address.sub, value));
            }
        }
    }
    [line, cell]
}

/// A word and a speed.
type Values = (u16, u32);

/// One cycle's values: as the PLC sends them and as a drive gets them, and the same the other way.
fn values(job: Job, cycle: u32) -> [Values; 4] {
    let number = if job == Job::Idle {
        100
    } else {
        100 + cycle % 1000
    };
    let plain = (number as u16, number);
    let real = |value: u32| (plain.0, (value as f32).to_bits());
    match job {
        Job::Scaled => [real(2 * number), plain, (plain.0, 2 * number), real(number)],
        _ => [plain; 4],
    }
}

pub fn run(drives: u8, job: Job, rounds: u32) -> Result<(), String> {
    let mut rig = Rig::start(&ports(drives, job))?;
    let cycle = powerlink::cycle_frames(6 * usize::from(drives));
    rig.can(1, &CanFrame::new(cob_id::NMT.into(), &[1, 0]));
    (1..=u32::from(drives)).for_each(|node| rig.can(1, &CanFrame::new(0x700 + node, &[5])));
    powerlink::start(&mut rig, &cycle);
    let [soc, mut preq, soa] = cycle;
    let word = |(word, speed): Values| u64::from(word) | u64::from(speed) << 16;
    let last = plc_offsets(drives - 1).map(|offset| PAYLOAD + offset);
    let (mut pdo, mut heartbeat) = (CanFrame::new(0, &[0; 6]), CanFrame::new(0, &[5]));
    // It takes two repeats for every value to have got through.
    let warm_up = 2 * REPEAT;
    for round in 0..warm_up + rounds {
        if round == warm_up {
            rig.begin_rounds();
        }
        let [output, _, input, _] = values(job, round);
        if job != Job::Idle || round == 0 {
            for pair in preq[PAYLOAD..][..6 * usize::from(drives)]
                .as_chunks_mut::<12>()
                .0
            {
                let (word, speed) = (output.0.to_le_bytes(), output.1.to_le_bytes());
                *pair = *[[word[0], word[1], word[0], word[1]], speed, speed]
                    .as_flattened()
                    .first_chunk()
                    .unwrap();
            }
        }
        rig.advance(CYCLE_MICROS);
        rig.poll_until_idle();
        rig.ethernet(0, &soc);
        rig.poll_until_idle();
        let sent = &rig.drivers;
        let at_drive = (sent.can_id, sent.can_data & 0xFFFF_FFFF_FFFF);
        for frame in [&preq, &soa] {
            rig.ethernet(0, frame);
            rig.poll_until_idle();
        }
        pdo.data[..8].copy_from_slice(&word(input).to_le_bytes());
        let (first, step) = if job == Job::Idle {
            (round % REPEAT, REPEAT)
        } else {
            (0, 1)
        };
        pdo.id = 0x181 + first;
        while pdo.id <= 0x180 + u32::from(drives) {
            rig.can(1, &pdo);
            rig.poll_until_idle();
            pdo.id += step;
        }
        if round % HEARTBEAT < drives.into() {
            heartbeat.id = 0x701 + round % HEARTBEAT;
            rig.can(1, &heartbeat);
            rig.poll_until_idle();
        }

        let [_, output, _, input] = values(job, round.wrapping_sub(1));
        let pres = &rig.drivers.ethernet;
        let at_plc = (
            u16::from_le_bytes(*pres[last[0]..].first_chunk().unwrap()),
            u32::from_le_bytes(*pres[last[1]..].first_chunk().unwrap()),
        );
        let is_sent = job == Job::Idle || at_drive == (0x200 + u32::from(drives), word(output));
        if round >= warm_up && !(is_sent && at_plc == input) {
            return wrong_frame(round);
        }
    }
    rig.check_faults()
}
