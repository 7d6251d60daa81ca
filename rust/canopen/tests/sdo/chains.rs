//! Our clients against our servers, alone and joined as in a bridge, and against noise.

use crate::chain::{Chain, Mode, Mode::*};
use fieldspan_canopen::{sdo, usdo};
use fieldspan_od::{Abort, Direction, Duration, Instant, Phase, Size};
use fieldspan_rigs::Random;
use fieldspan_rigs::canopen::sdo::{
    Carrier, Dialogue, ENTRY, sdo_client, usdo_client, usdo_server,
};

const DIRECTIONS: [Direction; 2] = [Direction::Read, Direction::Write];
const BRIDGES: [[Mode; 2]; 8] = [
    [Segmented, Usdo],
    [Segmented, Bulk(100)],
    [Block, Usdo],
    [Block, Bulk(100)],
    [Usdo, Segmented],
    [Usdo, Block],
    [Bulk(100), Segmented],
    [Bulk(100), Block],
];

fn pick<T: Copy>(random: &mut Random, choices: &[T]) -> T {
    choices[random.below(choices.len())]
}

fn random_chain(seed: u64, modes: &[Mode], capacities: &[usize]) -> Chain {
    let random = &mut Random::new(seed);
    let buses: Vec<_> = (0..=random.below(2)).map(|_| pick(random, modes)).collect();
    let longest = pick(random, &[10, 130, 2500]);
    Chain {
        pipes: (0..=buses.len())
            .map(|_| pick(random, capacities))
            .collect(),
        sized: random.below(2) == 0,
        slow: random.below(2) == 0,
        seed,
        ..Chain::new(&buses, pick(random, &DIRECTIONS), random.below(longest))
    }
}

#[test]
fn every_size_crosses_a_bridge() {
    for buses in BRIDGES {
        for direction in DIRECTIONS {
            for (len, sized) in (0..=200).flat_map(|len| [(len, true), (len, false)]) {
                let chain = Chain::new(&buses, direction, len);
                Chain { sized, ..chain }.succeeds();
            }
        }
    }
}

#[test]
fn a_mebibyte_crosses_a_bridge_with_a_pipe_of_a_kibibyte() {
    for buses in [
        [Segmented, Usdo],
        [Block, Bulk(100)],
        [Usdo, Segmented],
        [Bulk(100), Block],
    ] {
        for direction in DIRECTIONS {
            Chain::new(&buses, direction, 1 << 20).succeeds();
        }
    }
}

#[test]
fn a_far_refusal_ends_a_long_transfer_at_its_first_frame() {
    for buses in BRIDGES {
        for direction in DIRECTIONS {
            let mut chain = Chain::new(&buses, direction, 5000);
            chain.refusal = Some(Abort::NO_OBJECT);
            let outcome = chain.run();
            assert_eq!(outcome.phase, Phase::Aborted(Abort::NO_OBJECT));
            assert_eq!(outcome.frames, 4);
        }
    }
}

#[test]
fn block_mode_halves_the_frames() {
    for direction in DIRECTIONS {
        let frames = |mode| Chain::new(&[mode], direction, 7000).succeeds().frames;
        assert_eq!(frames(Segmented), 2002);
        assert!(frames(Block) < 1020);
    }
}

#[test]
fn slow_ends_and_small_pipes_lose_nothing() {
    for seed in 0..2000 {
        random_chain(seed, &[Segmented, Block, Usdo], &[8, 32, 100, 1024]).succeeds();
    }
}

#[test]
fn lost_and_swapped_block_segments_are_repaired() {
    let mut repeated = 0;
    for seed in 0..600 {
        let mut chain = random_chain(seed, &[Block], &[1024]);
        // A repair takes half a timeout, which a second bus would not always wait for.
        (chain.buses, chain.pipes) = (vec![Block], vec![1024; 2]);
        let undamaged = chain.succeeds().frames;
        chain.damage_percent = 4;
        repeated += usize::from(chain.succeeds().frames > undamaged + 2);
    }
    assert!(repeated > 150, "{repeated}");
}

#[test]
fn any_loss_or_overflow_ends_in_the_right_data_or_an_abort() {
    let (mut done, mut aborted) = (0, 0);
    for seed in 0..2000 {
        let mut chain = random_chain(seed, &[Segmented, Block, Usdo, Bulk(0)], &[32, 1024]);
        chain.loss_percent = 2;
        match chain.run().phase {
            Phase::Done => done += 1,
            Phase::Aborted(_) => aborted += 1,
            phase => panic!("{phase:?} after {chain:?}"),
        }
    }
    assert!(done > 500 && aborted > 500, "{done} and {aborted}");
}

/// Plausible and random frames, and a pipe whose other end does anything at any time.
fn withstands_noise(carrier: impl Carrier, is_client: bool, frame: fn(&mut Random) -> Vec<u8>) {
    let (mut it, mut random) = (Dialogue::new(carrier, 32), Random::new(1));
    let mut frames = 0;
    for step in 1..=100_000 {
        let (size, len) = (Size::Exact(random.below(130) as u32), random.below(40));
        let size = pick(&mut random, &[Size::Unknown, Size::Padded, size, size]);
        let produces = (it.pipe.direction() == Direction::Write) == is_client;
        match random.below(40) {
            0 if is_client => it.pipe.request_read(ENTRY, None),
            1 if is_client => it.pipe.request_write(ENTRY, size, None),
            0..=8 if !is_client && produces => it.pipe.accept_read(size, None),
            0..=8 if !is_client => it.pipe.accept_write(),
            9..=13 if produces => _ = it.pipe.push(&random.bytes(len)),
            9..=13 => it.pipe.consume(len),
            14 if produces => it.pipe.end(),
            14 if !is_client && it.pipe.is_ended() => it.pipe.complete(),
            15 => it.now = it.now + Duration::from_millis(10 * len as u64),
            _ => {
                let mut frame = frame(&mut random);
                frame.truncate(pick(&mut random, &[64, 64, 64, 64, 64, len / 3]));
                it.carrier.receive(it.now, &frame, &mut it.pipe);
            }
        }
        let burst = std::iter::from_fn(|| it.poll()).take(200).count();
        assert!(burst <= 128);
        frames += burst;
        if step % 500 == 0 {
            it.pipe.abort(Abort::GENERAL);
            it.pipe.close();
            // The noise may have been a named indication, which waits longer and has no pipe.
            it.now = it.now + Duration::from_millis(1000) + fieldspan_od::route::GRACE;
            (0..3).for_each(|_| _ = it.poll());
            it.ends(Phase::Idle);
            assert_eq!(it.carrier.deadline(), Instant::NEVER);
        }
    }
    assert!(frames > 1000, "{frames}");
}

#[test]
fn classic_carriers_withstand_noise() {
    let frame = |random: &mut Random| {
        let mut frame = random.bytes(8);
        match random.below(4) {
            0 => frame[0] &= 0x83,
            1 => frame[..3].copy_from_slice(&[0xA2, random.below(3) as u8, 2]),
            2 => frame[1..].copy_from_slice(&[0x45, 0x23, 6, random.below(40) as u8, 0, 0, 0]),
            _ => {}
        }
        frame
    };
    withstands_noise(sdo::Server::new(), false, frame);
    withstands_noise(sdo_client(true), true, frame);
}

#[test]
fn usdo_carriers_withstand_noise() {
    let frame = |random: &mut Random| {
        let mut frame = random.bytes(64);
        let request = pick(random, &[1, 2, 3, 4, 6, 7, 8, 0x11, 0x12, 0x13, 0x14, 0x7F]);
        (frame[1], frame[2]) = (request | pick(random, &[0, 0x20]), 9);
        match random.below(3) {
            0 => frame[3] &= 1,
            1 => frame[3..12].copy_from_slice(&[6, 0x45, 0x23, 0, 9, random.byte(), 0, 0, 0]),
            _ => {}
        }
        frame
    };
    withstands_noise(usdo_server(Duration::ZERO), false, frame);
    withstands_noise(usdo_client(2, true), true, frame);
    withstands_noise(usdo_client(usdo::BROADCAST, true), true, frame);
}
