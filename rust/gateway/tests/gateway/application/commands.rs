//! Process images, and commands with their confirmations. The frames are written by hand.

use fieldspan_canopen::{CanFrame, NmtCommand};
use fieldspan_gateway::application::Target;
use fieldspan_gateway::bridge::objects::MEMBER;
use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::{Event, Io, Protocol};
use fieldspan_od::capacity::IMAGE_BYTES;
use fieldspan_od::{Abort, DataType, Duration};
use fieldspan_rigs::dialogue::frame;
use fieldspan_rigs::gateway::{Rig, first, gateway};

fn entry(node: u8, address: &str) -> Target {
    Target {
        port: 0,
        node,
        address: address.parse().unwrap(),
    }
}

fn data(rig: &mut Rig) -> Vec<u8> {
    let mut bytes = [0; 100];
    let len = rig.device.take_data(&mut bytes);
    bytes[..len].into()
}

#[test]
fn images_change_by_whole_pdos() {
    let port = first().rpdo(0, 0x205, &[0xA580_0110, 0xA580_0210]).tpdo(
        0,
        0x185,
        &[0xA100_0110, 0xA100_0210],
    );
    let mut rig = gateway(&[port]);
    rig.play("000#0105 -> 185#00000000; 205#01020304");
    assert_eq!(rig.device.output_variables(0)[..5], [1, 2, 3, 4, 0]);
    let Rig { device, wire } = &mut rig;
    assert_eq!(
        device.write_inputs(wire.now, 0, IMAGE_BYTES - 1, &[1, 2], wire),
        Err(Abort::TOO_LONG)
    );
    assert_eq!(
        device.write_inputs(wire.now, 1, 0, &[1], wire),
        Err(Abort::NO_DICTIONARY)
    );
    device.write_inputs(wire.now, 0, 1, &[7, 8], wire).unwrap();
    assert_eq!(device.input_variables(0)[..4], [0, 7, 8, 0]);
    rig.play("+1ms -> 185#00070800");
}

#[test]
fn another_node_is_read_and_written() {
    let mut rig = gateway(&[first()]);
    assert_eq!(rig.device.confirmation(), None);
    rig.device.request_read(entry(9, "1018:01")).unwrap();
    assert_eq!(
        rig.device.request_read(entry(9, "1018:02")),
        Err(Abort::NO_RESOURCE)
    );
    rig.play("+1ms -> 609#4018100100000000; 588#4318100111111111; +1ms");
    assert_eq!(rig.device.confirmation(), None);
    rig.play("589#4318100178563412; +1ms");
    assert_eq!(
        (rig.device.confirmation(), data(&mut rig)),
        (Some(Ok(())), vec![0x78, 0x56, 0x34, 0x12])
    );

    rig.device
        .request_write(entry(9, "6040:00"), &[6, 0])
        .unwrap();
    rig.play("busy; +5ms; ready; +1ms -> 609#2B40600006000000; 589#80406000_78563412; +1ms");
    assert_eq!(rig.device.confirmation(), Some(Err(Abort(0x1234_5678))));
}

#[test]
fn long_data_streams_both_ways() {
    let (mut rig, bytes): (_, Vec<u8>) = (gateway(&[first()]), (0..140).collect());
    let hex = |part: &[u8]| {
        part.iter()
            .fold(String::new(), |text, byte| format!("{text}{byte:02X}"))
    };
    let heads = |number: usize| (number % 2 * 0x10, usize::from(number == 19));

    rig.device
        .request_long_write(entry(9, "2000:00"), 140, None)
        .unwrap();
    let mut given = rig.device.give_data(&bytes);
    assert_eq!(given, 64);
    rig.play("+1ms -> 609#210020008C000000; 589#6000200000000000");
    for (number, part) in bytes.chunks(7).enumerate() {
        let (toggle, last) = heads(number);
        given += rig.device.give_data(&bytes[given..]);
        rig.play(&format!(
            "+1ms -> 609#{:02X}{}; 589#{:02X}00000000000000",
            toggle + last,
            hex(part),
            0x20 + toggle
        ));
    }
    assert_eq!(rig.play("+1ms").device.confirmation(), Some(Ok(())));

    rig.device.request_read(entry(9, "2000:00")).unwrap();
    rig.play("+1ms -> 609#4000200000000000; 589#410020008C000000");
    let mut taken = Vec::new();
    for (number, part) in bytes.chunks(7).enumerate() {
        let (toggle, last) = heads(number);
        rig.play(&format!(
            "+1ms -> 609#{:02X}00000000000000; 589#{:02X}{}",
            0x60 + toggle,
            toggle + last,
            hex(part)
        ));
        taken.extend(data(&mut rig));
    }
    assert_eq!(
        (rig.play("+1ms").device.confirmation(), taken),
        (Some(Ok(())), bytes)
    );
}

#[test]
fn silence_cancelling_and_a_stopped_port_end_in_aborts() {
    let mut rig = gateway(&[first()]);
    rig.device.set_command_timeout(Duration::from_millis(50));
    rig.device.request_read(entry(9, "1000:00")).unwrap();
    rig.play("+49ms -> 609#4000100000000000; +2ms -> 609#8000100000000405");
    assert_eq!(rig.device.confirmation(), Some(Err(Abort::TIMEOUT)));

    rig.device.request_read(entry(9, "1000:00")).unwrap();
    rig.play("+1ms -> 609#4000100000000000")
        .device
        .cancel_command();
    rig.play("+1ms -> 609#8000100000000008");
    assert_eq!(rig.device.confirmation(), Some(Err(Abort::GENERAL)));

    rig.play("000#0205")
        .device
        .request_read(entry(9, "1000:00"))
        .unwrap();
    assert_eq!(
        rig.play("+1ms").device.confirmation(),
        Some(Err(Abort::DEVICE_STATE))
    );
    assert_eq!(
        rig.device.request_read(entry(128, "1000:00")),
        Err(Abort::BAD_VALUE)
    );
}

#[test]
fn an_fd_node_is_asked_by_usdo() {
    let fd = |node| gateway(&[PortBuilder::new(Protocol::CanopenFd, 1, node)]);
    let (mut rig, mut other) = (fd(5), fd(9));
    rig.device
        .request_long_write(entry(9, "1017:00"), 2, Some(DataType::UNSIGNED16))
        .unwrap();
    rig.device.give_data(&[0xE8, 0x03]);
    rig.advance(1000);
    rig.take()
        .iter()
        .for_each(|(_, frame)| other.receive(0, frame));
    other
        .take()
        .iter()
        .for_each(|(_, frame)| rig.receive(0, frame));
    assert_eq!(rig.play("+1ms").device.confirmation(), Some(Ok(())));
    assert_eq!(other.device.read(0, "1017:00".parse().unwrap()), Ok(1000));
}

#[test]
fn the_gateway_itself_confirms_in_the_same_way() {
    let mut rig = gateway(&[first()]);
    rig.device.request_read(entry(0, "1008:00")).unwrap();
    assert_eq!(
        (rig.play("+1ms").device.confirmation(), data(&mut rig)),
        (Some(Ok(())), b"Fieldspan".into())
    );
    let writes = [
        ("100C:00", &[9, 0][..], Ok(())),
        ("100C:00", &[9], Err(Abort::TOO_SHORT)),
        ("1000:00", &[0; 4], Err(Abort::READ_ONLY)),
        ("1010:01", b"save", Err(Abort::CANNOT_STORE)),
    ];
    for (address, value, outcome) in writes {
        rig.device.request_write(entry(5, address), value).unwrap();
        assert_eq!(rig.play("+1ms").device.confirmation(), Some(outcome));
    }
    rig.play("100C:00?9");
}

#[test]
fn only_a_manager_commands_other_nodes() {
    let command = |rig: &mut Rig, node, command| {
        rig.device
            .command_node(rig.wire.now, 0, node, command, &mut rig.wire)
    };
    let mut rig = gateway(&[first()]);
    assert_eq!(
        command(&mut rig, 9, NmtCommand::Stop),
        Err(Abort::DEVICE_STATE)
    );
    command(&mut rig, 5, NmtCommand::ResetNode).unwrap();
    rig.play("+1ms -> 705#00");
    let mut rig = gateway(&[first().set(0x1F80, 0, 1)]);
    command(&mut rig, 9, NmtCommand::Stop).unwrap();
    rig.play("+1ms -> 000#0209");
}

#[test]
fn the_boot_of_a_node_keeps_its_channel() {
    let mut rig = gateway(&[first().set(0x1F80, 0, 1).set(0x1F81, 9, 5)]);
    rig.play("709#00 -> 609#4000100000000000");
    rig.device.request_read(entry(9, "1018:01")).unwrap();
    assert_eq!(
        rig.play("+1ms").device.confirmation(),
        Some(Err(Abort::DEVICE_STATE))
    );
}

#[test]
fn a_command_waits_for_a_tool_s_transfer_and_gives_way_to_the_next() {
    let mut rig = gateway(&[first()]);
    rig.play("609#4000100000000000");
    rig.device.request_read(entry(9, "1018:01")).unwrap();
    rig.play("+49ms; +51ms -> 609#4018100100000000; 609#4000100000000000; +1ms");
    assert_eq!(rig.device.confirmation(), Some(Err(Abort::DEVICE_STATE)));

    rig.device.request_read(entry(9, "1018:01")).unwrap();
    for _ in 0..24 {
        rig.play("+40ms; 609#4000100000000000");
    }
    assert_eq!(rig.device.confirmation(), None);
    rig.play("+41ms");
    assert_eq!(rig.device.confirmation(), Some(Err(Abort::DEVICE_STATE)));
}

#[test]
fn a_command_and_a_bridged_transfer_take_turns_at_a_node() {
    let member = |port: PortBuilder| port.set(MEMBER.index, MEMBER.sub, 1);
    let fd = PortBuilder::new(Protocol::CanopenFd, 2, 6);
    let mut rig = gateway(&[member(first()), member(fd)]);
    rig.play("709#00 -> ...; +1ms -> ...; 1/603##1_091101_021810 -> 609#4018100200000000");
    rig.device.request_read(entry(9, "1018:01")).unwrap();
    rig.play(
        "+5ms; 589#4318100202000000 -> 1/589##1_033101_021810_0704_02000000
         +1ms -> 609#4018100100000000; 1/603##1_091102_031810; +5ms
         589#4318100101000000; +1ms -> 609#4018100300000000",
    );
    assert_eq!(
        (rig.device.confirmation(), data(&mut rig)),
        (Some(Ok(())), vec![1, 0, 0, 0])
    );
}

#[test]
fn a_client_channel_is_used_where_one_names_the_node() {
    let port = first().set(0x1F80, 0, 1).set(0x1F81, 9, 5);
    let mut rig = gateway(&[port
        .set(0x1280, 1, 0x6C1)
        .set(0x1280, 2, 0x6A1)
        .set(0x1280, 3, 9)]);
    rig.play("709#00 -> 609#4000100000000000");
    rig.device.request_read(entry(9, "1018:01")).unwrap();
    rig.play("+1ms -> 6C1#4018100100000000; 6A1#4F18100107000000; +1ms");
    assert_eq!(
        (rig.device.confirmation(), data(&mut rig)),
        (Some(Ok(())), vec![7])
    );
}

#[test]
fn a_node_beyond_the_bridge_is_reached() {
    let member = |port: PortBuilder| port.set(MEMBER.index, MEMBER.sub, 1);
    let fd = || PortBuilder::new(Protocol::CanopenFd, 2, 6);
    let mut rig = gateway(&[member(first()), member(fd())]);
    rig.play("709#00 -> ...");
    let target = Target {
        port: 1,
        ..entry(9, "1018:01")
    };
    rig.device.request_read(target).unwrap();
    for _ in 0..3 {
        rig.device.poll(rig.wire.now, &mut rig.wire);
    }
    assert!(rig.take().contains(&(0, frame("609#4018100100000000"))));
    rig.play("589#4318100178563412 -> ...; +1ms -> ...");
    assert_eq!(
        (rig.device.confirmation(), data(&mut rig)),
        (Some(Ok(())), vec![0x78, 0x56, 0x34, 0x12])
    );
}

/// Two nodes in BasicEthernet, which need no MN to talk.
#[test]
fn a_powerlink_node_is_read_and_written() {
    let node = |id| gateway(&[PortBuilder::new(Protocol::Powerlink, 1, id)]);
    let mut rigs = [node(1), node(2)];
    rigs[0].device.request_read(entry(2, "1008:00")).unwrap();
    assert_eq!(
        rigs[0].play("+1ms").device.confirmation(),
        Some(Err(Abort::DEVICE_STATE))
    );
    rigs.iter_mut().for_each(|rig| rig.advance(6_000_000));

    let confirm = |rigs: &mut [Rig; 2]| {
        let mut cable = Cable::default();
        for turn in 0..40 {
            let rig = &mut rigs[turn % 2];
            for frame in std::mem::take(&mut cable.0) {
                rig.device
                    .receive_ethernet(rig.wire.now, 0, &frame, &mut cable);
            }
            rig.device.poll(rig.wire.now, &mut cable);
        }
        rigs[0].device.confirmation()
    };
    rigs[0].device.request_read(entry(2, "1008:00")).unwrap();
    assert_eq!(
        (confirm(&mut rigs), data(&mut rigs[0])),
        (Some(Ok(())), b"Fieldspan".into())
    );
    for (address, outcome) in [("1020:01", Ok(())), ("1000:00", Err(Abort::READ_ONLY))] {
        rigs[0]
            .device
            .request_write(entry(2, address), &[7, 0, 0, 0])
            .unwrap();
        assert_eq!(confirm(&mut rigs), Some(outcome));
    }
    assert_eq!(rigs[1].device.read(0, "1020:01".parse().unwrap()), Ok(7));
}

#[derive(Default)]
struct Cable(Vec<Vec<u8>>);

impl Io for Cable {
    fn send_can(&mut self, _: usize, _: &CanFrame) -> bool {
        false
    }

    fn send_ethernet(&mut self, _: usize, frame: &[u8]) {
        self.0.push(frame.into());
    }

    fn notify(&mut self, _: usize, _: Event) {}
}
