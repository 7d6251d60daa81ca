//! From a link's `scale` and `offset` to the whole numbers that a gateway computes with.

use fieldspan_gateway::Conversion;

use super::Literal;
use super::keys::Key;
use super::syntax::Item;
use crate::diagnostic::{Result, Span};

/// The relative error that the fraction may have, which is about that of a REAL32.
const TOLERANCE: f64 = 1e-7;

pub(super) fn read_conversion(
    scale: &Key<f64>,
    offset: &Key<f64>,
) -> Result<Option<(Conversion, Span)>> {
    let Some(item) = scale.item.as_ref().or(offset.item.as_ref()) else {
        return Ok(None);
    };
    let conversion = conversion(scale.or(1.0)?, offset.or(0.0)?).ok_or_else(|| {
        item.problem("a gateway cannot compute with this scale and offset")
            .help("a scale lies between 1e-9 and 2e9 or their negatives, and an offset within the target's range")
    })?;
    Ok(Some((conversion, item.span.clone())))
}

/// A number, or a fraction in quotes.
pub(super) fn read_number(item: &Item) -> Result<f64> {
    let part = |text: &str| text.trim().parse::<f64>().ok();
    let number = match item.literal()? {
        Literal::Integer(value) => Some(value as f64),
        Literal::Real(value) => Some(value),
        Literal::Text(text) => text
            .split_once('/')
            .and_then(|(a, b)| Some(part(a)? / part(b)?)),
        Literal::Boolean(_) => None,
    };
    number.filter(|it| it.is_finite()).ok_or_else(|| {
        item.problem(format!(
            "`{}` must be a number, or a fraction such as \"10/32767\"",
            item.key
        ))
    })
}

fn conversion(scale: f64, offset: f64) -> Option<Conversion> {
    let fits = |factor: f64, divisor: f64| {
        factor <= i32::MAX.into()
            && divisor <= Conversion::MAX_DIVISOR.into()
            && (offset * divisor).abs() <= Conversion::MAX_OFFSET as f64
    };
    let is_near = |a: f64, b: f64, share: f64| (a - b).abs() <= b.abs() * share;
    // The convergents of the continued fraction.
    let (mut before, mut best, mut rest) = ((0.0, 1.0), (1.0, 0.0), scale.abs());
    while !is_near(best.0 / best.1, scale.abs(), 1e-15) {
        let whole = rest.floor();
        let next = (whole * best.0 + before.0, whole * best.1 + before.1);
        if !fits(next.0, next.1) {
            break;
        }
        (before, best, rest) = (best, next, 1.0 / (rest - whole));
    }
    let (mut factor, mut divisor) = best;
    (factor != 0.0 && is_near(factor / divisor, scale.abs(), TOLERANCE)).then_some(())?;
    // The offset shares the divisor, and may need a finer one.
    while !is_near((offset * divisor).round(), offset * divisor, 1e-15)
        && fits(10.0 * factor, 10.0 * divisor)
    {
        (factor, divisor) = (10.0 * factor, 10.0 * divisor);
    }
    Some(Conversion {
        factor: factor.copysign(scale) as i32,
        divisor: divisor as u32,
        offset: (offset * divisor).round() as i64,
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn decimals_and_fractions_are_exact() {
        for (scale, offset, expected) in [
            (0.1, -273.15, Some((10, 100, -27315))),
            (-1.8, 32.0, Some((-9, 5, 160))),
            (10.0 / 32767.0, 0.0, Some((10, 32767, 0))),
            (1e-9, 0.0, Some((1, 1_000_000_000, 0))),
            (0.0, 1.0, None),
            (1e-12, 0.0, None),
            (3e9, 0.0, None),
            (1.0, 1e30, None),
        ] {
            let found = super::conversion(scale, offset);
            assert_eq!(found.map(|it| (it.factor, it.divisor, it.offset)), expected);
        }
    }
}
