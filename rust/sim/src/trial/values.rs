//! Changing values that suit every end of a link.

use fieldspan_od::{DataType, Limits};
use fieldspan_plant::Plant;
use fieldspan_plant::build::ResolvedLink;

use crate::probe::integer;

/// Reals stay this near to zero unless their limits lie further out.
const REAL_RANGE: f64 = 1000.0;
const TRIES: usize = 16;

#[derive(Clone)]
pub struct Values {
    data_type: DataType,
    limits: Limits,
    state: u64,
}

impl Values {
    pub fn new(data_type: DataType, seed: u64) -> Self {
        Self {
            data_type,
            limits: Limits::NONE,
            state: seed,
        }
    }

    /// Keeps to the limits of a link's source, and of its target if that gets the value as it is.
    pub fn suit(&mut self, plant: &Plant, link: &ResolvedLink) {
        let is_whole = link.conversion.is_none() && link.from.bit.or(link.to.bit).is_none();
        for end in [&link.from].into_iter().chain(is_whole.then_some(&link.to)) {
            if let Some(entry) = plant.entry(end.device, &end.point) {
                self.narrow(entry.limits(plant.devices[end.device].node));
            }
        }
    }

    fn narrow(&mut self, limits: Limits) {
        let (data_type, own) = (self.data_type, self.limits);
        let order = |a: &u64, b: &u64| {
            data_type
                .compare(*a, *b)
                .unwrap_or(std::cmp::Ordering::Equal)
        };
        self.limits = Limits {
            low: own.low.into_iter().chain(limits.low).max_by(order),
            high: own.high.into_iter().chain(limits.high).min_by(order),
        };
    }

    /// A value other than `last` and zero, and none of `avoid`, as far as the limits leave a choice.
    pub fn next(&mut self, last: u64, avoid: &[u64]) -> u64 {
        let mut choice = self.draw();
        for _ in 0..TRIES {
            if choice != last && choice != 0 && !avoid.contains(&choice) {
                break;
            }
            choice = Some(self.draw()).filter(|&it| it != last).unwrap_or(choice);
        }
        choice
    }

    fn draw(&mut self) -> u64 {
        self.state = self.state.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.state ^ self.state >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let random = mixed ^ mixed >> 31;
        let (data_type, Limits { low, high }) = (self.data_type, self.limits);
        if data_type.is_real() {
            let [low, high] = [low, high].map(|it| it.map(|raw| real(data_type, raw)));
            let [low, high] = [low.unwrap_or(f64::MIN), high.unwrap_or(f64::MAX)];
            let centre = 0f64.max(low).min(high);
            let [low, high] = [low.max(centre - REAL_RANGE), high.min(centre + REAL_RANGE)];
            let value = low + (high - low) * f64::from(random as u16) / 65536.0;
            return match data_type {
                DataType::REAL32 => (value as f32).to_bits().into(),
                _ => value.to_bits(),
            };
        }
        let sign = if data_type.is_signed() {
            data_type.mask() / 2 + 1
        } else {
            0
        };
        let low = integer(data_type, low.unwrap_or(sign));
        let high = integer(data_type, high.unwrap_or(data_type.mask() - sign));
        let count = u64::try_from((high - low + 1).max(1));
        (low as u64).wrapping_add(count.map_or(random, |count| random % count)) & data_type.mask()
    }
}

fn real(data_type: DataType, raw: u64) -> f64 {
    match data_type {
        DataType::REAL32 => f32::from_bits(raw as u32).into(),
        _ => f64::from_bits(raw),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_change_and_keep_within_all_limits() {
        let raw = |value: f32| u64::from(value.to_bits());
        for (data_type, low, high) in [
            (DataType::INTEGER16, 0xFFFE, 2),
            (DataType::BOOLEAN, 0, 1),
            (DataType::UNSIGNED64, 0, u64::MAX),
            (DataType::REAL32, raw(-1.5), raw(-0.5)),
        ] {
            let mut values = Values::new(data_type, 1);
            values.narrow(Limits {
                low: Some(low),
                high: None,
            });
            values.narrow(Limits {
                low: None,
                high: Some(high),
            });
            let limits = Limits {
                low: Some(low),
                high: Some(high),
            };
            (0..200).fold(0, |last, _| {
                let value = values.next(last, &[]);
                assert_ne!(value, last);
                assert_eq!(limits.check(data_type, value), Ok(()));
                value
            });
        }
    }
}
