//! Links with a scale and an offset.

use fieldspan_gateway::Conversion;
use fieldspan_od::DataType;
use fieldspan_rigs::gateway::{first, gateway, link, second};

const REAL: DataType = DataType::REAL32;

fn real(value: f32) -> u64 {
    value.to_bits().into()
}

#[test]
fn a_link_scales_saturates_and_falls_back() {
    // From INTEGER16 to UNSIGNED8: (x + 50) / 10, and 7 on loss. The second link divides by zero.
    let target = (second().tpdo(0, 0x186, &[0xA040_0108]))
        .link(link(1, "A540:01", "A040:01", 8))
        .set(0x2230, 1, 7)
        .set(0x2250, 1, 10 << 32 | 1)
        .set(0x2260, 1, 50)
        .set(0x2250, 2, 1);
    gateway(&[first().rpdo(0, 0x205, &[0xA540_0110]), target]).play(
        "1/2200:02=A5400108; 1/2220:02=1; 1/2210:02=A0400208!06040043
         000#0100; 1/000#0100 -> 1/186#07
         205#E803 -> 1/186#69; 205#E703; 205#F1FF -> 1/186#04
         205#FF7F -> 1/186#FF; 205#0080 -> 1/186#00; 000#8000 -> 1/186#07",
    );
}

#[test]
fn results_agree_with_floating_point() {
    let mut generator = fieldspan_rigs::Random::new(1);
    let mut random = || generator.any() as i32 >> generator.below(32);
    for _ in 0..20_000 {
        let it = Conversion {
            factor: random(),
            divisor: (random().unsigned_abs() / 2).max(1),
            offset: i64::from(random()) * i64::from(random() >> 4),
        };
        let exact = |x: f64| (x * f64::from(it.factor) + it.offset as f64) / f64::from(it.divisor);
        let (whole, fraction) = (random(), random() as f32 / 1000.0);
        for (raw, from, x) in [
            (
                u64::from(whole as u32),
                DataType::INTEGER32,
                f64::from(whole),
            ),
            (
                u64::from(whole as u32),
                DataType::UNSIGNED32,
                f64::from(whole as u32),
            ),
            (real(fraction), REAL, f64::from(fraction)),
        ] {
            for (to, low, high) in [
                (DataType::INTEGER16, -32768.0, 32767.0),
                (DataType::UNSIGNED32, 0.0, u32::MAX.into()),
            ] {
                let got = it.apply(raw, from, to).unwrap();
                let got = if to.is_signed() {
                    to.sign_extend(got)
                } else {
                    got as i64
                };
                assert!(
                    (got as f64 - exact(x).clamp(low, high)).abs() <= 0.50001,
                    "{it:?} {x} {to}"
                );
            }
            if from != REAL {
                let got = f64::from(f32::from_bits(it.apply(raw, from, REAL).unwrap() as u32));
                assert!(
                    (got - exact(x)).abs() <= exact(x).abs() * 6.1e-8,
                    "{it:?} {x}"
                );
            }
        }
    }
}

#[test]
fn halves_round_away_from_zero_and_a_nan_is_no_value() {
    let same = Conversion {
        factor: 1,
        divisor: 1,
        offset: 0,
    };
    let values = [2.5, -2.5, 1e-40, f32::INFINITY, f32::MIN, f32::NAN];
    assert_eq!(
        values.map(|it| same.apply(real(it), REAL, DataType::INTEGER8)),
        [Some(3), Some(0xFD), Some(0), Some(0x7F), Some(0x80), None]
    );
}

#[test]
fn conversions_beyond_those_kept_in_ram_work_alike() {
    // Each link adds its own number. The last has no place in RAM.
    let count = fieldspan_od::capacity::LINKS.div_ceil(8) + 1;
    let variable = |n: usize| (0xA100 + n / 254) << 16 | (n % 254 + 1) << 8 | 16;
    let mapping = [0, count - 2, count - 1].map(|n| variable(n) as u32);
    let target = (0..count).fold(second().tpdo(0, 0x186, &mapping), |port, n| {
        let (array, sub) = ((n / 254) as u16, (n % 254 + 1) as u8);
        let target = format!("{:04X}:{sub:02X}", 0xA100 + array);
        port.link(link(1, "A580:01", &target, 16))
            .set(0x2250 + array, sub, 1 << 32 | 1)
            .set(0x2260 + array, sub, n as u64)
    });
    let word = |n: usize| format!("{:04X}", (1000 + n as u16).swap_bytes());
    let words = [0, count - 2, count - 1].map(word).concat();
    gateway(&[first().rpdo(0, 0x205, &[0xA580_0110]), target]).play(&format!(
        "000#0100; 1/000#0100 -> ...; 205#E803 -> 1/186#{words}"
    ));
}
