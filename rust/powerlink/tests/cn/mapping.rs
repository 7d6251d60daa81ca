use fieldspan_od::{Abort, Span, image};
use fieldspan_powerlink::NmtState::*;
use fieldspan_powerlink::{Event, Stale};
use fieldspan_rigs::powerlink::*;

fn entry(index: u64, sub: u64, offset: u64, bits: u64) -> u64 {
    bits << 48 | offset << 32 | sub << 16 | index
}

fn map(rig: &mut Rig, index: u16, entries: &[u64]) -> Result<(), Abort> {
    rig.write(index, 0, 0)?;
    for (&entry, sub) in entries.iter().zip(1..) {
        rig.write(index, sub, entry)?;
    }
    rig.write(index, 0, entries.len() as u64)
}

#[test]
fn maps_single_bits_with_gaps_and_in_any_order() {
    let mut rig = Rig::operational(&[]);
    map(
        &mut rig,
        0x1600,
        &[
            entry(0xA580, 2, 4, 12),
            entry(0xA500, 1, 1, 1),
            entry(0x0005, 0, 16, 8),
        ],
    )
    .unwrap();
    map(
        &mut rig,
        0x1A00,
        &[entry(0xA080, 1, 0, 1), 0, entry(0xA100, 2, 3, 16)],
    )
    .unwrap();
    rig.write(0x1800, 2, 0x21).unwrap();
    rig.set_inputs(0, &[0xFF, 0xFF, 0x01, 0x00]);
    rig.set_inputs(3, &[0x80]);
    let pres = rig.cycle("01 00 00 00 0300 c2 ab ee");
    assert_frame(pres, "04 ff 01 fd 01 00 21 00 0300 09 00 04");
    assert_eq!(rig.outputs()[..5], [0x01, 0, 0xBC, 0x0A, 0]);
}

#[test]
fn a_full_frame_in_254_entries_is_one_copy() {
    // 123 entries of 8 bytes, 122 of 4 and 9 of 2.
    let entries = |[u64s, u32s, u16s]: [u64; 3]| {
        let mut offset = 0;
        let kinds = [(u64s, 8, 123), (u32s, 4, 122), (u16s, 2, 9)];
        let sizes = kinds
            .into_iter()
            .flat_map(|(base, size, count)| vec![(base, size); count]);
        let each = sizes.map(|(base, size)| {
            let number = offset / size;
            offset += size;
            entry(
                base + number / 254,
                number % 254 + 1,
                8 * (offset - size),
                8 * size,
            )
        });
        each.collect::<Vec<_>>()
    };
    let mut rig = Rig::operational(&[(0x1F98, 4, 1490), (0x1F98, 5, 1490)]);
    map(&mut rig, 0x1600, &entries([0xA8C0, 0xA680, 0xA580])).unwrap();
    map(&mut rig, 0x1A00, &entries([0xA440, 0xA200, 0xA100])).unwrap();
    let data: Vec<u8> = (0..1490).map(|n| (n % 251) as u8).collect();
    rig.set_inputs(0, &data[..1000]);
    rig.set_inputs(1000, &data[1000..]);
    let pres = rig.cycle(&format!("01 00 00 00 d205 {}", to_hex(&data)));
    assert_frame(
        pres,
        &format!("04 ff 01 fd 01 00 00 00 d205 {}", to_hex(&data)),
    );
    assert_eq!(rig.outputs()[..1490], data);
    assert_eq!(
        rig.device.calls[3..],
        [Call::Received(Span::new(image::OUTPUTS, 1490))]
    );
}

#[test]
fn a_block_in_the_middle_touches_nothing_around_it() {
    let mut rig = Rig::running(&[]);
    map(&mut rig, 0x1600, &[entry(0xA580, 3, 8, 16)]).unwrap();
    map(&mut rig, 0x1A00, &[entry(0xA100, 3, 16, 16)]).unwrap();
    rig.cycle("01 00 00 00 0300 000000");
    rig.set_inputs(0, &[1, 2, 3]);
    rig.set_inputs(3, &[4, 5]);
    rig.set_inputs(5, &[6, 7]);
    rig.set_inputs(7, &[8]);
    let pres = rig.cycle("01 00 00 00 0400 aabbccdd");
    assert_frame(pres, "04 ff 01 fd 01 00 00 00 0400 0000 0506");
    assert_eq!(rig.outputs()[3..7], [0, 0xBB, 0xCC, 0]);
}

#[test]
fn refuses_what_cannot_be_mapped() {
    let mut rig = Rig::pre_operational(&[]);
    assert_eq!(
        rig.write(0x1600, 1, entry(0xA4C0, 1, 0, 8)),
        Err(Abort::INCOMPATIBLE_PARAMETER)
    );
    assert_eq!(rig.write(0x1600, 0, 255), Err(Abort::TOO_HIGH));
    assert_eq!(rig.write(0x1800, 1, 5), Err(Abort::TOO_HIGH));
    for (entry, abort) in [
        (entry(0xA040, 1, 0, 8), Abort::NOT_MAPPABLE),
        (entry(0x1006, 0, 0, 32), Abort::NOT_MAPPABLE),
        (entry(0xA4C0, 1, 0, 9), Abort::NOT_MAPPABLE),
        (entry(0x5555, 1, 0, 8), Abort::NO_OBJECT),
        (entry(0xA4C0, 1, 8 * 1490, 1), Abort::PDO_TOO_LONG),
    ] {
        assert_eq!(map(&mut rig, 0x1600, &[entry]), Err(abort));
    }
}

#[test]
fn is_not_ready_until_the_mapping_fits_its_limit() {
    let mut rig = Rig::pre_operational(&[]);
    map(&mut rig, 0x1A00, &[entry(0xA040, 1, 8 * 36, 8)]).unwrap();
    rig.forget();
    rig.command("24");
    assert_frame(rig.good_cycle(), "04 ff 01 5d 00 00 00 00 0000");
    let [event] = rig.device.events[..] else {
        panic!("{:?}", rig.device.events)
    };
    assert!(event.is_fault());
    assert_eq!(
        event.to_string(),
        "cannot operate: the PRes mapping takes 37 bytes, but 1F98:05 allows 36"
    );
    rig.write(0x1F98, 5, 37).unwrap();
    rig.command("24");
    assert_eq!(rig.node.state(), ReadyToOperate);
    assert_eq!(rig.good_cycle().unwrap().len(), 24 + 37);
}

#[test]
fn remapping_while_running_ends_the_old_outputs() {
    let mut rig = Rig::running(&[(0x1600, 2, entry(0xA4C0, 9, 8 * 36, 8))]);
    assert_eq!(rig.write(0x1600, 0, 2), Err(Abort::PDO_TOO_LONG));
    rig.cycle("01 00 00 00 0200 7856");
    assert_eq!(
        (rig.read(0x1600, 0), &rig.outputs()[..2]),
        (1, &[0x78, 0x56][..])
    );
    rig.write(0x1600, 0, 0).unwrap();
    assert_eq!(rig.device.events, [Event::OutputsStale(Stale::Remapped)]);
    assert!(!rig.device.outputs_valid);
}

#[test]
fn an_entry_in_both_directions_is_sent_as_it_was_written() {
    let mut rig = Rig::operational(&[(0x1A00, 1, entry(0x6200, 1, 0, 8))]);
    rig.write(0x6200, 1, 0x77).unwrap();
    assert_eq!(
        rig.device.calls,
        [Call::Received(Span::new(image::OUTPUTS, 1))]
    );
    assert_frame(rig.good_cycle(), "04 ff 01 fd 01 00 00 00 0100 77");
    assert_frame(rig.good_cycle(), "04 ff 01 fd 01 00 00 00 0100 34");
}

#[test]
fn an_mn_cannot_write_back_the_version_of_an_older_layout() {
    let mut rig = Rig::operational(&[(0x1400, 2, 0x10), (0x1800, 2, 0x10)]);
    rig.device.mapping_version = 0x10;
    rig.forget();
    for index in [0x1400, 0x1800] {
        rig.write(index + 0x200, 0, 0).unwrap();
        assert_eq!(rig.write(index, 2, 0), Err(Abort::BAD_VALUE));
        rig.write(index, 2, 0x11).unwrap();
        rig.write(index + 0x200, 0, 1).unwrap();
    }
    assert_eq!(
        rig.device.events[0].to_string(),
        "the MN's outputs are not valid: the PReq has mapping version 00h, not 10h: the MN has \
         another layout"
    );
    let pres = rig.cycle("01 00 00 00 0200 7856");
    assert_frame(pres, "04 ff 01 fd 01 00 11 00 0200 0000");
    assert!(!rig.device.outputs_valid);
    rig.cycle("01 00 10 00 0200 7856");
    assert!(rig.device.outputs_valid);
}
