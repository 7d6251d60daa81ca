//! The speed of transfers over a bridge, and what becomes of a bulk write that is too fast.

use std::{cell::RefCell, rc::Rc, time::Duration};

use fieldspan_canopen::CanFrame;
use fieldspan_od::Abort;
use fieldspan_sim::{Packet, Simulation};

use crate::guests::{Client, FD, Repeater, Server, content};
use crate::{build, ms};

const CLASSIC: usize = 0;
const FAST: usize = 1;
const LEN: usize = 1 << 16;

struct Bench {
    sim: Simulation,
    client: Rc<RefCell<Client>>,
    server: Rc<RefCell<Server>>,
}

impl Bench {
    fn new(bitrate: u32, client_bus: usize, server_bus: usize) -> Self {
        let mut sim = Simulation::new(build(&format!(
            "format = 1
            networks.slow = {{ id = 1, protocol = 'canopen', bitrate = {bitrate} }}
            networks.fast = {{ id = 2, protocol = 'canopen-fd', bitrate = 500_000, data_bitrate = 2_000_000 }}
            gateways.gw = {{ ports = {{ slow = {{ node = 127, manager = true }}, fast.node = 126 }}, bridge = ['slow', 'fast'] }}",
        )))
        .unwrap();
        let mut server = Server::new(20, [0, FD][server_bus]);
        server.takes_any = true;
        let server = sim.add_guest("server", server_bus, server).unwrap();
        let client = Client::new([None, Some(30)][client_bus], 20);
        let client = sim.add_guest("client", client_bus, client).unwrap();
        sim.run_for(ms(3000));
        Self {
            sim,
            client,
            server,
        }
    }

    fn for_bulk() -> Self {
        Self::new(500_000, FAST, CLASSIC)
    }

    /// Sends a PDO of about 240 µs at this period, from now on.
    fn load(&mut self, bus: usize, micros: u64) {
        let pdo = CanFrame::new(0x185, &[0x0F; 8]).with_flags([0, FD][bus]);
        let period = Some(fieldspan_od::Duration::from_micros(micros));
        self.sim
            .add_guest("load", bus, Repeater::new(pdo, period))
            .unwrap();
    }

    /// Both ends leave the classic bus for a while, and keep their frames.
    fn stall(&mut self, time: Duration) {
        let ends = ["server", "gw.slow"];
        ends.iter().for_each(|it| self.sim.unplug(it).unwrap());
        self.sim.run_for(time);
        ends.iter().for_each(|it| self.sim.replug(it).unwrap());
    }

    fn start(&mut self, data: &[u8], is_write: bool, streamed: bool) {
        self.server.borrow_mut().value = if is_write { Vec::new() } else { data.into() };
        self.client
            .borrow_mut()
            .start(is_write.then(|| data.into()), streamed);
        self.sim.rouse("client").unwrap();
    }

    /// The value must have arrived whole, or else not at all.
    fn finish(&mut self, data: &[u8]) -> Result<Duration, Abort> {
        let start = self.sim.now();
        assert!((self.sim).run_until(ms(60_000), |_| self.client.borrow().outcome().is_some()));
        let took = self.sim.now() - start;
        self.sim.run_for(ms(100));
        let (client, server) = (self.client.borrow(), self.server.borrow());
        let outcome = client.outcome().unwrap();
        match outcome {
            Ok(()) => assert!(client.data == data && server.value == data),
            Err(_) => assert!(server.value.is_empty()),
        }
        outcome.map(|()| took)
    }

    fn transfer(&mut self, data: &[u8], is_write: bool, streamed: bool) -> Duration {
        self.start(data, is_write, streamed);
        self.finish(data).unwrap()
    }
}

/// Against a block transfer between two nodes of the classic bus, with no bridge in the way.
fn share(bitrate: u32, client_bus: usize, data: &[u8], is_write: bool, streamed: bool) -> f64 {
    let direct = Bench::new(bitrate, CLASSIC, CLASSIC).transfer(data, is_write, true);
    let mut bench = Bench::new(bitrate, client_bus, 1 - client_bus);
    let bridged = bench.transfer(data, is_write, streamed);
    let share = direct.div_duration_f64(bridged);
    println!(
        "{bitrate} bit/s from bus {client_bus}, write {is_write}, streamed {streamed}: \
         {bridged:.3?} against {direct:.3?}, {:.1}%",
        100.0 * share
    );
    share
}

#[test]
fn a_bridged_transfer_has_90_percent_of_the_slower_bus() {
    let data = content(LEN, 1);
    for (client_bus, is_write, streamed) in [
        (CLASSIC, true, true),
        (CLASSIC, false, true),
        (FAST, true, false),
        (FAST, false, false),
    ] {
        assert!(share(500_000, client_bus, &data, is_write, streamed) > 0.9);
    }
}

#[test]
fn a_bulk_write_has_90_percent_of_the_slower_bus() {
    let share = |bitrate| share(bitrate, FAST, &content(LEN, 1), true, true);
    for bitrate in [250_000, 500_000, 1_000_000] {
        assert!(share(bitrate) > 0.9);
    }
    // It leaves room for the gateway's heartbeats, which the direct transfer shuts out.
    assert!(share(125_000) > 0.89);
}

/// Firmware images are padded with these bytes.
#[test]
fn a_bulk_write_of_many_stuff_bits_has_90_percent_too() {
    for fill in [0x00, 0xFF] {
        assert!(share(500_000, FAST, &vec![fill; 4 * LEN], true, true) > 0.9);
    }
}

#[test]
fn a_bulk_write_leaves_room_for_the_traffic_that_the_bridge_has_seen() {
    for (bus, micros) in [(CLASSIC, 10_000), (CLASSIC, 1200), (FAST, 1200)] {
        let mut bench = Bench::for_bulk();
        bench.load(bus, micros);
        bench.sim.run_for(ms(2000));
        bench.transfer(&vec![0; LEN], true, true);
    }
}

#[test]
fn a_bulk_write_outlasts_a_short_stall() {
    let (mut bench, data) = (Bench::for_bulk(), content(LEN, 1));
    bench.start(&data, true, true);
    // Each meets another phase of a block.
    for _ in 0..8 {
        bench.sim.run_for(ms(211));
        bench.stall(ms(12));
    }
    bench.finish(&data).unwrap();
}

#[test]
fn a_bulk_write_that_meets_new_traffic_is_aborted_and_works_the_next_time() {
    let (mut bench, data) = (Bench::for_bulk(), content(LEN, 1));
    bench.start(&data, true, true);
    bench.sim.run_for(ms(100));
    bench.load(CLASSIC, 1200);
    assert_eq!(bench.finish(&data), Err(Abort::OUT_OF_MEMORY));
    bench.transfer(&data, true, true);
}

/// A segment of the first block is lost, and the bus stalls shortly before that block ends.
fn write_with_a_loss(stall: Duration) -> Result<Duration, Abort> {
    let (mut bench, data, mut count) = (Bench::for_bulk(), content(8000, 1), 0);
    bench.sim.intercept(move |frame, passed| {
        let is_request = matches!(&frame.packet, Packet::Can(it) if it.id == 0x614);
        count += usize::from(is_request);
        passed.extend((!is_request || count != 10).then_some(frame));
    });
    bench.start(&data, true, true);
    bench.sim.run_for(ms(28));
    bench.stall(stall);
    bench.finish(&data)
}

#[test]
fn a_lost_segment_is_repeated_unless_the_bridge_has_had_to_let_go_of_it() {
    assert!(write_with_a_loss(ms(0)).is_ok());
    assert_eq!(write_with_a_loss(ms(15)), Err(Abort::OUT_OF_MEMORY));
}

#[test]
fn after_a_pipe_has_run_full_the_pause_is_the_longest() {
    let (mut bench, data) = (Bench::for_bulk(), content(LEN, 1));
    bench.start(&data, true, true);
    bench.sim.run_for(ms(100));
    bench.stall(ms(50));
    assert_eq!(bench.finish(&data), Err(Abort::OUT_OF_MEMORY));
    let segment = bench.transfer(&data, true, true) / (LEN as u32 / 60);
    assert!((2650..2750).contains(&segment.as_micros()), "{segment:?}");
}
