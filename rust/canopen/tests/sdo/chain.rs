//! A transfer from a requester over one or more buses to a responder, in virtual time.

use fieldspan_canopen::sdo;
use fieldspan_od::{Abort, Direction, Duration, Instant, Phase, Pipe, Size};
use fieldspan_rigs::Random;
use fieldspan_rigs::canopen::sdo::{Carrier, ENTRY, pipe, sdo_client, usdo_client, usdo_server};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Segmented,
    Block,
    Usdo,
    /// With this processing time in microseconds.
    Bulk(u64),
}

#[derive(Clone, Debug)]
pub struct Chain {
    pub buses: Vec<Mode>,
    /// One more than there are buses.
    pub pipes: Vec<usize>,
    pub direction: Direction,
    pub len: usize,
    pub sized: bool,
    /// Both ends work in fits and starts.
    pub slow: bool,
    /// The share of block segments that are lost, and again of those that are swapped.
    pub damage_percent: usize,
    /// The share of all frames that are lost.
    pub loss_percent: usize,
    /// The responder's answer to the request.
    pub refusal: Option<Abort>,
    pub seed: u64,
}

pub struct Outcome {
    pub phase: Phase,
    pub frames: usize,
}

struct Bus {
    /// The client, then the server.
    ends: [Box<dyn Carrier>; 2],
    in_block: bool,
}

impl Bus {
    fn new(mode: Mode) -> Self {
        let ends: [Box<dyn Carrier>; 2] = match mode {
            Mode::Segmented | Mode::Block => [
                Box::new(sdo_client(mode == Mode::Block)),
                Box::new(sdo::Server::new()),
            ],
            Mode::Usdo => [
                Box::new(usdo_client(2, false)),
                Box::new(usdo_server(Duration::ZERO)),
            ],
            Mode::Bulk(micros) => [
                Box::new(usdo_client(2, true)),
                Box::new(usdo_server(Duration::from_micros(micros))),
            ],
        };
        Self {
            ends,
            in_block: false,
        }
    }
}

impl Chain {
    pub fn new(buses: &[Mode], direction: Direction, len: usize) -> Self {
        Self {
            buses: buses.to_vec(),
            pipes: vec![1024; buses.len() + 1],
            direction,
            len,
            sized: true,
            slow: false,
            damage_percent: 0,
            loss_percent: 0,
            refusal: None,
            seed: len as u64,
        }
    }

    #[track_caller]
    pub fn succeeds(&self) -> Outcome {
        let outcome = self.run();
        assert_eq!(outcome.phase, Phase::Done, "{self:?}");
        outcome
    }

    /// Runs until all is quiet. Whatever the outcome, no wrong data is delivered and nothing hangs.
    pub fn run(&self) -> Outcome {
        let mut random = Random::new(self.seed);
        let data = random.bytes(self.len);
        let mut buses: Vec<_> = self.buses.iter().map(|&mode| Bus::new(mode)).collect();
        let mut pipes: Vec<_> = self.pipes.iter().map(|&capacity| pipe(capacity)).collect();
        match self.direction {
            Direction::Read => pipes[0].request_read(ENTRY, None),
            Direction::Write => pipes[0].request_write(ENTRY, self.size(), None),
        }
        let (mut now, mut frames) = (Instant::ZERO, 0);
        let (mut arrived, mut delivered) = (Vec::new(), false);
        for round in 0.. {
            assert!(round < 100_000 + 100 * self.len, "no end: {self:?}");
            let mut moved = false;
            for (end, is_responder) in [(0, false), (buses.len(), true)] {
                let pipe = &mut *pipes[end];
                let before = (pipe.room(), pipe.phase(), pipe.is_ended());
                let most = match self.slow {
                    true => random.below(4) * random.below(12),
                    false => usize::MAX,
                };
                if most > 0 {
                    if is_responder {
                        self.accept(pipe);
                    }
                    if is_responder == (self.direction == Direction::Read) {
                        produce(pipe, &data, most);
                    } else {
                        delivered |= consume(pipe, &mut arrived, most);
                    }
                }
                moved |= most == 0 || before != (pipe.room(), pipe.phase(), pipe.is_ended());
            }
            let before = frames;
            for (n, bus) in buses.iter_mut().enumerate() {
                for side in [0, 1] {
                    let next = || bus.ends[side].next_frame(now, &mut pipes[n + side]);
                    let mut sent: Vec<_> = std::iter::from_fn(next).collect();
                    frames += sent.len();
                    self.damage(self.buses[n], bus, side, &mut sent, &mut random);
                    for frame in sent {
                        bus.ends[1 - side].receive(now, &frame, &mut pipes[n + 1 - side]);
                    }
                }
            }
            if !moved && frames == before {
                let ends = buses.iter().flat_map(|bus| &bus.ends);
                match ends.map(|end| end.deadline()).min().unwrap() {
                    Instant::NEVER => break,
                    deadline => now = now.max(deadline),
                }
            }
        }
        let mut ends = buses.iter().flat_map(|bus| &bus.ends);
        assert!(ends.all(|end| end.is_idle()), "stuck: {self:?}");
        assert!(pipes[1..].iter().all(|pipe| pipe.phase() == Phase::Idle));
        let phase = pipes[0].phase();
        assert!(delivered || phase != Phase::Done, "{self:?}");
        assert!(!delivered || arrived == data, "wrong data: {self:?}");
        Outcome { phase, frames }
    }

    fn size(&self) -> Size {
        match self.sized {
            true => Size::Exact(self.len as u32),
            false => Size::Unknown,
        }
    }

    fn accept(&self, pipe: &mut Pipe) {
        match (self.refusal, self.direction) {
            (Some(abort), _) => pipe.abort(abort),
            (None, Direction::Read) => pipe.accept_read(self.size(), None),
            (None, Direction::Write) => pipe.accept_write(),
        }
    }

    fn damage(
        &self,
        mode: Mode,
        bus: &mut Bus,
        side: usize,
        sent: &mut Vec<Vec<u8>>,
        random: &mut Random,
    ) {
        let is_sender = (side == 0) == (self.direction == Direction::Write);
        if !is_sender {
            let start = if side == 0 { 0xA3 } else { 0xA4 };
            bus.in_block |= mode == Mode::Block && sent.iter().any(|frame| frame[0] == start);
        } else if bus.in_block {
            // End frames read as numbers above 40h. A block that is lost whole cannot be repaired.
            let mut hit = |frame: &[u8]| {
                (2..0x40).contains(&(frame[0] & 0x7F)) && random.below(100) < self.damage_percent
            };
            sent.retain(|frame| !hit(frame));
            for n in 1..sent.len() {
                if hit(&sent[n]) {
                    sent.swap(n - 1, n);
                }
            }
        }
        sent.retain(|_| random.below(100) >= self.loss_percent);
    }
}

fn produce(pipe: &mut Pipe, data: &[u8], most: usize) {
    match &data[pipe.produced() as usize..] {
        [] => pipe.end(),
        rest => _ = pipe.push(&rest[..rest.len().min(most)]),
    }
}

/// Tells whether the data is now whole.
fn consume(pipe: &mut Pipe, arrived: &mut Vec<u8>, most: usize) -> bool {
    if !matches!(pipe.phase(), Phase::Open | Phase::Done) {
        return false;
    }
    arrived.extend(pipe.data().iter().take(most));
    pipe.consume(most);
    let is_whole = pipe.is_ended() && pipe.data().is_empty();
    if is_whole {
        pipe.complete();
    }
    is_whole
}
