//! Which node a classic request reaches, whatever comes between it and its indication.

use fieldspan_gateway::Protocol::{Canopen, CanopenFd};
use fieldspan_rigs::gateway::net::Net;
use fieldspan_rigs::hex;

use super::frames::ask;

use super::plants::{Chain, port};

/// Both are for node 5 on network 2, and the second for its 1017h.
const PLAIN: &str = "E0 0200 05 00 00 00 00";
const NAMED: &str = "F0 1710 00 02 05 00 00";
const WRITE: &str = "2B 1710 00 9600 0000";
const WRITTEN: &str = "60 1710 00 00000000";
const WRITE_ALIAS: &str = "2B EEE0 4E 9600 0000";
const READ: &str = "40 1710 00 00000000";
const READ_ZERO: &str = "4B 1710 00 0000 0000";
const GIVE_UP: &str = "80 1710 00 00000405";
const REFUSED: &str = "80 1710 00 21000008";

/// The gateway, which is node 1 on network 1, with its 1017h at 0. Members 1 and 2 are nodes 5 and 6 behind it.
fn direct() -> Net {
    let mut net = Net::default();
    let near = port(Canopen, 1, 1).set(0x1017, 0, 0);
    net.add_gateway(&[near, port(Canopen, 2, 2)]);
    add_targets(net)
}

/// The same, but the gateway is on network 3, which a bridge joins to network 1.
fn bridged(side: fieldspan_gateway::Protocol) -> Net {
    let mut net = Net::default();
    let near = port(side, 3, 1).set(0x1017, 0, 0);
    net.add_gateway(&[near, port(Canopen, 2, 2)]);
    let mut net = add_targets(net);
    let member = |protocol, network| port(protocol, network, 9).set(0x2300, 1, 1);
    net.add_gateway(&[member(Canopen, 1), member(side, 3).set(0x2310, 1, 1 << 1)]);
    net.run(100);
    net
}

fn add_targets(mut net: Net) -> Net {
    net.add_device(Canopen, 2, 5);
    net.add_device(Canopen, 2, 6);
    net.run(100);
    net
}

fn all() -> [Net; 3] {
    [direct(), bridged(Canopen), bridged(CanopenFd)]
}

fn indicate(net: &mut Net, indication: &str) {
    ask(net, 0x601, indication, indication);
}

fn tell(net: &mut Net, request: &str) {
    net.send(1, 0x601, request);
    net.run(50);
}

/// Leaves a request with a target that does not answer.
fn stall(net: &mut Net, request: &str) {
    net.members[1].is_on = false;
    indicate(net, PLAIN);
    tell(net, request);
}

#[track_caller]
fn assert_untouched(net: &mut Net) {
    assert_eq!(net.value(0, 0, "1017:00"), 0, "the gateway has executed it");
}

#[test]
fn a_named_indication_routes_its_alias_and_nothing_else() {
    for mut net in all() {
        let net = &mut net;
        indicate(net, NAMED);
        ask(net, 0x601, READ, READ_ZERO);
        assert_eq!(net.sent(2, 0x605).len(), 0);
        ask(net, 0x601, WRITE_ALIAS, "60 EEE0 4E 00000000");
        assert_eq!(net.sent(2, 0x605), [hex(WRITE)]);
        assert_untouched(net);
    }
}

#[test]
fn the_repeat_of_an_alias_reaches_the_same_target() {
    let net = &mut direct();
    indicate(net, NAMED);
    net.members[1].is_on = false;
    tell(net, WRITE_ALIAS);
    tell(net, "80 EEE0 4E 00000405");
    net.members[1].is_on = true;
    ask(net, 0x601, WRITE_ALIAS, "60 EEE0 4E 00000000");
    assert_eq!(net.sent(2, 0x605), [hex(WRITE)]);
    assert_untouched(net);
}

#[test]
fn of_two_clients_on_one_channel_neither_reaches_the_target_of_the_other() {
    for mut net in all() {
        let net = &mut net;
        indicate(net, NAMED);
        indicate(net, "F0 1710 00 02 06 00 00");
        ask(net, 0x601, WRITE_ALIAS, "80 EEE0 4E 21000008");
        assert_eq!([0x605, 0x606].map(|id| net.sent(2, id).len()), [0, 0]);
        ask(net, 0x601, "2B 8DE0 7E 6400 0000", "60 8DE0 7E 00000000");
        assert_eq!(net.sent(2, 0x606), [hex("2B 1710 00 6400 0000")]);

        indicate(net, PLAIN);
        ask(net, 0x601, WRITE_ALIAS, "80 EEE0 4E 21000008");
    }
}

#[test]
fn a_gateway_that_has_lost_the_indication_has_no_entry_for_the_alias() {
    let net = &mut direct();
    ask(net, 0x601, WRITE_ALIAS, "80 EEE0 4E 00000206");
    assert_untouched(net);
}

#[test]
fn a_named_indication_is_refused_only_with_its_transfer() {
    let net = &mut direct();
    indicate(net, "F0 0030 01 04 05 00 00");
    assert_eq!(net.sessions(), 0);
    ask(net, 0x601, "40 B8E0 87 00000000", "80 B8E0 87 1AFD0008");
    ask(net, 0x601, "F0 0000 00 04 05 00 00", "80 0000 00 1AFD0008");
    ask(net, 0x601, "F0 1710 00 00 05 00 00", "80 1710 00 01000405");
}

#[test]
fn the_repeat_of_a_plain_request_is_refused_however_the_first_has_ended() {
    let endings: [fn(&mut Net); 5] = [
        |_| {},
        |net| tell(net, GIVE_UP),
        |net| tell(net, "80 0000 00 00000405"),
        |net| net.run(2500),
        |net| {
            net.send(1, 0, "82 01");
            net.run(100);
        },
    ];
    for (ending, request) in endings.iter().flat_map(|it| [(it, WRITE), (it, READ)]) {
        for mut net in all() {
            let net = &mut net;
            stall(net, request);
            ending(net);
            for _ in 0..3 {
                ask(net, 0x601, request, REFUSED);
            }
            assert_untouched(net);
        }
    }
}

#[test]
fn a_repeated_write_stays_refused_in_any_mode_and_among_other_requests() {
    for mut net in all() {
        let net = &mut net;
        stall(net, WRITE);
        tell(net, GIVE_UP);
        for request in [WRITE, "21 1710 00 02000000", "C6 1710 00 02000000"] {
            ask(net, 0x601, READ, READ_ZERO);
            net.run(9000);
            ask(net, 0x601, request, REFUSED);
        }
        net.run(10_000);
        ask(net, 0x601, WRITE, WRITTEN);
        assert_eq!(net.value(0, 0, "1017:00"), 150);
    }
}

#[test]
fn a_client_that_polls_the_gateways_own_entry_is_not_shut_out() {
    let net = &mut direct();
    stall(net, READ);
    for _ in 0..3 {
        ask(net, 0x601, READ, REFUSED);
        net.run(3300);
    }
    ask(net, 0x601, READ, READ_ZERO);
}

#[test]
fn an_abort_after_the_answer_says_that_the_answer_was_lost() {
    for mut net in all() {
        let net = &mut net;
        indicate(net, PLAIN);
        ask(net, 0x601, WRITE, WRITTEN);
        tell(net, GIVE_UP);
        ask(net, 0x601, WRITE, REFUSED);

        indicate(net, PLAIN);
        ask(net, 0x601, WRITE, WRITTEN);
        assert_untouched(net);
        ask(net, 0x601, WRITE, WRITTEN);
        assert_eq!(net.value(0, 0, "1017:00"), 150);
    }
}

#[test]
fn a_write_is_refused_if_its_plain_indication_has_been_lost_behind_the_clients_back() {
    let losses: [fn(&mut Net); 4] = [
        |net| net.run(4500),
        |net| tell(net, GIVE_UP),
        |net| tell(net, NAMED),
        |net| {
            net.send(1, 0, "81 01");
            net.run(100);
        },
    ];
    for loss in losses {
        let net = &mut direct();
        indicate(net, PLAIN);
        loss(net);
        ask(net, 0x601, WRITE, REFUSED);
        assert_untouched(net);
    }
}

#[test]
fn a_plain_indication_that_its_client_knows_to_be_over_refuses_nothing() {
    let net = &mut direct();
    indicate(net, PLAIN);
    tell(net, "80 0200 05 00000008");
    ask(net, 0x601, WRITE, WRITTEN);
    ask(net, 0x601, "E0 0900 05 00 00 00 00", "80 0900 05 1AFD0008");
    ask(net, 0x601, WRITE, WRITTEN);
}

#[test]
fn a_request_that_overtakes_the_confirmation_is_refused() {
    let mut chain = Chain::new(&[Canopen; 3]);
    chain.net.members[chain.gateways[1]].is_on = false;
    tell(&mut chain.net, "E0 0300 05 00 00 00 00");
    ask(&mut chain.net, 0x601, WRITE, REFUSED);
}

#[test]
fn a_gateway_passes_a_plain_indication_on_in_the_named_form() {
    let mut chain = Chain::new(&[Canopen; 3]);
    let net = &mut chain.net;
    indicate(net, "E0 0300 05 00 00 00 00");
    assert_eq!(net.sent(2, 0x601), [hex("F1 0000 00 03 05 01 00")]);
    // Another client of the second gateway.
    net.send(2, 0x601, WRITE);
    net.run(50);
    assert_eq!(net.sent(3, 0x605).len(), 0);
    assert_eq!(net.value(chain.gateways[1], 0, "1017:00"), 150);
}

#[test]
fn a_next_gateway_that_knows_only_the_plain_form_gets_that() {
    let mut chain = Chain::new(&[Canopen; 3]);
    let net = &mut chain.net;
    net.members[chain.gateways[1]].is_on = false;
    indicate(net, "F0 0030 01 03 05 00 00");
    tell(net, "40 2FE0 1E 00000000");
    for (answer, next) in [
        // This one names an earlier request, so the gateway asks once more.
        ("80 0020 00 01000405", "F1 0030 01 03 05 01 00"),
        ("80 0030 01 01000405", "E0 0300 05 01 00 01 00"),
        ("E0 0300 05 01 00 01 00", "40 0030 01 00000000"),
    ] {
        net.record();
        net.send(2, 0x581, answer);
        net.run(50);
        assert_eq!(net.sent(2, 0x601), [hex(next)]);
    }
    net.send(2, 0x581, "4F 0030 01 2A000000");
    net.run(50);
    assert_eq!(net.sent(1, 0x581), [hex("4F 2FE0 1E 2A000000")]);
}
