use fieldspan_od::{Abort, Instant, Reset, image};
use fieldspan_powerlink::NmtState::*;
use fieldspan_powerlink::{ControlledNode, Event, Rejection};
use fieldspan_rigs::powerlink::*;

#[test]
fn boots_to_operational() {
    let mut rig = Rig::started(&[]);
    rig.soa();
    assert_eq!(rig.preq("01 00 00 00 0200 3412"), None);
    rig.set_inputs(0, &[0xCD, 0xAB]);
    assert_frame(rig.good_cycle(), "04 ff 01 5d 00 00 00 00 0200 cdab");
    rig.command("21");
    rig.command("24");
    assert_frame(rig.good_cycle(), "04 ff 01 6d 00 00 00 00 0200 cdab");
    assert_eq!(rig.outputs()[..2], [0, 0]);
    rig.command("21");
    let pres = rig.good_cycle().unwrap();
    assert_eq!(pres[..14], hex("01111e000002 020000000001 88ab"));
    assert_frame(Some(pres), "04 ff 01 fd 01 00 00 00 0200 cdab");
    assert_eq!(rig.outputs()[..2], [0x34, 0x12]);
    assert_eq!(rig.read(0x1F8C, 0), 0xFD);
    let states = [
        NotActive,
        PreOperational1,
        PreOperational2,
        ReadyToOperate,
        Operational,
    ];
    assert_eq!(
        rig.device.events,
        [&states.map(Event::State)[..], &[Event::OutputsValid]].concat()
    );
}

#[test]
fn identifies_itself() {
    let mut rig = Rig::started(&[
        (0x1018, 2, 0x22),
        (0x1018, 3, 0x33),
        (0x1018, 4, 0x44),
        (0x1020, 1, 0x55),
        (0x1020, 2, 0x66),
        (0x1F98, 5, 40),
    ]);
    assert_eq!(rig.send("05 ff f0 1d 00 00 01 02 20"), None);
    let ident = rig.send("05 ff f0 1d 00 00 01 01 20");
    assert_eq!(ident.as_ref().unwrap().len(), 176);
    assert_frame(
        ident,
        "06 ff 01 01 00 00 1d 00 20 00 65820000 2c01 2400 2800 40420f00 0000
         91010f00 00000000 22000000 33000000 44000000 0000000000000000
         55000000 66000000 00000000 00000000 0164a8c0 00ffffff fe64a8c0",
    );
}

#[test]
fn status_mirrors_er_and_shows_the_error_register() {
    let mut rig = Rig::started(&[]);
    rig.set_inputs(image::ERROR_REGISTER, &[0x11]);
    let status = rig.send("05 ff f0 1d 02 00 02 01 20");
    assert_eq!(status.as_ref().unwrap().len(), 72);
    assert_frame(status, "06 ff 01 02 08 00 1d 000000 11");
    assert_frame(
        rig.send("05 ff f0 1d 00 00 02 01 20"),
        "06 ff 01 02 00 00 1d 000000 11",
    );
}

#[test]
fn a_stopped_node_rejoins_on_enter_pre_operational_2() {
    let mut rig = Rig::running(&[]);
    rig.command("22");
    assert!(!rig.device.outputs_valid);
    for _ in 0..10 {
        assert_eq!(rig.good_cycle(), None);
    }
    assert_eq!((rig.node.state(), rig.read(0x1C0D, 1)), (Stopped, 0));
    rig.command("23");
    assert_frame(rig.good_cycle(), "04 ff 01 5d 00 00 00 00 0200");
    rig.command("24");
    rig.command("21");
    rig.good_cycle();
    assert!(rig.device.outputs_valid);
}

#[test]
fn an_extended_command_applies_to_the_listed_nodes() {
    let mut rig = Rig::running(&[]);
    rig.send(&format!("06 ff f0 04 42 00 fd {}", "ff".repeat(31)));
    assert_eq!(rig.node.state(), Operational);
    rig.send(&format!("06 ff f0 04 42 00 02 {}", "00".repeat(31)));
    assert_eq!(rig.node.state(), Stopped);
    rig.send(&format!("06 ff f0 04 48 00 02 {}", "00".repeat(31)));
    assert_eq!(rig.node.state(), NotActive);
}

#[test]
fn commands_for_or_from_others_are_ignored() {
    let mut rig = Rig::running(&[]);
    rig.send("06 02 f0 04 28 00");
    rig.send("06 01 05 04 28 00");
    rig.deliver(&hex("020000000009 0200000000f0 88ab 06 01 f0 04 28 00"));
    assert_eq!(
        rig.device.events,
        [Event::FrameRejected(Rejection::WrongNode)]
    );
    rig.deliver(&hex("020000000001 0200000000f0 88ab 06 01 f0 04 28 00"));
    assert_eq!(rig.node.state(), NotActive);
}

#[test]
fn each_reset_restores_its_part() {
    for (command, restored) in [
        ("2b", Some(Reset::Node)),
        ("28", Some(Reset::Node)),
        ("29", Some(Reset::Communication)),
        ("2a", None),
    ] {
        let mut rig = Rig::running(&[]);
        rig.set_inputs(0, &[7, 8]);
        rig.write(0x1A00, 0, 0).unwrap();
        rig.command(command);
        assert_eq!(
            (rig.node.state(), rig.device.outputs_valid),
            (NotActive, false)
        );
        assert_eq!(
            rig.device.calls.get(2).copied(),
            restored.map(Call::Restore)
        );
        rig.soa();
        let payload = if restored.is_some() {
            "0200 0708"
        } else {
            "0000"
        };
        assert_frame(
            rig.good_cycle(),
            &format!("04 ff 01 5d 00 00 00 00 {payload}"),
        );
    }
}

#[test]
fn waits_for_a_link_that_is_slow_to_come_up() {
    let mut rig = Rig::started(&[]);
    rig.wait(4_999_999);
    assert_eq!(rig.node.state(), NotActive);
    rig.wait(1);
    assert_eq!(
        (rig.node.state(), rig.node.next_deadline()),
        (BasicEthernet, Instant::NEVER)
    );
    rig.wait(60_000_000);
    rig.soa();
    assert_frame(rig.good_cycle(), "04 ff 01 5d 00 00 00 00 0200");
}

#[test]
fn a_refused_configuration_leaves_the_node_off() {
    let mut node = ControlledNode::new();
    let mut device = Rig::device(&[(0x1600, 0, 2), (0x1600, 2, 0x0008_0000_0001_A040)]);
    assert_eq!(
        node.configure(241, &mut device).unwrap_err().abort,
        Abort::BAD_VALUE
    );
    let refusal = node.configure(1, &mut device).unwrap_err();
    assert_eq!(
        refusal.to_string(),
        "1600:02 was refused with 06040041h (cannot be mapped)"
    );
    node.start(Instant::ZERO, &mut device);
    node.receive(
        Instant::ZERO,
        &frame("05 ff f0 1d 00 00 01 01 20"),
        &mut device,
    );
    assert_eq!((node.state(), node.next_deadline()), (Off, Instant::NEVER));
    assert_eq!(device.calls, []);
}

#[test]
fn runs_on_a_dictionary_without_any_object() {
    let mut rig = Rig::with(1, MAC, Device::new(&[], &[]));
    assert!(rig.send("05 ff f0 1d 00 00 01 01 20").is_some());
    rig.good_cycle();
    rig.command("24");
    rig.command("21");
    assert_frame(rig.good_cycle(), "04 ff 01 fd 01");
}
