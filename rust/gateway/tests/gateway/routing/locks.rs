//! `configure = false`: what it refuses by each way, and what it leaves to a PLC.

use fieldspan_gateway::Link;
use fieldspan_gateway::Protocol::{self, Canopen, CanopenFd, Powerlink};
use fieldspan_gateway::builder::configuration;
use fieldspan_od::Abort;
use fieldspan_rigs::at;
use fieldspan_rigs::gateway::device::{DATA, local, read, write};
use fieldspan_rigs::gateway::net::Net;

use super::guards::{REFUSED, by_every_path};
use super::plants::{Chain, TARGET, managing, port};

const LOCKED: Result<Vec<u8>, Abort> = Err(Abort::LOCAL_CONTROL);

/// A chain in which one gateway's port on one network is locked.
fn locked(protocols: &[Protocol], place: (u8, u8)) -> Chain {
    Chain::with(protocols, |gateway, network, port| {
        port.set(0x2007, 0, ((gateway, network) != place).into())
    })
}

fn put(chain: &mut Chain, entry: &str, data: &[u8]) -> Result<Vec<u8>, Abort> {
    chain.run(local(write(0, 0, at(entry), data)))
}

/// Writes that any port takes while it is not locked.
fn configuring() -> Vec<(&'static str, Vec<u8>)> {
    vec![
        ("1010:01", b"save".into()),
        ("1F51:01", vec![0]),
        ("1F51:01", vec![1]),
        ("2101:02", vec![50, 0]),
        ("2102:09", vec![7, 1]),
        ("2110:01", vec![1]),
        ("2200:01", vec![8, 1, 0xC0, 0xA4]),
        ("2230:01", vec![1; 8]),
        ("2500:01", configuration(&[port(Canopen, 1, 1)])),
        ("2500:02", b"aply".into()),
    ]
}

#[test]
fn a_locked_port_refuses_what_an_open_one_takes() {
    for protocol in Protocol::ALL {
        let mut open = Chain::new(&[protocol, Canopen]);
        let mut chain = locked(&[protocol, Canopen], (1, 1));
        for (entry, data) in configuring() {
            assert_eq!(
                put(&mut open, entry, &data),
                Ok(vec![]),
                "{protocol:?} {entry}"
            );
            assert_eq!(
                put(&mut chain, entry, &data),
                LOCKED,
                "{protocol:?} {entry}"
            );
        }
        assert_eq!(put(&mut chain, "1F50:01", &[0; 3000]), LOCKED);
        assert_eq!(put(&mut chain, "2500:02", b"wipe"), LOCKED);
        assert_eq!(put(&mut chain, "2007:00", &[1]), Err(Abort::READ_ONLY));
        assert_eq!(chain.run(local(read(0, 0, at("2007:00")))), Ok(vec![0]));
        assert_eq!(chain.net.value(chain.gateways[0], 0, "2500:03"), 0);
    }
}

#[test]
fn the_manager_and_the_bridge_are_locked_too() {
    let mut chain = locked(&[Canopen, Canopen], (1, 1));
    for (entry, data) in [
        ("1012:00", &[0, 1, 0, 0x80][..]),
        ("1F22:05", &[0; 4]),
        ("1F58:05", &[1; 50]),
        ("1F80:00", &[1, 0, 0, 0]),
        ("1F81:05", &[5, 0, 0, 0]),
        ("2009:00", &[9]),
        ("2300:02", &[1]),
        ("2320:01", &[1; 8]),
        ("2511:01", b"wipe"),
    ] {
        assert_eq!(put(&mut chain, entry, data), LOCKED, "{entry}");
    }
}

#[test]
fn an_mn_keeps_the_parameters_that_a_cn_takes() {
    let mut net = Net::default();
    let lock = |node| port(Powerlink, 1, node).set(0x2007, 0, 0);
    net.add_gateway(&[managing(lock(240), &[1, 20])]);
    net.add_gateway(&[lock(1)]);
    let client = net.add_device(Powerlink, 1, 20);
    net.run(1500);
    for (entry, data) in [
        ("1006:00", &5000u32.to_le_bytes()[..]),
        ("1F81:09", &[7, 0, 0, 0]),
        ("1F98:08", &[0x90, 1]),
    ] {
        let job = local(write(0, 0, at(entry), data));
        assert_eq!(net.transfer(client, 1, job.clone()), Ok(vec![]), "{entry}");
        assert_eq!(net.transfer(client, 240, job), LOCKED, "{entry}");
    }
}

#[test]
fn a_plc_may_write_the_planned_mapping_and_no_other() {
    const ENTRIES: [u32; 2] = [0xA4C0_0108, 0xA4C0_0208];
    let link = Link::new(1, at("A4C0:01"), at("A040:01"), 8);
    let mut chain = Chain::with(&[Canopen, Canopen], |_, network, port| match network {
        1 => port.set(0x2007, 0, 0).rpdo(0, 0x201, &ENTRIES),
        _ => port.link(link),
    });
    for (entry, data, is_taken) in [
        ("1011:01", &b"load"[..], true),
        ("1017:00", &[70, 0], true),
        ("1016:01", &[0xF4, 1, 20, 0], true),
        ("1F80:00", &[0; 4], true),
        ("1400:01", &[1, 2, 0, 0x80], true),
        ("1400:02", &[254], true),
        ("1600:00", &[0], true),
        ("1600:01", &ENTRIES[1].to_le_bytes(), false),
        ("1600:03", &ENTRIES[1].to_le_bytes(), false),
        ("1600:01", &ENTRIES[0].to_le_bytes(), true),
        ("1600:00", &[1], false),
        ("1600:00", &[2], true),
        ("1400:01", &[0x22, 2, 0, 0], true),
    ] {
        let expected = if is_taken { Ok(vec![]) } else { LOCKED };
        assert_eq!(put(&mut chain, entry, data), expected, "{entry} {data:?}");
    }
    chain.net.send(1, 0, "01 01");
    chain.net.send(1, 0x222, "2A 07");
    chain.net.run(10);
    assert_eq!(chain.net.value(chain.gateways[0], 1, "A040:01"), 0x2A);
}

#[test]
fn a_mirror_takes_any_mapping() {
    let mut chain = locked(&[Canopen, Canopen], (1, 1));
    put(&mut chain, "1600:01", &0xA4C0_0508u32.to_le_bytes()).unwrap();
    put(&mut chain, "1600:00", &[1]).unwrap();
}

#[test]
fn no_route_leads_from_a_locked_port_into_a_gateway() {
    for protocol in Protocol::ALL {
        let mut chain = locked(&[protocol, Canopen, Canopen], (1, 1));
        // Its own port, its other port, and its neighbour.
        for (network, node) in [(1, 1), (2, 2), (2, 1)] {
            for (entry, data) in configuring() {
                let outcomes = by_every_path(&mut chain, write(network, node, at(entry), &data));
                assert_eq!(
                    outcomes, [REFUSED; 3],
                    "{protocol:?} {network}.{node} {entry}"
                );
            }
        }
        // `remote` still holds for devices, and for NMT commands, which this port has no manager for.
        chain.run(write(3, TARGET, DATA, &[1])).unwrap();
        assert_ne!(chain.run(write(2, 2, at("1F82:05"), &[5])), REFUSED);
        chain.assert_idle();
    }
}

#[test]
fn only_a_client_next_to_an_open_port_configures_a_gateway_with_a_lock() {
    let mut chain = locked(&[Canopen, Canopen, Canopen], (2, 2));
    for (entry, data) in configuring() {
        assert_eq!(chain.run(write(3, 2, at(entry), &data)), REFUSED, "{entry}");
    }
    let mut from_inside = |job| chain.net.transfer(chain.target, 2, job);
    for (entry, data) in configuring() {
        assert_eq!(
            from_inside(write(2, 1, at(entry), &data)),
            Ok(vec![]),
            "{entry}"
        );
    }
}

#[test]
fn what_an_open_port_has_saved_for_it_stays() {
    let mut chain = locked(&[Canopen, Canopen], (1, 1));
    for (entry, data) in [("2102:09", &[7, 1][..]), ("1010:01", b"save")] {
        (chain
            .net
            .transfer(chain.target, 2, write(1, 1, at(entry), data)))
        .unwrap();
    }
    assert_eq!(put(&mut chain, "1011:01", b"load"), LOCKED);
    chain.net.send(1, 0, "81 01");
    chain.net.run(100);
    assert_eq!(chain.net.value(chain.gateways[0], 0, "2102:09"), 0x107);
    assert_eq!(put(&mut chain, "2102:09", &[0, 0]), LOCKED);
}

#[test]
fn one_side_locks_a_whole_bridge() {
    let mut net = Net::default();
    let side = |protocol, network, node| port(protocol, network, node).set(0x2300, 1, 1);
    net.add_gateway(&[side(Canopen, 1, 1).set(0x2007, 0, 0), side(CanopenFd, 2, 2)]);
    let client = net.add_device(Canopen, 1, 20);
    net.run(100);
    for (entry, data) in configuring() {
        let job = local(write(0, 0, at(entry), &data));
        assert_eq!(net.transfer(client, 2, job), LOCKED, "{entry}");
    }
}

#[test]
fn lss_neither_renames_it_nor_stores() {
    for (place, error) in [((1, 1), "01"), ((1, 2), "00")] {
        let net = &mut locked(&[Canopen, Canopen], place).net;
        net.send(1, 0x7E5, "04 01 00 00 00 00 00 00");
        for command in ["11 09", "17 00"] {
            net.record();
            net.send(1, 0x7E5, &format!("{command} 00 00 00 00 00 00"));
            net.run(50);
            let answer =
                fieldspan_rigs::hex(&format!("{} {error} 00 00 00 00 00 00", &command[..2]));
            assert!(net.sent(1, 0x7E4).contains(&answer), "{command}");
        }
    }
}
