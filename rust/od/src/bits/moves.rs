//! Moves within a slice that cannot panic: a range that does not fit changes nothing.

use core::cell::Cell;
use core::ops::Range;

use heapless::{LenType, VecView};

/// As [`slice::copy_within`], in steps that let the compiler see that it cannot fail.
#[inline(never)]
pub fn shift(bytes: &mut [u8], from: Range<usize>, to: usize) {
    if bytes.get(from.clone()).is_none() {
        return;
    }
    let distance = to.abs_diff(from.start);
    if to <= from.start {
        if let Some(both) = bytes.get_mut(to..from.end)
            && distance <= both.len()
        {
            both.copy_within(distance.., 0);
        }
    } else if let Some(both) = bytes.get_mut(from.start..from.end.saturating_add(distance))
        && let Some(len) = both.len().checked_sub(distance)
    {
        both.copy_within(..len, distance);
    }
}

/// As [`cut`], and faster.
pub fn cut_bytes<L: LenType>(bytes: &mut VecView<u8, L>, gap: Range<usize>) {
    let len = bytes.len();
    if gap.start < gap.end && gap.end <= len {
        shift(bytes, gap.end..len, gap.start);
        bytes.truncate(len - gap.len());
    }
}

/// Removes the items in `gap` and keeps the order of the others.
pub fn cut<T: Copy, L: LenType>(items: &mut VecView<T, L>, gap: Range<usize>) {
    let len = items.len();
    if gap.start < gap.end && gap.end <= len {
        let cells = Cell::from_mut(items.as_mut_slice()).as_slice_of_cells();
        let (mut to, mut from) = (gap.start, gap.end);
        while let (Some(place), Some(item)) = (cells.get(to), cells.get(from)) {
            place.set(item.get());
            (to, from) = (to + 1, from + 1);
        }
        items.truncate(to);
    }
}
