//! What the design promises about delays and throughput. The nodes take no time to compute.

mod bridged;

use std::time::Duration;

use fieldspan_canopen::CanFrame;
use fieldspan_rigs::Random;
use fieldspan_sim::{Captured, Packet, Simulation};

use crate::guests::{FD, Repeater};
use crate::{build, idle_nodes, ms};

const CYCLE: Duration = ms(1);
const PREQ: u8 = 3;
const PRES: u8 = 4;
/// The gap after a PReq, and the shortest frame.
const AT_ONCE: Duration = Duration::from_nanos(960 + 5760);

fn machine() -> Simulation {
    let text = "format = 1
        networks.backbone = { id = 1, protocol = 'powerlink', cycle = '1ms' }
        networks.cell = { id = 2, protocol = 'canopen', bitrate = 1_000_000 }
        networks.fast = { id = 3, protocol = 'canopen-fd', bitrate = 1_000_000, data_bitrate = 4_000_000 }
        gateways.gw.ports = { backbone.node = 1, cell = { node = 127, manager = true }, fast = { node = 127, manager = true } }
        devices.plc = { network = 'backbone', node = 240 }
        devices.near = { network = 'cell', node = 5, file = 'module.eds', heartbeat = '500ms' }
        devices.far = { network = 'fast', node = 5, file = 'module.eds', heartbeat = '500ms' }
        links = [
            { from = 'near.6402:01', to = 'plc.near' }, { from = 'plc.to_near', to = 'near.6412:01' },
            { from = 'far.6402:01', to = 'plc.far' }, { from = 'plc.to_far', to = 'far.6412:01' },
        ]";
    let mut sim = Simulation::new(build(text)).unwrap();
    assert!(sim.run_until(ms(5000), |sim| idle_nodes(sim).next().is_none()));
    sim.run_for(ms(600));
    sim.record_frames();
    sim
}

fn is_kind(frame: &Captured, kind: u8) -> bool {
    matches!(&frame.packet, Packet::Ethernet(bytes) if bytes[14] == kind)
}

fn carries(frame: &Captured, value: u32) -> bool {
    let bytes = match &frame.packet {
        Packet::Can(frame) => frame.payload(),
        Packet::Ethernet(bytes) => &bytes[24..],
    };
    bytes.windows(4).any(|it| it == value.to_le_bytes())
}

#[test]
fn sdos_and_preqs_are_answered_while_both_can_ports_are_flooded() {
    let mut sim = machine();
    let read = CanFrame::new(0x67F, &[0x40, 0x18, 0x10, 1, 0, 0, 0, 0]);
    let fd_read = CanFrame::new(0x610, &[127, 0x11, 1, 1, 0x18, 0x10]).with_flags(FD);
    for (bus, request) in [(1, read), (2, fd_read)] {
        let pdo = CanFrame::new(0x185, &[1, 2, 3, 4]).with_flags(request.flags);
        // The port's heartbeat must get through now and then, or its answers wait behind it.
        let filler = CanFrame::new(0x7FF, &[]).with_flags(request.flags);
        for (name, frame, period) in [
            ("requests", request, 300),
            ("PDOs", pdo, 600),
            ("filler", filler, 0),
        ] {
            let period = Some(fieldspan_od::Duration::from_micros(period));
            sim.add_guest(name, bus, Repeater::new(frame, period))
                .unwrap();
        }
    }
    let busy = [1, 2].map(|bus| sim.traffic(bus).busy);
    sim.run_for(1000 * CYCLE);
    let frames = sim.take_frames();
    for (bus, before) in [1, 2].into_iter().zip(busy) {
        assert!(sim.traffic(bus).busy - before > 999 * CYCLE);
        let is_answer =
            |it: &&Captured| matches!(&it.packet, Packet::Can(frame) if frame.id == 0x5FF);
        let on_bus = frames.iter().filter(|it| it.network == bus);
        let answers = on_bus.filter(is_answer).count();
        assert!(answers > 3000, "{answers} on bus {bus}");
    }
    let cyclic: Vec<_> = frames.iter().filter(|it| it.network == 0).collect();
    let polls: Vec<_> = cyclic
        .windows(2)
        .filter(|it| is_kind(it[0], PREQ))
        .collect();
    assert!(polls.len() >= 999);
    for poll in polls {
        assert!(is_kind(poll[1], PRES), "{poll:02X?}");
    }
    assert!(sim.status("gw.backbone").unwrap().is_operational());
}

/// Gives a source new values at all phases of the cycle, and hands `check` each with the frames that follow.
fn vary(source: &str, check: impl Fn(u32, &[Captured])) {
    let (mut sim, mut random) = (machine(), Random::new(1));
    for value in 0x1234_5600..0x1234_5700 {
        sim.run_for(Duration::from_micros(random.below(1000) as u64));
        sim.take_frames();
        sim.force(source, value.into()).unwrap();
        sim.run_for(3 * CYCLE);
        check(value, &sim.take_frames());
    }
}

#[test]
fn a_can_signal_is_in_the_first_pres_after_its_frame() {
    for source in ["near.6402:01", "far.6402:01"] {
        vary(source, |value, frames| {
            let arrived = frames.iter().find(|it| carries(it, value)).unwrap().time;
            // A PRes that is already on the wire cannot change.
            let next = frames
                .iter()
                .find(|it| is_kind(it, PRES) && it.time > arrived + AT_ONCE);
            assert!(carries(next.unwrap(), value));
        });
    }
}

#[test]
fn a_plc_output_is_on_can_within_the_same_cycle() {
    for source in ["plc.to_near", "plc.to_far"] {
        vary(source, |value, frames| {
            let mut with_value = frames.iter().filter(|it| carries(it, value));
            let preq = with_value.next().unwrap();
            let pdo = with_value.find(|it| it.network != 0).unwrap();
            // Its own length, and that of two frames that may be ahead of it.
            assert!(is_kind(preq, PREQ) && pdo.time - preq.time < 3 * Duration::from_micros(100));
        });
    }
}
