//! Further SDO servers, the clients at 1280h, and the SDO manager.

use fieldspan_canopen::{Busy, CanFrame, ClientHandle};
use fieldspan_od::capacity::{SDO_CLIENTS, TRANSFERS};
use fieldspan_od::{Abort, Address, NodeId, Phase};
use fieldspan_rigs::canopen::{Rig, node, unpowered};

use crate::manager::{PROBE, manager, running};

#[test]
fn a_second_server_works_beside_the_first() {
    node().play(
        "1201:00?3; 1201:01?80000000; 1201:01=701!06090030; 1201:01=680; 680#40_081000_00000000
         1201:02=681; 1201:01=682!06090030
         680#40_081000_00000000 -> 681#41_081000_09000000; 1017:00?0
         680#60_00000000000000 -> 681#00_4669656C647370
         000#8205 -> 705#00; 1201:01?80000000; 680#40_081000_00000000",
    );
}

fn read(rig: &mut Rig, server: u8) -> Result<usize, Abort> {
    rig.device.with(&mut rig.wire, |node, now, host| {
        let client = node.open_client(server, host)?;
        node.client_pipe(client)
            .unwrap()
            .request_read(Address::new(0x1018, 1), None);
        node.flush(now, host);
        Ok(client)
    })
}

fn outcome(rig: &mut Rig, client: usize) -> (Phase, Vec<u8>) {
    rig.device.with(&mut rig.wire, |node, _, _| {
        let pipe = node.client_pipe(client).unwrap();
        (pipe.phase(), pipe.data().to_vec())
    })
}

#[test]
fn two_clients_work_at_once() {
    let mut rig = node();
    rig.play("1280:01=607; 1280:02=587; 1280:03=7; 1281:01=680; 1281:02=681; 1281:03=8");
    let opened = [8, 7, 7, 9].map(|server| read(&mut rig, server));
    assert_eq!(
        opened,
        [
            Ok(1),
            Ok(0),
            Err(Abort::NO_RESOURCE),
            Err(Abort::NO_RESOURCE)
        ]
    );
    rig.play(
        "+0ms -> 680#40_181001_00000000 607#40_181001_00000000
         681#43_181001_01020304; +1000ms -> 607#80_181001_00000405",
    );
    assert_eq!(outcome(&mut rig, 1), (Phase::Done, vec![1, 2, 3, 4]));
    assert_eq!(outcome(&mut rig, 0).0, Phase::Aborted(Abort::TIMEOUT));
}

#[test]
fn a_client_gives_way_to_a_tool_and_to_the_manager_without_an_abort() {
    let to_node_5 = "1280:01=605; 1280:02=585; 1280:03=5";
    for newcomer in ["605#40_001000_00000000", &format!("705#00 -> {PROBE}")] {
        let mut rig = running("");
        rig.play(to_node_5);
        assert_eq!(read(&mut rig, 5), Ok(0));
        rig.play("+0ms -> 605#40_181001_00000000").play(newcomer);
        rig.play("585#43_181001_01020304; +1ms");
        assert_eq!(outcome(&mut rig, 0).0, Phase::Aborted(Abort::LOCAL_CONTROL));
    }
    let mut rig = manager("");
    rig.play(to_node_5).play(&format!("705#00 -> {PROBE}"));
    assert_eq!(read(&mut rig, 5), Err(Abort::NO_RESOURCE));
}

fn lend(rig: &mut Rig, server: u8) -> Result<ClientHandle, Busy> {
    let server = NodeId::new(server).unwrap();
    (rig.device).with(&mut rig.wire, |node, now, _| {
        node.lend_client(now, server, None)
    })
}

#[test]
fn a_default_channel_is_lent_once_and_only_when_it_is_quiet() {
    let mut rig = node();
    rig.play("607#40_001000_00000000; +49ms");
    assert_eq!(lend(&mut rig, 7), Err(Busy::ChannelInUse));
    assert!(lend(&mut rig, 8).is_ok());
    assert_eq!(lend(&mut rig, 8), Err(Busy::ChannelInUse));
    assert!(lend(rig.play("+51ms"), 7).is_ok());
}

#[test]
fn boots_and_other_transfers_do_not_starve_each_other() {
    let mut rig = manager("");
    let refusal = (10..=127).find_map(|server| lend(&mut rig, server).err());
    assert_eq!(refusal, Some(Busy::NoClient));
    rig.play(&format!("705#00 -> {PROBE}"));

    let listed = (2..=100).map(|node| format!("1F81:{node:02X}=05000000 "));
    let mut rig = unpowered(
        1,
        &format!("1F80:00=01000000 {}", String::from_iter(listed)),
    );
    rig.play("start -> 701#00; +1ms -> 000#8200");
    (2..=100).for_each(|node| rig.receive(0, &CanFrame::new(0x700 + node, &[0])));
    assert_eq!(rig.take().len(), SDO_CLIENTS);
    assert_eq!(lend(&mut rig, 2), Err(Busy::Booting));
    assert!((101..).take(TRANSFERS).all(|it| lend(&mut rig, it).is_ok()));
}

/// Passes frames among the nodes until none is left.
fn settle(nodes: &mut [Rig]) {
    while let Some(sender) = nodes.iter().position(|rig| !rig.wire.sent.is_empty()) {
        for (_, frame) in nodes[sender].take() {
            let others = nodes.iter_mut().enumerate().filter(|(n, _)| *n != sender);
            others.for_each(|(_, rig)| rig.receive(0, &frame));
        }
    }
}

/// The manager, with `ids` CAN-IDs from 680h on, and nodes 5 and 6. Node 5 has reached the manager.
fn network(ids: u8) -> [Rig; 3] {
    let pool = (0..ids).map(|n| format!("1F02:{:02X}={:02X}060000 ", n + 1, 0x80 + n));
    let list = "1F80:00=01000000 1F81:05=05000000 1F81:06=05000000";
    let values = format!("{list} {}", pool.collect::<String>());
    let mut nodes = [
        unpowered(1, &values),
        unpowered(5, ""),
        unpowered(6, "1018:01=78563412"),
    ];
    nodes.iter_mut().for_each(|rig| rig.perform("start"));
    settle(&mut nodes);
    let Rig { device, wire } = &mut nodes[1];
    device
        .with(wire, |node, _, host| node.ask_sdo_manager(0, host))
        .unwrap();
    settle(&mut nodes);
    nodes[1].play("1F10:00?12800002; 1280:01?680; 1280:02?681; 1280:03?1");
    nodes
}

#[test]
fn a_node_gets_a_channel_to_another_and_gives_it_back() {
    let mut nodes = network(4);
    nodes[0].perform("680#23_001F00_06058112");
    settle(&mut nodes);
    nodes[0].play("1F03:01?00050101; 1F03:02?01050106");
    nodes[1].play("1F10:00?12810006; 1281:01?682; 1281:02?683; 1281:03?6");
    assert_eq!(read(&mut nodes[1], 6), Ok(1));
    settle(&mut nodes);
    assert_eq!(
        outcome(&mut nodes[1], 1),
        (Phase::Done, vec![0x78, 0x56, 0x34, 0x12])
    );

    nodes[0].perform("680#23_011F00_06058112");
    settle(&mut nodes);
    nodes[0].play("1F03:01?00050101; 1F03:02?0");
    nodes[1].play("1281:01?80000682");
    nodes[2].play("1201:01?80000682; 682#40_181001_00000000");
}

#[test]
fn a_reboot_frees_a_node_s_channels() {
    let mut nodes = network(4);
    nodes[0].perform("1F00:00=12810506");
    settle(&mut nodes);
    nodes[1].perform("start");
    settle(&mut nodes);
    nodes[0].play("1F03:01?0; 1F03:02?0; 1201:01?80000680");
    nodes[2].play("1201:01?80000682");
}

#[test]
fn a_request_that_fails_leaves_nothing_behind() {
    for (ids, request, state) in [(2, "12810506", "12810010"), (4, "12FF0506", "12FF0030")] {
        let mut nodes = network(ids);
        nodes[0].perform(&format!("1F00:00={request}"));
        settle(&mut nodes);
        nodes[0].play("1F03:02?0; 1F00:00=12000506!06090030");
        nodes[1].play(&format!("1F10:00?{state}"));
        nodes[2].play("682#40_181001_00000000");
    }
    node().play("1F00:00=12810506!08000022");
}

#[test]
fn a_server_with_one_channel_lends_that_once() {
    let ask = "608#40_011201_00000000; 588#80_011201_00000206";
    manager("1F81:05=00000000").play(&format!(
        "1F00:00=12800708 -> {ask} -> 607#23_801201_08060080
         587#60_801201_00000000 -> 607#23_801202_88050080
         587#60_801202_00000000 -> 607#23_801201_08060000
         587#60_801201_00000000 -> 607#23_801202_88050000
         587#60_801202_00000000 -> 607#2F_801203_08000000
         587#60_801203_00000000 -> 607#23_101F00_04008012; 587#60_101F00_00000000
         1F00:00=12800908 -> {ask} -> 609#23_101F00_20008012"
    ));
}
