//! A gateway as the MN of another, and SYNC and TIME that follow their cycle.

use fieldspan_canopen::CanFrame;
use fieldspan_gateway::builder::{PortBuilder, configuration};
use fieldspan_gateway::{Gateway, Link, OnLoss, Protocol};
use fieldspan_od::{Address, Duration, Instant, Phase};
use fieldspan_powerlink::sdo::udp::Peer;
use fieldspan_powerlink::{NetTime, NmtState};
use fieldspan_rigs::gateway::{link, second};
use fieldspan_rigs::hex;
use fieldspan_rigs::wire::Wire;

/// The MN and a CN. Each has POWERLINK on port 0 and CANopen on port 1.
pub struct Pair {
    pub sides: [(Box<Gateway>, Wire); 2],
    is_joined: bool,
    /// Changes a frame on its way, or drops it by returning false.
    pub tamper: fn(&mut Vec<u8>) -> bool,
    pub frames: Vec<Vec<u8>>,
    /// What each side has sent on CAN.
    can: [Vec<(Instant, CanFrame)>; 2],
    socs: Vec<(Instant, Vec<u8>)>,
}

impl Pair {
    fn new(mn: [PortBuilder; 2], cn: [PortBuilder; 2]) -> Self {
        let sides = [(mn, 240), (cn, 1)].map(|(ports, id)| {
            let (mut gateway, mut wire) = (Box::new(Gateway::new()), Wire::default());
            gateway.load(&configuration(&ports)).unwrap();
            gateway.set_mac(0, [2, 0, 0, 0, 0, id]);
            gateway.enable_ip(0);
            gateway.start(Instant::ZERO, &mut wire);
            (gateway, wire)
        });
        let mut pair = Self {
            sides,
            is_joined: true,
            tamper: |_| true,
            frames: Vec::new(),
            can: Default::default(),
            socs: Vec::new(),
        };
        pair.run(2000);
        assert_eq!(
            pair.sides[1].0.powerlink(0).unwrap().state(),
            NmtState::Operational
        );
        pair
    }

    pub fn run(&mut self, millis: u64) {
        let end = self.sides[0].1.now + Duration::from_millis(millis);
        while self.sides[0].1.now < end {
            while let Some(from) = self
                .sides
                .iter()
                .position(|side| !side.1.ethernet.is_empty())
            {
                let mut frame = self.sides[from].1.ethernet.remove(0).1;
                let (gateway, wire) = &mut self.sides[1 - from];
                self.frames.push(frame.clone());
                if self.is_joined && (self.tamper)(&mut frame) {
                    gateway.receive_ethernet(wire.now, 0, &frame, wire);
                }
                self.socs
                    .extend((frame[14] == 1).then_some((wire.now, frame)));
            }
            let next = self
                .sides
                .iter()
                .map(|side| side.0.next_deadline())
                .min()
                .unwrap();
            for ((gateway, wire), can) in self.sides.iter_mut().zip(&mut self.can) {
                can.extend(wire.sent.drain(..).map(|it| (wire.now, it.1)));
                wire.now = next.clamp(wire.now, end);
                gateway.poll(wire.now, wire);
                can.extend(wire.sent.drain(..).map(|it| (wire.now, it.1)));
            }
        }
    }

    pub fn can(&mut self, side: usize, id: u16, payload: &str) {
        let (gateway, wire) = &mut self.sides[side];
        gateway.receive_can(wire.now, 1, &CanFrame::new(id.into(), &hex(payload)), wire);
        self.run(40);
    }

    pub fn sent(&self, side: usize, id: u16) -> Vec<(Instant, &[u8])> {
        let frames = self.can[side].iter().filter(|it| it.1.id == id.into());
        frames.map(|it| (it.0, it.1.payload())).collect()
    }
}

fn mn() -> PortBuilder {
    PortBuilder::new(Protocol::Powerlink, 1, 240)
        .set(0x1006, 0, 10_000)
        .set(0x1F81, 1, 7)
}

fn cn() -> PortBuilder {
    PortBuilder::new(Protocol::Powerlink, 1, 1).set(0x1006, 0, 10_000)
}

fn linked() -> Pair {
    linked_with(|port| port, |port| port)
}

/// A word each way between the CN's CAN port (181h in, 201h out) and the MN's.
pub fn linked_with(
    adjust_mn: impl Fn(PortBuilder) -> PortBuilder,
    adjust_cn: impl Fn(PortBuilder) -> PortBuilder,
) -> Pair {
    let (output, input) = ([0x0010_0000_0001_A580], [0x0010_0000_0001_A100]);
    let with_word = |port: PortBuilder| {
        port.list(0x1600, output.into_iter())
            .list(0x1A00, input.into_iter())
            .link(link(2, "A580:01", "A100:01", 16))
    };
    let can = |source_node| {
        let from_powerlink = Link {
            source_node,
            on_loss: OnLoss::Value(0xBEEF),
            ..link(1, "A580:01", "A100:01", 16)
        };
        let port = second()
            .rpdo(0, 0x181, &[0xA580_0110])
            .tpdo(0, 0x201, &[0xA100_0110]);
        port.link(from_powerlink).set(0x2101, 1, 2)
    };
    let manager = with_word(mn()).set(0x1400, 1, 1).set(0x1800, 1, 1);
    let mut pair = Pair::new(
        [adjust_mn(manager), can(1)],
        [adjust_cn(with_word(cn())), can(240)],
    );
    (0..2).for_each(|side| pair.can(side, 0, "0100"));
    pair
}

#[test]
fn links_carry_a_nodes_data_and_their_value_on_its_loss() {
    let mut pair = linked();
    let status = |pair: &Pair| pair.sides[0].0.read(1, Address::new(0x2010, 1)).unwrap();
    pair.can(0, 0x181, "1122");
    pair.can(1, 0x181, "3344");
    assert_eq!(pair.sent(1, 0x201).last().unwrap().1, hex("1122"));
    assert_eq!(
        (pair.sent(0, 0x201).last().unwrap().1, status(&pair)),
        (&hex("3344")[..], 2)
    );

    pair.is_joined = false;
    pair.run(25);
    assert_eq!(
        (pair.sent(0, 0x201).last().unwrap().1, status(&pair)),
        (&hex("EFBE")[..], 0)
    );
    assert_eq!(
        pair.sides[0].1.faults,
        ["node 1 is lost: it does not answer its PReq"]
    );
    pair.is_joined = true;
    pair.run(1000);
    assert_eq!(
        (pair.sent(0, 0x201).last().unwrap().1, status(&pair)),
        (&hex("3344")[..], 2)
    );
}

#[test]
fn the_gateway_reads_a_node_and_serves_udp() {
    let mut pair = linked();
    let (gateway, wire) = &mut pair.sides[0];
    let client = gateway.open_powerlink_client(0, 1).unwrap().unwrap();
    gateway.with_powerlink_client(wire.now, 0, client, wire, |it| {
        it.pipe().request_read(Address::new(0x1008, 0), None);
    });
    pair.run(100);
    let (gateway, wire) = &mut pair.sides[0];
    let read = gateway.with_powerlink_client(wire.now, 0, client, wire, |it| {
        (it.pipe().phase(), it.pipe().data().to_vec())
    });
    assert_eq!(read, Some((Phase::Done, b"Fieldspan".to_vec())));

    gateway.receive_datagram(
        wire.now,
        0,
        Peer::of_node(9),
        &hex("06000005 00010000"),
        wire,
    );
    assert_eq!(
        wire.datagrams,
        [(Peer::of_node(9), hex("06000005 01010000"))]
    );
}

#[test]
fn sync_follows_every_third_soc_on_both_sides_and_runs_on_without_them() {
    let locked = |port: PortBuilder| port.set(0x2610, 1, 3).set(0x2610, 2, 1500);
    let producer = || second().set(0x1005, 0, 0x4000_0080).set(0x1006, 0, 30_000);
    let mut pair = Pair::new([locked(mn()), producer()], [locked(cn()), producer()]);
    pair.can = Default::default();
    pair.run(300);
    let syncs = pair.sent(0, 0x80);
    assert_eq!((syncs.len(), &syncs), (10, &pair.sent(1, 0x80)));
    for (time, _) in syncs {
        let soc = time.before(Duration::from_micros(1500));
        assert_eq!(pair.socs.iter().position(|it| it.0 == soc).unwrap() % 3, 0);
    }
    pair.is_joined = false;
    pair.run(300);
    assert!((19..=20).contains(&pair.sent(1, 0x80).len()));
}

#[test]
fn time_passes_from_can_through_the_soc_to_can() {
    let (consumer, producer) = (
        second().set(0x1012, 0, 0x8000_0100),
        second().set(0x1012, 0, 0x4000_0100),
    );
    let mut pair = Pair::new([mn(), consumer], [cn().set(0x2610, 4, 100), producer]);
    assert_eq!(
        pair.sent(1, 0x100),
        [],
        "a clock that is not set is not passed on"
    );
    // Noon on 1 January 2000, which is 946728000 s after 1970 and day 5844 after 1984.
    let set_at = pair.sides[0].1.now;
    pair.can(0, 0x100, "002E9302 D416");
    pair.run(260);
    assert_eq!(
        pair.socs.last().unwrap().1[20..24],
        946_728_000u32.to_le_bytes()
    );
    let times = pair.sent(1, 0x100);
    assert_eq!(times.len(), 3);
    for (at, payload) in times {
        let millis = 43_200_000 + (at.since(set_at).as_micros() / 1000) as u32;
        assert_eq!(payload, [&millis.to_le_bytes()[..], &hex("D416")].concat());
    }
    let time = NetTime {
        seconds: 7,
        nanoseconds: 0,
    };
    let (gateway, wire) = &mut pair.sides[0];
    gateway.set_net_time(wire.now, 0, time);
    pair.run(20);
    assert_eq!(pair.sides[1].0.powerlink(0).unwrap().net_time().seconds, 7);
}

fn load(port: PortBuilder) -> Result<Box<Gateway>, String> {
    let mut gateway = Box::new(Gateway::new());
    gateway
        .load(&configuration(&[port]))
        .map_err(|error| error.to_string())?;
    Ok(gateway)
}

#[test]
fn a_cdc_numbers_variables_by_252() {
    // 1006h, then 1600h:01 with A4C1h:01 and its count.
    let cdc = hex(
        "03000000 061000 04000000 204e0000 001601 08000000 c1a4010000000800 001600 01000000 01",
    );
    let port = PortBuilder::new(Protocol::Powerlink, 1, 240)
        .cdc(&cdc)
        .unwrap();
    let mut gateway = load(port).unwrap();
    gateway
        .write(
            Instant::ZERO,
            0,
            Address::new(0xA4C1, 1),
            7,
            &mut Wire::default(),
        )
        .unwrap();
    assert_eq!(gateway.read(0, Address::new(0xA580, 127)), Ok(7));
    assert!(gateway.read(0, Address::new(0xA4C0, 253)).is_err());
    assert!(mn().cdc(&cdc[..20]).is_err());
}

#[test]
fn a_cycle_that_is_too_short_does_not_load() {
    let error = load(mn().set(0x1006, 0, 50)).err().unwrap();
    assert_eq!(
        error,
        "port 0: 1006:00 was refused with 06090032h (value too low)"
    );
}

#[test]
#[ignore = "needs the shared data folder"]
fn every_cdc_loads() {
    let folder = fieldspan_rigs::data_path("powerlink");
    let files = std::fs::read_dir(folder)
        .unwrap()
        .map(|file| file.unwrap().path());
    let files: Vec<_> = files
        .filter(|file| file.extension().is_some_and(|it| it == "cdc"))
        .collect();
    assert!(files.len() >= 5);
    for file in files {
        let port =
            PortBuilder::new(Protocol::Powerlink, 1, 240).cdc(&std::fs::read(&file).unwrap());
        let gateway = load(port.unwrap()).unwrap_or_else(|error| panic!("{file:?}: {error}"));
        assert_eq!(gateway.read(0, Address::new(0x1F81, 1)).unwrap() >> 31, 1);
    }
}
