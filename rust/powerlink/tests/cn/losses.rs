use fieldspan_od::{Health, Instant, Span, image};
use fieldspan_powerlink::NmtState::*;
use fieldspan_powerlink::{Event, Loss, Rejection, Stale};
use fieldspan_rigs::powerlink::*;

const LOST: [Call; 2] = [Call::Operational(false), Call::Health(240, Health::Lost)];
const NO_THRESHOLDS: [(u16, u8, u64); 3] = [(0x1C0B, 3, 0), (0x1C0C, 3, 0), (0x1C0D, 3, 0)];

/// Lost SoC, SoA and PReq frames.
fn counts(rig: &Rig) -> [u64; 3] {
    [0x1C0B, 0x1C0C, 0x1C0D].map(|index| rig.read(index, 1))
}

fn cycle_without(rig: &mut Rig, loss: Loss) {
    rig.wait(CYCLE);
    if loss != Loss::Soc {
        rig.soc();
    }
    if loss != Loss::Preq {
        rig.preq("01 00 00 00 0200 3412");
    }
    if loss != Loss::Soa {
        rig.soa();
    }
}

#[track_caller]
fn assert_outputs_expire_in(rig: &mut Rig, micros: u64) {
    rig.wait(micros - 1);
    assert!(rig.device.outputs_valid);
    rig.wait(1);
    assert!(rig.device.calls.ends_with(&LOST));
}

#[test]
fn the_pres_goes_first_and_validity_precedes_the_data() {
    let mut rig = Rig::operational(&[]);
    rig.good_cycle();
    let good = Call::Health(
        240,
        Health::Good {
            since: rig.instant(),
        },
    );
    rig.good_cycle();
    let received = Call::Received(Span::new(image::OUTPUTS, 2));
    assert_eq!(
        rig.device.calls,
        [
            Call::Transmit,
            Call::Operational(true),
            good,
            received,
            Call::Transmit,
            received
        ]
    );
}

#[test]
fn an_unusable_preq_ends_the_outputs_at_once() {
    let size = |received| Stale::Size {
        least: 2,
        most: 36,
        received,
    };
    for (preq, why) in [
        ("00 00 00 00 0200 ffff", Stale::NotReady),
        (
            "01 00 10 00 0200 ffff",
            Stale::Version {
                expected: 0,
                received: 0x10,
            },
        ),
        ("01 00 00 00 0100 ffff", size(1)),
        (&format!("01 00 00 00 2500 {}", "ff".repeat(37)), size(37)),
    ] {
        let mut rig = Rig::running(&[]);
        rig.cycle(preq);
        rig.cycle(preq);
        assert_eq!(
            rig.device.calls,
            [Call::Transmit, LOST[0], LOST[1], Call::Transmit]
        );
        rig.device
            .events
            .retain(|event| !matches!(event, Event::FrameRejected(_)));
        assert_eq!(rig.device.events, [Event::OutputsStale(why)]);
        assert_eq!(rig.outputs()[..2], [0x34, 0x12]);
        rig.cycle("01 00 0f 00 0300 7856ff");
        assert!(rig.device.outputs_valid);
        assert_eq!(rig.outputs()[..3], [0x78, 0x56, 0]);
    }
}

#[test]
fn bad_frames_are_counted_and_change_nothing() {
    let mut rig = Rig::running(&[]);
    let oversized = format!("03 01 f0 00 01 00 00 00 0200 {}", "ff".repeat(1491));
    for body in [
        "03 01",
        "03 01 f0 00 01 00 00 00 0300 ffff",
        "01 ff f0 00",
        &oversized,
        "03 01 05 00 01 00 00 00 0200 ffff",
        "05 ff 05 fd 00 00 01 01 20",
        "03 02 f0 00 01 00 00 00 0200 ffff",
    ] {
        assert_eq!(rig.send(body), None);
    }
    let reasons = [Rejection::Short, Rejection::Oversized, Rejection::WrongNode];
    assert_eq!(reasons.map(|why| rig.node.rejected(why)), [3, 1, 2]);
    assert_eq!(rig.device.events, reasons.map(Event::FrameRejected));
    assert_eq!(
        (&rig.device.calls[..], &rig.outputs()[..2]),
        (&[][..], &[0x34, 0x12][..])
    );
}

#[test]
fn single_losses_are_counted_and_forgiven() {
    for (position, loss) in Loss::ALL.into_iter().enumerate() {
        let mut rig = Rig::running(&[]);
        for _ in 0..3 {
            cycle_without(&mut rig, loss);
            (0..8).for_each(|_| drop(rig.good_cycle()));
            assert_eq!(rig.read(loss.index(), 2), 0);
        }
        let mut expected = [0; 3];
        expected[position] = 3;
        assert_eq!((counts(&rig), &rig.device.events[..]), (expected, &[][..]));
        rig.write(loss.index(), 1, 0).unwrap();
        assert_eq!(counts(&rig), [0; 3]);
    }
}

#[test]
fn two_losses_in_a_row_reach_the_default_threshold() {
    for loss in Loss::ALL {
        let mut rig = Rig::running(&[]);
        cycle_without(&mut rig, loss);
        cycle_without(&mut rig, loss);
        rig.soc();
        assert_eq!(
            rig.device.events[1..3],
            [Event::ThresholdReached(loss), Event::State(PreOperational1)]
        );
        assert!(rig.device.calls.ends_with(&LOST));
    }
}

#[test]
fn each_missing_soc_counts_once() {
    let mut rig = Rig::running(&[(0x1C0B, 3, 800)]);
    (0..5).for_each(|_| cycle_without(&mut rig, Loss::Soc));
    assert_eq!(counts(&rig), [5, 0, 0]);
    rig.wait(3 * CYCLE);
    (0..2).for_each(|_| cycle_without(&mut rig, Loss::Soc));
    rig.wait(CYCLE / 2);
    assert_eq!(counts(&rig), [10, 0, 0]);
}

#[test]
fn one_late_poll_counts_all_the_cycles_it_slept_through() {
    let mut rig = Rig::running(&NO_THRESHOLDS);
    let late = Instant::from_micros(rig.now + 1000 * CYCLE + CYCLE / 2);
    rig.node.poll(late, &mut rig.device);
    assert_eq!(counts(&rig), [1000, 0, 0]);
    assert!(rig.node.next_deadline() > late);
}

#[test]
fn a_silent_mn_is_lost_after_the_tolerated_cycles() {
    let mut rig = Rig::running(&[]);
    assert_outputs_expire_in(&mut rig, 50_000);
    assert_eq!(rig.node.state(), PreOperational1);

    let mut rig = Rig::running(&[]);
    rig.write(0x1C0B, 3, 80).unwrap();
    rig.write(0x1C0D, 3, 80).unwrap();
    rig.write(0x1C14, 0, 50_000_000).unwrap();
    rig.good_cycle();
    assert_outputs_expire_in(&mut rig, 250_000);
    assert_eq!(rig.node.state(), PreOperational1);
}

#[test]
fn no_threshold_keeps_stale_outputs() {
    for (threshold, micros) in [(0, 50_000), (u32::MAX.into(), 210_000)] {
        let mut rig = Rig::running(&[(0x1C0B, 3, threshold), (0x1C0D, 3, threshold)]);
        assert_outputs_expire_in(&mut rig, micros);
        assert_eq!(rig.device.events, [Event::OutputsStale(Stale::NotPolled)]);
        rig.good_cycle();
        assert!(rig.device.outputs_valid);
    }
}

#[test]
fn outputs_expire_when_the_cycle_goes_on_without_us() {
    let mut rig = Rig::running(&NO_THRESHOLDS);
    cycle_without(&mut rig, Loss::Preq);
    cycle_without(&mut rig, Loss::Preq);
    assert_outputs_expire_in(&mut rig, 10_000);
}

#[test]
fn without_1006h_the_cycle_is_measured() {
    let mut rig = Rig::running(&[(0x1006, 0, 0)]);
    (0..100).for_each(|_| drop(rig.good_cycle()));
    assert_eq!(rig.device.events, []);
    assert_outputs_expire_in(&mut rig, 50_000);
    assert_eq!(rig.node.state(), PreOperational1);
}

#[test]
fn a_node_that_is_never_polled_misses_no_preq() {
    let mut rig = Rig::pre_operational(&[]);
    rig.wait(1_000_000);
    rig.command("24");
    (0..10).for_each(|_| cycle_without(&mut rig, Loss::Preq));
    assert_eq!((rig.node.state(), counts(&rig)), (ReadyToOperate, [0; 3]));
}

#[test]
fn follows_an_mn_that_returns_to_the_reduced_cycle() {
    let mut rig = Rig::pre_operational(&[]);
    rig.soa();
    rig.soa();
    assert_eq!(rig.node.state(), PreOperational1);
}
