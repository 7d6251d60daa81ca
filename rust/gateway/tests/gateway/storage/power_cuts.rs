//! The power goes at each erase and write, in each way that can tear it.

use fieldspan_rigs::gateway::board::Mishap;
use fieldspan_rigs::gateway::flash::{GEOMETRIES, SimulatedFlash, Tear};
use fieldspan_rigs::gateway::storage::{FAULT, HEARTBEAT, Rig, STATE, concise_dcf, file};

/// All that tells one stored state from another.
fn fingerprint(rig: &mut Rig) -> (u64, u64, Vec<u8>) {
    assert!(rig.number(0, STATE) <= 1, "fault {}", rig.number(0, FAULT));
    assert!(rig.forwards());
    (
        rig.number(0, "2500:05"),
        rig.number(0, HEARTBEAT),
        rig.read(0, "1F22:09").unwrap(),
    )
}

fn store(rig: &mut Rig, mark: u8) -> bool {
    rig.write(0, HEARTBEAT, &[mark, 0]).unwrap();
    rig.write(0, "1F22:09", &concise_dcf(mark, 300)).unwrap();
    rig.save(0).is_ok()
}

fn deploy_and_store(rig: &mut Rig) {
    rig.deploy(&file(200)).unwrap();
    rig.power_cycle();
    assert!(store(rig, 70));
}

/// `act` tells whether the gateway confirmed. `passed` marks a configuration on the way to the new one.
fn cut_everywhere(prepare: fn(&mut Rig), act: fn(&mut Rig) -> bool, passed: Option<u64>) {
    let mut cuts = 0;
    for geometry in GEOMETRIES {
        let mut rig = Rig::on(SimulatedFlash::new(geometry));
        prepare(&mut rig);
        rig.power_cycle();
        let (before, old) = (rig.flash.clone(), fingerprint(&mut rig));
        assert!(act(&mut rig));
        rig.power_cycle();
        let new = fingerprint(&mut rig);
        assert_ne!(old, new);

        let mut seen = (false, false);
        'cuts: for count in 0.. {
            for tear in Tear::ALL {
                rig.flash = before.clone();
                rig.power_cycle();
                rig.mishap = Some((count, Mishap::PowerCut(tear)));
                let is_confirmed = act(&mut rig);
                if rig.mishap.take().is_some() {
                    break 'cuts;
                }
                cuts += 1;
                rig.power_cycle();
                let found = fingerprint(&mut rig);
                let is_earlier = found == old || Some(found.1) == passed;
                assert!(
                    found == new || is_earlier && !is_confirmed,
                    "{geometry:?}, {tear:?} at {count}"
                );
                seen = (seen.0 || found == old, seen.1 || found == new);

                // What the cut has left must not get in the way of the next store.
                if count % Tear::ALL.len() == tear as usize {
                    assert!(store(&mut rig, 99));
                    rig.power_cycle();
                    assert_eq!(fingerprint(&mut rig), (found.0, 99, concise_dcf(99, 300)));
                }
            }
        }
        assert_eq!(seen, (true, true));
    }
    println!("{cuts} power cuts");
}

/// With the start that follows, which copies the new configuration.
fn deploy(rig: &mut Rig) -> bool {
    let is_confirmed = rig.deploy(&file(400)).is_ok();
    if is_confirmed {
        rig.power_cycle();
    }
    is_confirmed
}

#[test]
fn during_the_first_store() {
    cut_everywhere(|_| (), |rig| store(rig, 80), None);
}

#[test]
fn during_a_store_beside_a_deployed_configuration() {
    cut_everywhere(deploy_and_store, |rig| store(rig, 80), None);
}

#[test]
fn during_the_first_deploy() {
    cut_everywhere(|_| (), deploy, None);
}

#[test]
fn during_a_later_deploy() {
    cut_everywhere(deploy_and_store, deploy, None);
}

#[test]
fn during_a_deploy_over_one_that_waits() {
    let twice = |rig: &mut Rig| rig.deploy(&file(300)).is_ok() && rig.deploy(&file(400)).is_ok();
    cut_everywhere(deploy_and_store, twice, Some(300));
}
