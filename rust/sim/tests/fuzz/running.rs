//! A running plant whose frames are lost, repeated, reordered, damaged and mixed with strangers'.

use std::sync::LazyLock;

use fieldspan_canopen::ClientChannel;
use fieldspan_gateway::application::{BusState, Target};
use fieldspan_gateway::{PortSettings, Protocol, ascii::Console};
use fieldspan_od::{Address, Duration, Instant, Phase, Pipe, Size};
use fieldspan_plant::{Build, Plant, link};
use fieldspan_powerlink::sdo::udp;
use fieldspan_rigs::Random;
use fieldspan_rigs::gateway::board::{Board, Mishap};
use fieldspan_rigs::wire::Packet;

use crate::edges::Edges;
use crate::net::{INNER, Net, Unit};
use crate::{files, for_seeds, frames, rules};

pub const PLANT: &str = include_str!("plant.toml");
pub static BUILD: LazyLock<Build> = LazyLock::new(|| {
    let plant = Plant::parse("fuzz", PLANT, |_| unreachable!("it has no device files"));
    plant
        .and_then(|it| link(&it))
        .unwrap_or_else(|error| panic!("{error}"))
});
/// Both 32 bits of microseconds and 32 bits of milliseconds run over here.
const WRAP: u64 = 1000 << 32;

#[derive(Debug, Default)]
pub struct Tally {
    frames: u64,
    seconds: u64,
    transfers_done: u64,
    transfers_aborted: u64,
}

/// A stranger that runs whole transfers, in the modes that no gateway would choose.
struct Client {
    channel: ClientChannel,
    pipe: Pipe<[u8; 1024]>,
    server: PortSettings<'static>,
    data: Vec<u8>,
}

pub struct Fuzzer<'a> {
    pub net: Net,
    random: &'a mut Random,
    tally: &'a mut Tally,
    /// One frame in this many is disturbed.
    calm: usize,
    client: Option<Box<Client>>,
    /// For each gateway, what its program's write has yet to give.
    unsent: Vec<Option<Vec<u8>>>,
    console: Console,
}

impl<'a> Fuzzer<'a> {
    pub fn new(units: Vec<Unit>, random: &'a mut Random, tally: &'a mut Tally) -> Option<Self> {
        let now = Instant::from_micros(random.pick(&[0, WRAP - 3_000_000, WRAP - 6_000_000]));
        let unsent = vec![None; units.len()];
        let mut net = Net {
            now,
            units,
            wire: Default::default(),
            received: 0,
        };
        for number in 0..net.units.len() {
            net.units[number].power_on(now).then_some(())?;
            net.collect(number);
        }
        Some(Self {
            net,
            random,
            tally,
            calm: usize::MAX,
            client: None,
            unsent,
            console: Console::new(),
        })
    }

    pub fn run(&mut self, steps: usize) {
        self.calm = self.random.pick(&[4, 30, 300, 3000]);
        let start = self.net.now;
        let pace = self.random.pick(&[2, 8, 32]);
        for _ in 0..steps {
            if self.random.one_in(pace) {
                self.meddle();
            }
            self.step();
        }
        self.tally.seconds += self.net.now.since(start).as_micros() / 1_000_000;
        self.tally.frames += std::mem::take(&mut self.net.received);
    }

    /// Carries one frame, or else moves the clock.
    fn step(&mut self) {
        let (net, random) = (&mut self.net, &mut *self.random);
        let Some((network, sender, mut packet)) = net.wire.pop_front() else {
            return self.wait();
        };
        if network != INNER && random.one_in(self.calm) {
            match (random.below(8), &mut packet) {
                (0, _) => return,
                (1, _) => net.deliver(network, Some(sender), &packet),
                (2, _) => return net.wire.push_back((network, sender, packet)),
                (_, Packet::Can(frame)) => frames::damage_can(random, frame),
                (_, Packet::Ethernet(frame)) => frames::damage_ethernet(random, frame),
            }
        }
        net.deliver(network, Some(sender), &packet);
        if let (Some(client), Packet::Can(frame)) = (&mut self.client, &packet)
            && (network, frame.id) == (client.server.network, 0x580 + u32::from(client.server.node))
        {
            client
                .channel
                .receive(net.now, frame.payload(), &mut client.pipe);
        }
        // Frames take some time, so that a dialogue without end does not stop the clock.
        net.now = net.now + Duration::from_micros(10);
        if random.one_in(16) {
            net.poll();
        } else {
            net.step_resets();
        }
    }

    fn wait(&mut self) {
        for number in 0..self.net.units.len() {
            let fails = self.random.one_in(self.calm.saturating_mul(10));
            self.net.units[number]
                .at(self.net.now)
                .finish_flash(fails.then_some(Mishap::Failure));
            self.net.collect(number);
        }
        let number = self.random.below(self.net.units.len());
        self.serve_program(number);
        self.serve_client();
        let net = &mut self.net;
        net.poll();
        if net.wire.is_empty() {
            let next = net.next_deadline().min(net.now + Duration::from_millis(50));
            net.now = net.now.max(next);
            net.poll();
        }
    }

    fn serve_program(&mut self, number: usize) {
        let (gateway, Some(rest)) = (
            &mut self.net.units[number].board.gateway,
            &mut self.unsent[number],
        ) else {
            return;
        };
        rest.drain(..gateway.give_data(rest));
        gateway.take_data(&mut [0; 64]);
        match gateway.confirmation() {
            Some(Ok(())) => self.tally.transfers_done += 1,
            Some(Err(_)) => self.tally.transfers_aborted += 1,
            None => return,
        }
        self.unsent[number] = None;
    }

    fn serve_client(&mut self) {
        let Some(Client {
            channel,
            pipe,
            server,
            data,
        }) = self.client.as_deref_mut()
        else {
            return;
        };
        let pipe: &mut Pipe = pipe;
        if data.is_empty() {
            pipe.consume(usize::MAX);
        } else if pipe.push(&data[pipe.produced() as usize..]) == 0
            && pipe.produced() as usize == data.len()
        {
            pipe.end();
        }
        let sent = channel.send(self.net.now, pipe, |frame| {
            self.net
                .wire
                .push_back((server.network, usize::MAX, Packet::Can(*frame)));
            true
        });
        match pipe.phase() {
            Phase::Done if !sent => self.tally.transfers_done += 1,
            Phase::Aborted(_) if !sent => self.tally.transfers_aborted += 1,
            _ => return,
        }
        self.client = None;
    }

    fn any_port(&mut self) -> (usize, usize, PortSettings<'static>) {
        let number = self.random.below(self.net.units.len());
        let port = self.random.below(self.net.units[number].ports.len());
        (number, port, self.net.units[number].ports[port])
    }

    /// An entry of a port and a value; now and then a whole configuration.
    fn entry(&mut self, number: usize, port: &PortSettings) -> (Address, Vec<u8>) {
        let unit = &self.net.units[number];
        match self.random.below(60) {
            // Whoever may deploy to the vault may open it.
            0 if !unit.is_vault => (Address::new(0x2500, 1), unit.board.built_in.clone()),
            1 => (
                Address::new(0x2500, 2),
                self.random.pick(&[b"aply", b"wipe"]).into(),
            ),
            2 => (Address::new(0x1010, 1), b"save".into()),
            3 => (Address::new(0x1F50, 1), files::firmware(self.random)),
            4..8 => (
                Address::new(0x1F22, self.random.node()),
                self.random.concise_dcf(port),
            ),
            8..11 => (Address::new(0x2500, 1), Vec::new()),
            _ => self.random.entry(port),
        }
    }

    fn meddle(&mut self) {
        let (number, port, settings) = self.any_port();
        if settings.network == INNER {
            return;
        }
        match self.random.below(20) {
            0..12 => {
                (0..1 << self.random.below(4)).for_each(|_| self.inject(number, port, settings))
            }
            12..16 => self.start_command(number, port, settings),
            16 if settings.protocol.is_can() && self.client.is_none() => {
                self.start_client(number, settings)
            }
            16 => {}
            _ => self.call_as_shell(number, port, settings),
        }
        self.net.collect(number);
    }

    fn inject(&mut self, number: usize, port: usize, settings: PortSettings) {
        let (net, random) = (&mut self.net, &mut *self.random);
        let Unit { board, numbers, .. } = &mut net.units[number];
        let Board { gateway, wire, .. } = board;
        let mut packet = match settings.protocol {
            Protocol::Powerlink if random.one_in(2) => {
                let mut payload = [
                    vec![6, 0, 0, 5],
                    frames::sdo_frame(random, &settings, numbers[1]),
                ]
                .concat();
                if random.one_in(4) {
                    random.damage(&mut payload);
                    payload.truncate(random.below(300));
                }
                let from = udp::Peer::of_node(random.pick(&[9, 9, 9, 9, 9, 10, 1]));
                net.received += 1;
                return gateway.receive_datagram(net.now, port, from, &payload, wire);
            }
            Protocol::Powerlink => {
                let from = random.pick(&[240, 240, 240, 1, 2, 9]);
                Packet::Ethernet(frames::ethernet(random, &settings, from, numbers[0]))
            }
            _ => Packet::Can(frames::can(random, &settings)),
        };
        match &mut packet {
            _ if !random.one_in(4) => {}
            Packet::Can(frame) => frames::damage_can(random, frame),
            Packet::Ethernet(frame) => frames::damage_ethernet(random, frame),
        }
        net.deliver(settings.network, None, &packet);
    }

    /// The gateway's program reads or writes any port of the plant: itself, a neighbour, or by routing.
    fn start_command(&mut self, number: usize, port: usize, own: PortSettings) {
        let Unit {
            is_vault,
            is_locked,
            ..
        } = self.net.units[number];
        if is_vault || is_locked || self.unsent[number].is_some() && !self.random.one_in(30) {
            return;
        }
        let (other, _, server) = self.any_port();
        let (address, data) = self.entry(other, &server);
        let gateway = &mut self.net.units[number].board.gateway;
        gateway.cancel_command();
        gateway.set_command_timeout(Duration::from_millis(200));
        let target = Target {
            port,
            node: server.node,
            address,
        };
        let outcome = match data.is_empty() || self.random.one_in(3) {
            true => gateway.request_read(target),
            false => gateway.request_long_write(target, data.len() as u32, None),
        };
        if server.network != own.network && !self.random.one_in(4) {
            gateway.route_command(server.network, server.node);
        }
        self.unsent[number] = outcome.ok().map(|()| data);
    }

    fn start_client(&mut self, number: usize, mut server: PortSettings<'static>) {
        // Another network's ID leads across the bridge, or to nobody.
        let (_, _, seat) = self.any_port();
        let (address, data) = self.entry(number, &server);
        if seat.protocol.is_can() && seat.network != INNER && matches!(server.network, 2 | 3) {
            server = PortSettings {
                node: server.node,
                ..seat
            };
        }
        let (mut channel, mut pipe) = (ClientChannel::new(), Pipe::<[u8; 1024]>::new());
        match server.protocol {
            Protocol::Canopen => channel.open_classic(0x600 + u16::from(server.node)),
            _ => channel.open_fd(100, server.node, self.random.byte(), server.frame_flags()),
        }
        channel.configure(Duration::from_millis(100), !self.random.one_in(3));
        let size = self.random.pick(&[
            Size::Exact(data.len() as u32),
            Size::Exact(data.len() as u32),
            Size::Unknown,
        ]);
        let request: &mut Pipe = &mut pipe;
        match data.is_empty() {
            true => request.request_read(address, None),
            false => request.request_write(address, size, None),
        }
        self.client = Some(Box::new(Client {
            channel,
            pipe,
            server,
            data,
        }));
    }

    fn call_as_shell(&mut self, number: usize, port: usize, settings: PortSettings) {
        let (now, random, unit) = (self.net.now, &mut *self.random, &mut self.net.units[number]);
        let Board { gateway, wire, .. } = &mut unit.board;
        match random.below(400) {
            0 => assert!(unit.power_on(now)),
            1 => self.net.now = now + Duration::from_micros(1 << random.below(27)),
            2..5 => {
                _ = gateway.set_bus_state(
                    now,
                    port,
                    random.pick(&[BusState::Passive, BusState::Off]),
                    wire,
                )
            }
            5 => gateway.set_link(now, port, false, wire),
            6..10 => gateway.set_waiting_frames(now, port, random.byte() % 3, wire),
            10..25 => wire.room[port] = Some(0),
            25..45 if !unit.is_vault && !unit.is_locked => {
                _ = self.console.answer(gateway).map(|it| it.to_string());
                self.console
                    .submit(gateway, now, &files::ascii_line(random), wire);
            }
            25..150 => {
                _ = gateway.write_inputs(now, port, random.below(8), &random.few_bytes(16), wire)
            }
            150..220 if !unit.is_locked => {
                let address = random.entry(&settings).0;
                _ = gateway.write(now, port, address, random.number(), wire);
                _ = (gateway.indicators(port), gateway.take_emergency());
            }
            _ => {
                gateway.set_bus_state(now, port, BusState::Active, wire);
                gateway.set_link(now, port, true, wire);
                if wire.room[port].take().is_some() {
                    gateway.can_ready(now, port, wire);
                }
            }
        }
    }
}

fn plant<'a>(random: &'a mut Random, tally: &'a mut Tally) -> Fuzzer<'a> {
    let units = BUILD.gateways.iter().map(|it| {
        let mut unit = Unit::new(&it.configuration, it.name == "vault");
        unit.is_locked = it.name == "locked";
        unit
    });
    let mut fuzzer = Fuzzer::new(units.collect(), random, tally).unwrap();
    let booted = fuzzer.net.now + Duration::from_millis(2500);
    while fuzzer.net.now < booted {
        fuzzer.step();
    }
    fuzzer
}

#[test]
fn undisturbed_every_port_of_the_plant_runs() {
    let (random, tally) = (&mut Random::new(0), &mut Tally::default());
    for unit in plant(random, tally).net.units {
        for (port, settings) in unit.ports.iter().enumerate() {
            assert!(
                unit.board.gateway.is_good(port, settings.node),
                "{settings:?}"
            );
        }
    }
}

#[test]
fn no_frame_upsets_a_gateway() {
    let mut tally = Tally::default();
    let seeds = for_seeds(2, |random| {
        let mut fuzzer = plant(random, &mut tally);
        let settings = |net: &Net| {
            let locked = net.units.iter().filter(|it| it.is_locked);
            locked
                .flat_map(|it| rules::locked_settings(&it.board.gateway))
                .collect::<Vec<_>>()
        };
        let before = settings(&fuzzer.net);
        fuzzer.run(60_000);
        let after = settings(&fuzzer.net);
        assert_eq!(
            after.iter().zip(&before).find(|(new, old)| new != old),
            None
        );
    });
    println!("{seeds} plants: {tally:?}");
    assert!(seeds == 1 || tally.transfers_done.min(tally.transfers_aborted) > 20 * seeds);
}
