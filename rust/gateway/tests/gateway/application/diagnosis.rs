//! Node states, emergencies, error counts and LEDs.

use fieldspan_canopen::{BootStep, ManagerState, NmtState};
use fieldspan_gateway::Protocol;
use fieldspan_gateway::application::Pattern::{self, *};
use fieldspan_gateway::application::objects::Counter;
use fieldspan_gateway::builder::PortBuilder;
use fieldspan_od::Instant;
use fieldspan_rigs::gateway::{Rig, first, gateway};

pub fn leds(rig: &mut Rig) -> (Pattern, Pattern) {
    let indicators = rig.device.indicators(0);
    (indicators.status, indicators.error)
}

#[test]
fn a_supervised_node_is_seen_to_come_and_go() {
    let mut rig = gateway(&[first().set(0x1016, 1, 0x0009_0064)]);
    let seen = |rig: &mut Rig| {
        (
            rig.device.is_good(0, 9),
            rig.device.node_status(0, 9).unwrap().state,
        )
    };
    assert_eq!(
        (seen(&mut rig), leds(&mut rig)),
        ((false, None), (Blinking, Off))
    );
    rig.play("000#0105; 709#05");
    assert_eq!(
        (seen(&mut rig), leds(&mut rig)),
        ((true, Some(NmtState::Operational)), (On, Off))
    );
    rig.play("+150ms -> ...; 2700:03?1; 2700:05?1");
    assert_eq!(
        (seen(&mut rig), leds(&mut rig)),
        ((false, None), (On, DoubleFlash))
    );
    assert_eq!(
        leds(rig.play("709#05 -> ...; 000#0205")),
        (SingleFlash, Off)
    );
    assert_eq!(
        rig.play("000#8105 -> ...")
            .device
            .count(0, Counter::NodesLost),
        0
    );
}

#[test]
fn a_failed_boot_names_its_entry_and_values() {
    let mut rig = gateway(&[first()
        .set(0x1F80, 0, 1)
        .set(0x1F81, 9, 0x0D)
        .set(0x1F84, 9, 0x191)]);
    rig.play("709#00 -> 609#4000100000000000; 589#4300100092010000 -> ...");
    let status = rig.device.node_status(0, 9).unwrap();
    assert_eq!(
        (status.step, status.boot.letter),
        (Some(BootStep::Failed), b'C')
    );
    assert_eq!(
        (status.boot.expected, status.boot.actual()),
        (0x191, Ok(0x192))
    );
    assert_eq!(rig.device.manager_state(0), Some(ManagerState::Booting));
    assert_eq!(rig.device.count(0, Counter::BootFailures), 1);
}

#[test]
fn the_newest_emergencies_are_kept_and_the_rest_counted() {
    let mut rig = gateway(&[first()]);
    for node in 10..20 {
        rig.play(&format!("{:03X}#1023_03_0102030405", 0x80 + node));
    }
    rig.play("08A#0000000000000000; 2700:01?A; 2700:02?3");
    let taken: Vec<_> = std::iter::from_fn(|| rig.device.take_emergency()).collect();
    let nodes: Vec<_> = taken.iter().map(|taken| taken.node).collect();
    assert_eq!(nodes, [13, 14, 15, 16, 17, 18, 19, 10]);
    assert_eq!(
        taken[0].emergency.to_bytes(),
        [0x10, 0x23, 3, 1, 2, 3, 4, 5]
    );
}

#[test]
fn a_controlled_node_shows_its_state_and_its_errors() {
    let mut rig = gateway(&[PortBuilder::new(Protocol::Powerlink, 1, 7).set(0x1006, 0, 20_000)]);
    assert_eq!(leds(&mut rig), (Off, Off));
    assert_eq!(leds(rig.play("+6000ms")), (Flickering, Off));
    assert_eq!(leds(rig.play("boot")), (On, Off));
    assert_eq!(leds(rig.play("command 22")), (Blinking, Off));
    assert_eq!(leds(rig.play("command 23")), (DoubleFlash, Off));
    assert_eq!(leds(rig.play("command 24")), (TripleFlash, Off));
    assert_eq!(
        leds(rig.play("command 21; cycle 00; +500ms")),
        (SingleFlash, On)
    );
    assert_eq!(leds(rig.play("boot")), (On, Off));
    for (is_up, error) in [(false, On), (false, On), (true, Off)] {
        rig.device.set_link(rig.wire.now, 0, is_up, &mut rig.wire);
        assert_eq!(leds(&mut rig), (On, error));
    }
    assert_eq!(
        rig.logged("the link is down")
            .device
            .count(0, Counter::LinkLost),
        1
    );
}

#[test]
fn patterns_have_their_timing() {
    let drawn = |pattern: Pattern, step: u64| -> String {
        let lit = (0..16).map(|n| pattern.is_lit(Instant::from_millis(n * step)));
        lit.map(|lit| if lit { '#' } else { '.' }).collect()
    };
    assert_eq!(drawn(Flickering, 50), "#.#.#.#.#.#.#.#.");
    assert_eq!(drawn(Blinking, 50), "####....####....");
    assert_eq!(drawn(SingleFlash, 200), "#.....#.....#...");
    assert_eq!(drawn(DoubleFlash, 200), "#.#.....#.#.....");
    assert_eq!(drawn(TripleFlash, 200), "#.#.#.....#.#.#.");
    assert_eq!(drawn(QuadrupleFlash, 200), "#.#.#.#.....#.#.");
}
