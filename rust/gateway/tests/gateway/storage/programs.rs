//! The images that are kept for other nodes.

use fieldspan_gateway::storage::Area;
use fieldspan_od::Abort;
use fieldspan_rigs::gateway::board::Mishap;
use fieldspan_rigs::gateway::flash::{SMALL, Tear};
use fieldspan_rigs::gateway::storage::Rig;

fn program(seed: usize, len: usize) -> Vec<u8> {
    (0..len).map(|n| (n * seed + n / 251) as u8).collect()
}

#[test]
fn images_are_kept_for_each_port_and_node_and_can_be_shared() {
    let mut rig = Rig::new();
    let images = [
        (0, "1F58:03", program(3, 2500)),
        (1, "1F58:03", program(5, 960)),
        (0, "1F58:7F", program(7, 1)),
    ];
    for (port, at, image) in &images {
        rig.write(*port, at, image).unwrap();
    }
    rig.power_cycle();
    for (port, at, image) in &images {
        assert_eq!(&rig.read(*port, at).unwrap(), image);
    }
    assert_eq!(rig.number(0, "2511:02"), u64::from(SMALL.size) - 5 * 1024);
    assert_eq!(rig.read(0, "1F58:04"), Err(Abort::NO_DATA));
    rig.write(0, "2510:04", &[3]).unwrap();
    assert_eq!(rig.read(0, "1F58:04").unwrap(), images[0].2);
}

#[test]
fn wipe_frees_the_area_and_no_old_image_comes_back() {
    let mut rig = Rig::new();
    for node in 1..=8 {
        rig.write(0, &format!("1F58:{node}"), &program(node, 100))
            .unwrap();
    }
    assert_eq!(rig.write(0, "1F58:09", &[1]), Err(Abort::OUT_OF_MEMORY));
    assert_eq!(
        rig.write(0, "1F58:01", &program(1, 8192)),
        Err(Abort::OUT_OF_MEMORY)
    );
    assert_eq!(rig.read(0, "1F58:01").unwrap(), program(1, 100));
    rig.write(0, "2511:01", b"wipe").unwrap();
    rig.write(0, "1F58:01", &program(1, 100)).unwrap();
    rig.power_cycle();
    assert_eq!(rig.read(0, "1F58:02"), Err(Abort::NO_DATA));
    assert_eq!(rig.number(0, "2511:02"), u64::from(SMALL.size) - 1024);
}

#[test]
fn a_decayed_image_is_not_offered_and_nor_is_the_one_before() {
    let mut rig = Rig::new();
    rig.write(0, "1F58:03", &program(3, 100)).unwrap();
    rig.write(0, "1F58:03", &program(5, 100)).unwrap();
    rig.flash.bytes(Area::Programs)[1024 + 100] ^= 1;
    rig.power_cycle();
    assert_eq!(rig.read(0, "1F58:03"), Err(Abort::NO_DATA));
}

#[test]
fn a_power_cut_leaves_the_old_image_or_the_new() {
    let (mut rig, old, new) = (Rig::new(), program(3, 300), program(5, 1100));
    rig.write(0, "1F58:03", &old).unwrap();
    let before = rig.flash.clone();
    for (count, tear) in (0..).flat_map(|count| Tear::ALL.map(|tear| (count, tear))) {
        rig.flash = before.clone();
        rig.power_cycle();
        rig.mishap = Some((count, Mishap::PowerCut(tear)));
        if rig.write(0, "1F58:03", &new).is_ok() {
            return assert!(count >= 10);
        }
        rig.power_cycle();
        let found = rig.read(0, "1F58:03").unwrap();
        assert!(found == old || found == new, "{tear:?} at {count}");
    }
}
