//! One fault after another on a plant at 90 % CAN load.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Duration;
use std::{cell::RefCell, collections::BTreeMap, rc::Rc};

use fieldspan_canopen::CanFrame;
use fieldspan_od::Route;
use fieldspan_rigs::{Random, setting};
use fieldspan_sim::{LogLine, Simulation};

use crate::guests::{Client, FD, Repeater, Server, content, is_whole};
use crate::signals::{Signals, TICK};
use crate::wires::{CROSSING, Mishap, Wires};
use crate::{build, idle_nodes, ms};

const PLANT: &str = "format = 1
    networks.backbone = { id = 1, protocol = 'powerlink', cycle = '20ms' }
    networks.cell = { id = 2, protocol = 'canopen', bitrate = 125_000 }
    networks.fast = { id = 3, protocol = 'canopen-fd', bitrate = 125_000, data_bitrate = 500_000 }
    gateways.plc = { remote = 'write', ports.backbone = { node = 240, manager = true } }
    devices.near = { network = 'cell', node = 5, file = 'module.eds', heartbeat = '100ms', mandatory = true }
    devices.far = { network = 'fast', node = 6, file = 'module.eds', heartbeat = '100ms' }
    [gateways.gw]
    remote = 'write'
    ports = { backbone.node = 1, cell = { node = 127, manager = true }, fast.node = 126 }
    bridge = ['cell', 'fast']
    ";
const WAYS: [(&str, &str); 4] = [
    ("near.6402:0", "plc.near"),
    ("far.6402:0", "plc.far"),
    ("plc.to_near", "near.6412:0"),
    ("plc.to_far", "far.6412:0"),
];
const CELL: usize = 1;
const FAST: usize = 2;
const LOAD: f64 = 0.9;
const RECOVERY: Duration = ms(15_000);
const LONGEST_TRANSFER: Duration = ms(60_000);
/// Both 32 bits of microseconds and 32 bits of milliseconds run over here.
const WRAP: Duration = ms(1 << 32);
/// What a controller loses when it goes bus-off, and again when it restarts.
const MAILBOXES: u64 = 2 * 3;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Frames(usize, Mishap),
    BusOff(&'static str),
    Cable(&'static str),
    Babble(usize, u32),
    Power(&'static str),
}

fn all_faults() -> Vec<Fault> {
    let mishaps = [Mishap::Lose, Mishap::Repeat, Mishap::Reorder];
    let frames = (0..3).flat_map(|network| mishaps.map(|it| Fault::Frames(network, it)));
    let mut faults: Vec<_> = frames.collect();
    faults.extend(["gw.cell", "gw.fast", "near", "far"].map(Fault::BusOff));
    faults.extend(["plc", "gw.backbone", "gw.cell", "near", "far"].map(Fault::Cable));
    faults.extend(
        [CELL, FAST]
            .into_iter()
            .flat_map(|bus| [0x001, 0x400].map(|id| Fault::Babble(bus, id))),
    );
    faults.extend(["plc", "gw", "near", "far"].map(Fault::Power));
    faults
}

type Shared<T> = Rc<RefCell<T>>;

/// A client that makes one transfer after another.
struct Errand {
    name: &'static str,
    client: Shared<Client>,
    /// `None` if it is the MN's dictionary.
    server: Option<Shared<Server>>,
    /// When the transfer began, and whether it is a write.
    running: Option<(Duration, bool)>,
    ended: Duration,
    last_success: Duration,
}

struct Soak {
    sim: Simulation,
    random: Random,
    wires: Shared<Wires>,
    signals: Signals,
    errands: Vec<Errand>,
    /// For each CAN bus: its load, the share of the bus that this is to take, and the bus's busy time so far.
    loads: [(Shared<Repeater>, f64, Duration); 2],
    babblers: [Shared<Repeater>; 2],
    log: Vec<LogLine>,
    counts: BTreeMap<&'static str, u64>,
    /// By fault, the stale values that the judge exempts because a CAN controller had kept them.
    stale: BTreeMap<String, u64>,
}

impl Soak {
    fn new(seed: u64) -> Self {
        let links = WAYS.iter().flat_map(|(from, to)| {
            [1, 2].map(|n| format!("[[links]]\nfrom = '{from}{n}'\nto = '{to}{n}'\n"))
        });
        let build = build(&(PLANT.to_owned() + &links.collect::<String>()));
        let mut sim = Simulation::starting_at(build, WRAP - ms(20_000 + seed % 100 * 377)).unwrap();
        let wires = Rc::new(RefCell::new(Wires::new(!seed)));
        let shared = wires.clone();
        sim.intercept(move |frame, passed| shared.borrow_mut().carry(frame, passed));

        let mut repeater = |name, frame| {
            sim.add_guest(
                name,
                if name == "babble1" { CELL } else { FAST },
                Repeater::new(frame, None),
            )
            .unwrap()
        };
        let loads = [("load1", CROSSING, 8), ("load2", CROSSING + 1, 64)].map(|(name, id, len)| {
            let frame = CanFrame::new(id, &[0x33; 64][..len]).with_flags(FD);
            (repeater(name, frame), 0.3, Duration::ZERO)
        });
        let babblers = [("babble1", 0), ("babble2", FD)]
            .map(|(name, flags)| repeater(name, CanFrame::new(1, &[0x55; 8]).with_flags(flags)));
        let fd_server = sim
            .add_guest("fd server", FAST, Server::new(20, FD))
            .unwrap();
        let classic_server = sim
            .add_guest("classic server", CELL, Server::new(21, 0))
            .unwrap();
        let mut routed = Client::new(Some(31), 126);
        routed.route = Some(Route::to(1, 240));
        let errands = [
            (
                "classic to FD",
                CELL,
                Client::new(None, 20),
                Some(fd_server),
            ),
            (
                "FD to classic",
                FAST,
                Client::new(Some(30), 21),
                Some(classic_server),
            ),
            ("FD to POWERLINK", FAST, routed, None),
        ];
        let errands = errands.map(|(name, bus, client, server)| Errand {
            name,
            client: sim.add_guest(name, bus, client).unwrap(),
            server,
            running: None,
            ended: sim.now(),
            last_success: Duration::ZERO,
        });
        Self {
            signals: Signals::new(&mut sim, &WAYS),
            sim,
            random: Random::new(seed),
            wires,
            errands: errands.into(),
            loads,
            babblers,
            log: Vec::new(),
            counts: BTreeMap::new(),
            stale: BTreeMap::new(),
        }
    }

    fn tick(&mut self) {
        self.signals.advance(&mut self.sim);
        // Twice in each POWERLINK cycle, so that no torn value passes the PLC unseen.
        for _ in 0..5 {
            self.sim.run_for(TICK / 5);
            self.signals.check(&mut self.sim);
        }
        self.regulate_load();
        (0..self.errands.len()).for_each(|errand| self.attend(errand));
    }

    fn regulate_load(&mut self) {
        // The length of each load's frame on the bus that it fills, in microseconds.
        let lengths = [(CELL, "load1", 900.0), (FAST, "load2", 1350.0)];
        for ((repeater, share, busy), (bus, name, length)) in self.loads.iter_mut().zip(lengths) {
            let before = std::mem::replace(busy, self.sim.traffic(bus).busy);
            let load = (*busy - before).div_duration_f64(TICK);
            // A bus that stays full starves its heartbeats, which would be a second fault.
            let gain = if load > 0.99 { 1.0 } else { 0.3 };
            *share = (*share + gain * (LOAD - load)).clamp(0.05, LOAD);
            let period = fieldspan_od::Duration::from_micros((length / *share) as u64);
            repeater.borrow_mut().period = Some(period);
            self.sim.rouse(name).unwrap();
        }
    }

    fn attend(&mut self, errand: usize) {
        let (now, errand) = (self.sim.now(), &mut self.errands[errand]);
        let mut client = errand.client.borrow_mut();
        let Some((began, is_write)) = errand.running else {
            // A bridge keeps off a classic bus for 2 s after any other client's request.
            if now > errand.ended + ms(500) && self.random.below(20) == 0 {
                let data = content(
                    self.random.below(1500) >> self.random.below(6),
                    self.random.byte(),
                );
                let is_write = self.random.below(2) == 0;
                client.start(is_write.then_some(data), self.random.below(2) == 0);
                errand.running = Some((now, is_write));
                drop(client);
                self.sim.rouse(errand.name).unwrap();
            }
            return;
        };
        let Some(outcome) = client.outcome() else {
            return assert!(
                now - began < LONGEST_TRANSFER,
                "{} does not end",
                errand.name
            );
        };
        if outcome.is_ok() {
            let is_right = match &errand.server {
                Some(server) => server.borrow().value == client.data,
                None => is_whole(&client.data) || !is_write && client.data.is_empty(),
            };
            assert!(
                is_right,
                "{}, write {is_write}: {:02X?}",
                errand.name, client.data
            );
            errand.last_success = now;
        }
        let key = if outcome.is_ok() {
            "transfers whole"
        } else {
            "transfers aborted"
        };
        *self.counts.entry(key).or_default() += 1;
        (errand.running, errand.ended) = (None, now);
    }

    fn run_for(&mut self, time: Duration) {
        (0..time.div_duration_f64(TICK) as u32).for_each(|_| self.tick());
    }

    fn set(&mut self, fault: Fault, is_on: bool) {
        match fault {
            Fault::Frames(network, mishap) => {
                let rarity = [10, 30, 300][self.random.below(3)];
                self.wires.borrow_mut().trouble = is_on.then_some((network, mishap, rarity));
            }
            Fault::BusOff(name) => self.sim.set_bus_off(name, is_on).unwrap(),
            Fault::Cable(name) if is_on => self.sim.unplug(name).unwrap(),
            Fault::Cable(name) => self.sim.replug(name).unwrap(),
            Fault::Babble(bus, id) => {
                let mut babbler = self.babblers[bus - 1].borrow_mut();
                (babbler.frame.id, babbler.period) = (id, is_on.then(Default::default));
                drop(babbler);
                self.sim.rouse(&format!("babble{bus}")).unwrap();
            }
            Fault::Power(name) => self.sim.set_power(name, !is_on).unwrap(),
        }
        if let Fault::Frames(network, _) | Fault::Babble(network, _) = fault {
            self.signals.judge.set_jammed(&mut self.sim, network, is_on);
        }
    }

    /// Waits until the plant has run for a second, and tells when that began.
    fn recover(&mut self) -> Duration {
        let start = self.sim.now();
        let mut since = start;
        while self.sim.now() < since + ms(1000) {
            self.tick();
            if idle_nodes(&self.sim).next().is_some() || !self.signals.all_flow() {
                since = self.sim.now();
                let idle = || idle_nodes(&self.sim).collect::<Vec<_>>();
                assert!(
                    since < start + RECOVERY,
                    "the plant does not recover; idle: {:?}",
                    idle()
                );
            }
        }
        since - start
    }

    /// The crossing frames that have not come out of the bridge, and the drops that it has counted.
    fn drops(&mut self) -> [i128; 2] {
        let count = |sim: &Simulation| sim.read("gw.cell.2301:01").unwrap();
        let (mut counted, mut offered) = (-1, 0);
        // A drop shows once a later frame has come out.
        while counted != count(&self.sim) || self.wires.borrow().newest < offered {
            if std::mem::replace(&mut counted, count(&self.sim)) != counted {
                offered = self.wires.borrow().offered;
            }
            self.tick();
        }
        let wires = self.wires.borrow();
        [(wires.newest - wires.forwarded).into(), counted]
    }

    fn endure(&mut self, fault: Fault, before: [i128; 2]) -> [i128; 2] {
        self.log = self.sim.lines().to_vec();
        self.sim.take_log();
        self.signals.judge.begin_fault(&mut self.sim);
        let stale_before = self.signals.judge.exposures();
        self.set(fault, true);
        let length = ms(50 << self.random.below(8));
        self.run_for(length);
        self.set(fault, false);
        let took = self.recover().as_millis() as u64;
        let slowest = self.counts.entry("slowest recovery in ms").or_default();
        *slowest = took.max(*slowest);
        let calm = ms(self.random.below(12_000) as u64);
        self.run_for(calm);

        let after = self.drops();
        let stale = self.signals.judge.exposures() - stale_before;
        if stale != 0 {
            *self.stale.entry(format!("{fault:?}")).or_default() += stale;
        }
        let [missing, counted] = [0, 1].map(|n| after[n] - before[n]);
        let unseen = match fault {
            // These frames never reached the bridge.
            Fault::Power("gw") | Fault::BusOff("gw.fast") => return after,
            Fault::BusOff("gw.cell") => MAILBOXES.into(),
            _ => 0,
        };
        assert!(
            (0..=counted + unseen).contains(&missing),
            "{missing} frames are missing and {counted} counted"
        );
        *self.counts.entry("drops counted").or_default() += counted as u64;
        after
    }
}

/// Every fault once, or as many as `FIELDSPAN_SOAK` minutes hold.
#[test]
fn the_plant_outlives_every_fault() {
    let soak = &mut Soak::new(setting("FIELDSPAN_SEED", 0));
    let (start, length) = (soak.sim.now(), ms(60_000 * setting("FIELDSPAN_SOAK", 0)));
    soak.recover();
    let (mut drops, mut episodes, mut faults) = (soak.drops(), 0, all_faults());
    while !faults.is_empty() {
        let (fault, began) = (
            faults.swap_remove(soak.random.below(faults.len())),
            soak.sim.now(),
        );
        drops =
            catch_unwind(AssertUnwindSafe(|| soak.endure(fault, drops))).unwrap_or_else(|panic| {
                for it in soak.log.iter().rev().take(10).rev().chain(soak.sim.lines()) {
                    let name = &soak.sim.members()[it.member].name;
                    println!("{:.3?} {name} {it}", it.time - start);
                }
                println!(
                    "{fault:?} at {:.3?}, now {:.3?}",
                    began - start,
                    soak.sim.now() - start
                );
                resume_unwind(panic)
            });
        episodes += 1;
        if faults.is_empty() && soak.sim.now() < start + length {
            faults = all_faults();
        }
    }
    // No session has been left behind: each kind of transfer still gets through.
    let calm = soak.sim.now();
    while soak.errands.iter().any(|it| it.last_success < calm) {
        soak.tick();
        assert!(
            soak.sim.now() < calm + 2 * LONGEST_TRANSFER,
            "transfers no longer succeed"
        );
    }
    let (time, wires) = (soak.sim.now() - start, soak.wires.borrow());
    let loads = [CELL, FAST].map(|bus| soak.sim.traffic(bus).busy.div_duration_f64(time));
    println!(
        "{time:?}, {episodes} faults, {} frames, {} disturbed, loads {loads:.3?}, {:?}",
        wires.frames, wires.disturbed, soak.counts
    );
    println!(
        "{} of {} judged values were stale and exempt; by fault: {:?}",
        soak.signals.judge.exposures(),
        soak.signals.judge.judged(),
        soak.stale
    );
    assert!(soak.sim.now() > WRAP && loads.iter().all(|load| (load - LOAD).abs() < 0.05));
    assert!(
        wires.disturbed > 0
            && soak.counts["drops counted"] > 0
            && soak.counts["transfers aborted"] > 0
    );
}
