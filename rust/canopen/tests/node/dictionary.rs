//! The objects as a client sees them: SDO 01-03, 05-10 and 12-18, OD 01-03, 05, 07 and 09, State 01
//! and Testing other 10. Block transfers are tested with the SDO server.

use fieldspan_canopen::OBJECTS;
use fieldspan_od::Address;
use fieldspan_od::table::Field;
use fieldspan_rigs::canopen::{node, unpowered};

/// The numbers of each kind of object, at the ends of its ranges.
fn numbers() -> impl Iterator<Item = (Address, &'static Field)> {
    let fields = OBJECTS
        .iter()
        .flat_map(|object| object.fields.iter().map(move |field| (object, field)));
    fields
        .filter(|(_, field)| field.data_type.size().is_some_and(|size| size <= 4))
        .flat_map(|(object, field)| {
            [
                (object.index, field.sub),
                (object.last_index, field.last_sub),
            ]
            .map(|(index, sub)| (Address::new(index, sub), field))
        })
}

#[test]
fn expedited_transfers_and_their_aborts() {
    unpowered(5, "1018:01=78563412").play(
        "start -> 705#00
         605#40_181001_00000000 -> 585#43_181001_78563412
         605#2B_0C1000_E8030000 -> 585#60_0C1000_00000000
         605#40_0C1000_00000000 -> 585#4B_0C1000_E8030000
         605#23_0C1000_00000000 -> 585#80_0C1000_12000706
         605#2F_051000_80000000 -> 585#80_051000_13000706
         605#E0_001000_00000000 -> 585#80_001000_01000405
         606#40_181001_00000000
         1000:00=1!06010002; 1000:01?!06090011; 1000:FF?!06090011; 1004:00?!06020000
         1200:01?605; 1200:02?585",
    );
}

#[test]
fn segmented_transfers() {
    node().play(
        "605#21_0C1000_02000000 -> 585#60_0C1000_00000000
         605#0B_F401_0000000000 -> 585#20_00000000000000; 100C:00?1F4
         605#40_081000_00000000 -> 585#41_081000_09000000
         605#60_00000000000000 -> 585#00_4669656C647370
         605#70_00000000000000 -> 585#1B_616E0000000000
         605#40_081000_00000000 -> 585#41_081000_09000000
         605#70_00000000000000 -> 585#80_081000_00000305",
    );
}

#[test]
fn every_number_keeps_to_its_access_type() {
    let mut rig = node();
    for (address, field) in numbers() {
        let value = rig.sdo(0, address, None);
        if !field.access.is_readable() {
            assert_eq!(value, Err(0x0601_0001), "{address}");
            continue;
        }
        assert!(value.is_ok() || address.index == 0x1003, "{address}");
        let expected = if field.access.is_writable() {
            Ok(0)
        } else {
            Err(0x0601_0002)
        };
        assert_eq!(
            rig.sdo(0, address, Some(value.unwrap_or(0))),
            expected,
            "{address}"
        );
    }
}

#[test]
fn a_reset_undoes_every_write() {
    for reset in ["000#8105 -> ...", "000#8205 -> ..."] {
        let mut rig = node();
        let defaults: Vec<_> = numbers()
            .filter(|(address, _)| address.index < 0x2000)
            .map(|(at, _)| (at, rig.sdo(0, at, None)))
            .collect();
        let taken = numbers()
            .filter(|(address, _)| address.index < 0x2000)
            .filter(|&(at, _)| rig.sdo(0, at, Some(2)).is_ok())
            .count();
        assert!(taken > 30);
        rig.play(reset);
        for (address, default) in defaults {
            assert_eq!(rig.sdo(0, address, None), default, "{address}");
        }
    }
}

#[test]
fn restricted_and_extended_ids_are_refused() {
    let restricted = [
        0, 1, 0x7F, 0x101, 0x180, 0x581, 0x5FF, 0x601, 0x67F, 0x6E0, 0x6FF, 0x701, 0x7FF,
    ];
    let mut rig = node();
    rig.play("1014:00=80000085");
    for id in restricted.into_iter().chain([0x800, 0x2000_0181]) {
        for address in ["1005:00", "1014:00", "1400:01", "1800:01"] {
            rig.play(&format!("{address}={id:X}!06090030"));
        }
        rig.play(&format!("1012:00={:X}!06090030", id | 1u32 << 31));
    }
    for id in [0x80, 0x100, 0x181, 0x580, 0x600, 0x680, 0x6DF, 0x700] {
        rig.play(&format!("1800:01={id:X}; 1800:01=80000000"));
    }
}
