//! The data structures against naive models, with seeded random operations.

use fieldspan_od::image::MEMORY_BYTES;
use fieldspan_od::{Abort, Address, Instant, Phase, Pipe, Size, Span, SpanIndex, Timers, bits};
use fieldspan_rigs::Random;

#[test]
fn timers_expire_in_order_and_never_late() {
    let (mut timers, mut model) = (Timers::<3, 32>::new(), [None; 96]);
    // The lower halves of the deadlines wrap on the way.
    let (mut random, mut now, mut expired) = (Random::new(1), (3 << 32) - 60_000, 0);
    for step in 1..50_000 {
        let timer = 5 * random.below(20);
        match random.below(8) {
            _ if step % 5000 == 0 => {
                timers.clear();
                model.fill(None);
            }
            0 => {
                timers.cancel(timer);
                model[timer] = None;
            }
            1 | 2 => {
                now += random.below(20) as u64;
                let now = Instant::from_micros(now);
                while let Some((timer, due)) = timers.pop_expired(now) {
                    assert!(due <= now && model.iter().flatten().all(|&other| due <= other));
                    assert_eq!(model[timer].take(), Some(due));
                    expired += 1;
                }
                assert!(timers.next_deadline() > now);
            }
            _ => {
                let far = u64::from(timer < 32 && step % 7 == 0) << 33;
                let at = Instant::from_micros(now + far + random.below(100) as u64);
                timers.set(timer, at);
                model[timer] = Some(at);
            }
        }
        assert!(
            model
                .iter()
                .flatten()
                .all(|&due| timers.next_deadline() <= due)
        );
    }
    assert!(expired > 5000);
}

#[test]
fn a_span_index_finds_exactly_the_overlaps() {
    let (mut index, mut model) = (SpanIndex::<40>::new(), Vec::new());
    let mut random = Random::new(2);
    let span = |random: &mut Random| {
        let base = random.below(2) * (MEMORY_BYTES - 400);
        Span::new(
            base + random.below(301),
            1 + random.below(11) * random.below(10),
        )
    };
    for _ in 0..1500 {
        let (watched, watcher) = (span(&mut random), random.below(16) as u16);
        if random.below(4) == 0 {
            index.remove(watcher);
            model.retain(|&(_, other)| other != watcher);
        } else {
            assert_eq!(index.insert(watched, watcher), model.len() < 40);
            model.push((watched, watcher));
            model.truncate(40);
        }
        index.rebuild();
        for _ in 0..10 {
            let (asked, mut found) = (span(&mut random), Vec::new());
            index.for_each(asked, |watcher| found.push(watcher));
            let shares_a_byte =
                |it: Span| (it.start..it.end).any(|byte| (asked.start..asked.end).contains(&byte));
            let overlapping = model.iter().filter(|(it, _)| shares_a_byte(*it));
            let mut expected: Vec<_> = overlapping.map(|it| it.1).collect();
            found.sort();
            expected.sort();
            assert_eq!(found, expected);
        }
    }
}

#[test]
fn bit_fields_match_single_bits() {
    let mut random = Random::new(3);
    let bit = |bytes: &[u8], n: usize| bytes[n / 8] >> (n % 8) & 1;
    for _ in 0..20_000 {
        let unit = [1, 8][random.below(2)];
        let [source, target, count] = [(); 3].map(|()| unit * random.below(96 / unit + 1));
        let (from, old) = (random.bytes(24), random.bytes(24));
        let mut copied = old.clone();
        bits::copy(&from, source, &mut copied, target, count);
        for n in 0..8 * 24 {
            let expected = match (target..target + count).contains(&n) {
                true => bit(&from, n - target + source),
                false => bit(&old, n),
            };
            assert_eq!(bit(&copied, n), expected);
        }
        if count <= 64 {
            let value = (0..count)
                .map(|n| u64::from(bit(&from, source + n)) << n)
                .sum();
            assert_eq!(bits::read(&from, source, count), value);
            let mut written = old;
            bits::write(&mut written, target, count, value);
            assert_eq!(written, copied);
        }
    }
}

#[test]
fn a_pipe_is_a_bounded_queue() {
    let pipe: &mut Pipe = &mut Pipe::<[u8; 13]>::new();
    let (mut random, mut model) = (Random::new(4), Vec::<u8>::new());
    pipe.request_write(Address::new(0x2000, 0), Size::Unknown, None);
    for _ in 0..5000 {
        let (offered, taken) = (random.below(16), random.below(16));
        let (data, fitting) = (random.bytes(offered), offered.min(13 - model.len()));
        assert_eq!(pipe.push(&data), fitting);
        model.extend(&data[..fitting]);
        assert_eq!(pipe.data(), model);
        pipe.consume(taken);
        model.drain(..taken.min(model.len()));
    }
    pipe.abort(Abort::HARDWARE);
    pipe.abort(Abort::GENERAL);
    pipe.complete();
    assert_eq!(
        (pipe.push(&[1]), pipe.phase()),
        (0, Phase::Aborted(Abort::HARDWARE))
    );
}
