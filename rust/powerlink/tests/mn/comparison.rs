//! What the MN reads back before it starts a node, and what a node gets that is not started.

use fieldspan_powerlink::NmtState::*;
use fieldspan_rigs::powerlink::Rig;
use fieldspan_rigs::powerlink::segment::*;

const FIRST_OUTPUT: u64 = 0x0008_0000_0001_A4C0;
const SECOND_OUTPUT: u64 = 0x0008_0000_0002_A4C0;

/// One optional node, which has its concise DCF already, but for these values.
fn with_stored(plan: Plan, values: &[(u16, u8, u64)]) -> Segment {
    let mut wire = Segment::of(&plan.with(&[(0x1F81, 1, 7)]));
    let stored = [&configuration(2000, 2), values].concat();
    wire.add(1, 1, Rig::device(&stored));
    wire
}

fn plan() -> Plan {
    Plan::new(1, 2000, 2)
}

fn said(wire: &mut Segment) -> Vec<String> {
    wire.said().into_iter().map(|it| it.0).collect()
}

#[test]
fn a_node_with_the_right_stamp_and_other_pdos_is_configured_again() {
    // The node refuses a mapping entry while its count is set.
    let counts = vec![(0x1600, 0, 0), (0x1A00, 0, 0)];
    let mut plan = plan();
    plan.files
        .insert(1, file(&[counts, configuration(2000, 2)].concat()));
    let mut wire = with_stored(plan, &[(0x1600, 1, SECOND_OUTPUT)]);
    wire.boot();
    assert_eq!(
        said(&mut wire)[..2],
        [
            "node 1 is configured again: 1600:01 is 800000002A4C0h, and should be 800000001A4C0h",
            "node 1 is configured"
        ]
    );
    wire.assert_data_flows(1, 2);
}

#[test]
fn a_node_that_differs_from_its_list_is_named_and_never_polled() {
    let plan = plan().with_list(0x2420, 1, &[(0x1601, 1, FIRST_OUTPUT)]);
    let mut wire = Segment::of(&plan.clone().with(&[(0x1F81, 1, 7)]));
    wire.add(1, 1, Rig::device(&[(0x1601, 1, SECOND_OUTPUT)]));
    wire.run(10_000);
    let said = said(&mut wire);
    let fault = "node 1 has other PDOs than planned: 1601:01 is 800000002A4C0h, and should be 800000001A4C0h";
    assert_eq!(said, ["node 1 is configured", fault]);
    assert!(wire.frames(&[(14, 3)]).is_empty());

    wire.add(1, 1, Rig::device(&[(0x1601, 1, FIRST_OUTPUT)]));
    wire.boot();
    wire.assert_data_flows(1, 2);
}

#[test]
fn a_longer_pres_passes_and_an_unreadable_entry_is_a_warning() {
    let list = [(0x1A00, 0, 1), (0x1A77, 0, 1), (0x1020, 2, 5)];
    let mut wire = with_stored(plan().with_list(0x2420, 1, &list), &[]);
    wire.boot();
    let faults = wire.faults();
    assert_eq!(faults.len(), 2, "{faults:?}");
    for (fault, entry) in faults.iter().zip(["1A77:00", "1020:02"]) {
        let start = format!("node 1 may have other PDOs than planned: {entry}");
        assert!(fault.starts_with(&start), "{fault}");
    }
    wire.assert_data_flows(1, 2);
}

#[test]
fn a_node_that_is_not_started_has_its_values_on_loss() {
    let on_loss = |plan: Plan| plan.with_list(0x2421, 1, &[(0x6200, 9, 1), (0x6200, 2, 0x55)]);
    let wrong = on_loss(plan().with_list(0x2420, 1, &[(0x1600, 0, 1)]));
    let mut refusing = on_loss(plan());
    refusing
        .files
        .insert(1, file(&vec![(0x1600, 1, 0x0020_0000_0000_1006)]));
    let waiting = on_loss(plan().with(&[(0x1F81, 2, 0xF)]));
    for mut wire in [
        with_stored(wrong, &[]),
        Segment::of(&refusing),
        Segment::of(&waiting),
        with_stored(waiting, &[]),
    ] {
        wire.run(800);
        assert_ne!(wire.state(1), Operational);
        assert_eq!(wire.outputs(1, 2), [0, 0x55]);
    }
}

#[test]
fn a_node_that_reboots_while_the_network_waits_is_configured_again() {
    let mut wire = Segment::of(&Plan::new(2, 2000, 2));
    wire.plug(2, false);
    wire.run(1000);
    wire.add(1, 1, Rig::device(&[]));
    wire.plug(2, true);
    wire.boot();
    wire.assert_data_flows(2, 2);
}

#[test]
fn a_node_that_refuses_to_start_is_named_and_never_good() {
    for assignment in [7, 0x107] {
        let mut wire = Segment::of(&plan().with(&[(0x1F81, 1, assignment)]));
        wire.ignored_command = Some(0x21);
        wire.run(3000);
        let said = said(&mut wire);
        assert!(said.contains(&"node 1 is ReadyToOperate and should be Operational".into()));
        assert!(!said.contains(&"node 1 is operational".into()), "{said:?}");
    }
}
