//! Our own program download.

use fieldspan_gateway::storage::{Area, Restart};
use fieldspan_od::Abort;
use fieldspan_rigs::gateway::board::Mishap;
use fieldspan_rigs::gateway::flash::{GEOMETRIES, SMALL, SimulatedFlash};
use fieldspan_rigs::gateway::storage::Rig;

const DATA: &str = "1F50:01";
const CONTROL: &str = "1F51:01";
const ID: &str = "1F56:01";
const STATUS: &str = "1F57:01";
/// Of the header and the program of [`image`], by Python's hashlib.
const SHA_256: &str = "42126b1ede91c45b4e54f837dd219cd81b8751aed75e3256620c596c202d51ab";

fn digest() -> Vec<u8> {
    let pairs = (0..64).step_by(2);
    pairs
        .map(|at| u8::from_str_radix(&SHA_256[at..at + 2], 16).unwrap())
        .collect()
}

fn image() -> Vec<u8> {
    let header = [0x96F3_B83D, 0, 32, 3000, 0, 0x0003_0201, 0, 0_u32].map(u32::to_le_bytes);
    let program: Vec<u8> = (0..3000).map(|n| (n * 7 + n / 256) as u8).collect();
    let signature = [0x22, 0, 4, 0, 1, 2, 3, 4];
    [
        header.as_flattened(),
        &program,
        &[0x07, 0x69, 48, 0, 0x10, 0, 32, 0],
        &digest(),
        &signature,
    ]
    .concat()
}

/// Start changes nothing, and nor does Reset Node.
#[track_caller]
fn assert_nothing_starts(rig: &mut Rig) {
    rig.write(0, CONTROL, &[1]).unwrap();
    rig.receive(0, 0, &[0x81, 0]);
    rig.wait(1000);
    assert_eq!(
        (rig.wire.restart, rig.number(0, CONTROL), rig.number(0, ID)),
        (None, 1, 0)
    );
}

#[test]
fn stop_clear_download_and_start() {
    for (geometry, port) in GEOMETRIES.into_iter().zip([0, 1, 0]) {
        let (mut rig, image) = (Rig::on(SimulatedFlash::new(geometry)), image());
        rig.write(port, CONTROL, &[0]).unwrap();
        assert_eq!(rig.number(port, CONTROL), 0);
        rig.is_stalled = true;
        rig.write(port, CONTROL, &[3]).unwrap();
        assert_eq!(rig.number(port, STATUS), 0b11);
        rig.is_stalled = false;
        rig.write(port, DATA, &image).unwrap();
        assert_eq!(
            (rig.number(port, STATUS), rig.read(port, ID).unwrap()),
            (0, digest()[..4].into())
        );
        assert_eq!(rig.flash.bytes(Area::Update)[..image.len()], image);
        assert!(!rig.forwards());

        rig.write(port, CONTROL, &[1]).unwrap();
        assert_eq!((rig.wire.restart, rig.number(port, CONTROL)), (None, 0));
        assert_eq!(rig.write(port, DATA, &image), Err(Abort::DEVICE_STATE));
        rig.wait(600);
        assert_eq!(rig.wire.restart, Some(Restart::Firmware));

        rig.flash.bytes(Area::Running)[..image.len()].copy_from_slice(&image);
        rig.power_cycle();
        assert_eq!(
            (rig.number(port, CONTROL), rig.read(port, ID).unwrap()),
            (1, digest()[..4].into())
        );
    }
}

#[test]
fn the_trailer_is_left_blank_also_by_a_padded_image() {
    let (mut rig, mut padded) = (Rig::new(), image());
    padded.resize(SMALL.size as usize, 0x77);
    rig.write(0, DATA, &padded).unwrap();
    assert!(rig.flash.bytes(Area::Update).ends_with(&[0xFF; 1024]));
    rig.receive(0, 0, &[0x81, 5]);
    rig.wait(600);
    assert_eq!(rig.wire.restart, Some(Restart::Firmware));
}

#[test]
fn a_bad_image_is_refused_also_after_a_good_one() {
    let (mut rig, good) = (Rig::new(), image());
    let flipped = |position: usize| {
        let mut bad = good.clone();
        bad[position] ^= 0x40;
        bad
    };
    let cases = [
        (vec![], 2),
        (flipped(0), 2),
        (flipped(15), 6),
        (good.repeat(6), 6),
        (good[..2000].into(), 3),
        (good[..good.len() - 1].into(), 3),
    ];
    // The version, the program, the list's magic and length, the hash's type, length and last byte.
    let corrupt =
        [20, 1500, 3031, 3032, 3034, 3036, 3038, 3071].map(|position| (flipped(position), 3));
    for (number, (bad, status)) in cases.into_iter().chain(corrupt).enumerate() {
        rig.write(0, DATA, &good).unwrap();
        let abort = if status == 6 {
            Abort::OUT_OF_MEMORY
        } else {
            Abort::BAD_VALUE
        };
        assert_eq!(rig.write(0, DATA, &bad), Err(abort), "case {number}");
        assert_eq!(rig.number(0, STATUS), status << 1, "case {number}");
        assert_nothing_starts(&mut rig);
    }
}

#[test]
fn an_interrupted_download_is_reported_and_can_be_repeated() {
    let mut rig = Rig::new();
    rig.client_stops_at = 1500;
    assert_eq!(rig.write(0, DATA, &image()), Err(Abort::TIMEOUT));
    rig.client_stops_at = usize::MAX;
    assert_eq!(rig.write(1, CONTROL, &[1]), Err(Abort::DEVICE_STATE));
    rig.wait(2500);
    assert_eq!(rig.number(0, STATUS), 1 << 1);
    rig.assert_logged("the new firmware was interrupted");
    assert_nothing_starts(&mut rig);

    rig.mishap = Some((5, Mishap::Failure));
    assert_eq!(rig.write(0, DATA, &image()), Err(Abort::HARDWARE));
    assert_eq!(rig.number(0, STATUS), 5 << 1);
    assert_nothing_starts(&mut rig);
    rig.write(0, DATA, &image()).unwrap();
    assert_eq!(rig.number(0, STATUS), 0);
}
