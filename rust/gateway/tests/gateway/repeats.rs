//! Of a long PReq only the changes are forwarded. The targets must end up as if all of it had been.

use std::collections::BTreeMap;

use fieldspan_gateway::builder::PortBuilder;
use fieldspan_gateway::{Link, OnLoss, Protocol};
use fieldspan_rigs::Random;
use fieldspan_rigs::gateway::{Rig, gateway, link, second};

/// Five words and a rest.
const BYTES: usize = 45;
/// Each has one link.
const TPDOS: usize = 12;

/// A link of any length from anywhere in the PReq, to the start of a TPDO's word.
fn random_link(random: &mut Random, tpdo: usize) -> (Link, usize) {
    let step = [1, 8][random.below(2)];
    let first = step * random.below(8 * BYTES / step);
    let room = (64 - first % 64).min(8 * BYTES - first);
    let bits = step * (1 + random.below(room / step));
    let (source, target) = (first / 64 + 1, tpdo + 1);
    let (source, target) = (format!("A8C0:{source:02X}"), format!("A440:{target:02X}"));
    let link = Link {
        source_bit: (first % 64) as u8,
        on_loss: OnLoss::Value(random.below(2) as u64),
        ..link(1, &source, &target, bits as u8)
    };
    (link, first)
}

fn plant(links: &[(Link, usize)]) -> Rig {
    let byte = |n: u64| 8 << 48 | (8 * n) << 32 | (n + 1) << 16 | 0xA4C0;
    let cn = PortBuilder::new(Protocol::Powerlink, 1, 1)
        .set(0x1006, 0, 20_000)
        .set(0x1F98, 4, BYTES as u64)
        .list(0x1600, (0..BYTES as u64).map(byte));
    let can = (0..).zip(links).fold(second(), |port, (n, (link, _))| {
        let mapping = 0xA440_0140 + (u32::from(n) << 8);
        port.tpdo(n, 0x200 + n, &[mapping]).link(*link)
    });
    gateway(&[cn, can])
}

#[test]
fn targets_follow_whatever_comes_between_two_preqs() {
    for seed in 0..40 {
        let mut random = Random::new(seed);
        let links = Vec::from_iter((0..TPDOS).map(|n| random_link(&mut random, n)));
        let mut rig = plant(&links);
        rig.perform("1/000#0106");
        rig.perform("boot");
        let (mut preq, mut sent) = ([0u8; BYTES], BTreeMap::new());
        for round in 0..100 {
            let (tpdo, byte) = (random.below(TPDOS), random.below(BYTES));
            match random.below(8) {
                0 => rig.perform(&format!("unready {}", "EE".repeat(BYTES))),
                1 => ["1/000#8106", "1/000#0106"]
                    .iter()
                    .for_each(|it| rig.perform(it)),
                2 => {
                    let entry = format!("2210:{:02X}", tpdo + 1).parse().unwrap();
                    let target = rig.sdo(1, entry, None).unwrap();
                    rig.sdo(1, entry, Some(0)).unwrap();
                    rig.sdo(1, entry, Some(target)).unwrap();
                }
                3 => {}
                4 => preq[byte] ^= 1 << random.below(8),
                _ => (0..3).for_each(|_| preq[random.below(BYTES)] = random.any() as u8),
            }
            let payload = String::from_iter(preq.map(|it| format!("{it:02X}")));
            rig.perform(&format!("cycle {payload}"));
            for (_, frame) in rig.take().iter().filter(|(_, it)| it.id < 0x300) {
                let word = frame.data.first_chunk().unwrap();
                sent.insert(frame.id, u64::from_le_bytes(*word));
            }
            for (id, (link, first)) in (0x200..).zip(&links) {
                let bit = |n: usize| u64::from(preq[(first + n) / 8] >> ((first + n) % 8) & 1) << n;
                let expected: u64 = (0..link.bits.into()).map(bit).sum();
                assert_eq!(sent[&id], expected, "seed {seed}, round {round}: {link:?}");
            }
        }
    }
}
