//! Moves within a slice that cannot panic: a range that does not fit changes nothing.

use core::cell::Cell;
use core::ops::Range;

use heapless::{LenType, VecView};

use super::copy_bytes;

/// As [`slice::copy_within`], whose own checks the compiler keeps even where they cannot fail.
#[inline(never)]
pub fn shift(bytes: &mut [u8], from: Range<usize>, to: usize) {
    let len = bytes.get(from.clone()).map_or(0, <[u8]>::len);
    if to == from.start || to > bytes.len() - len {
        return;
    }
    let (mut buffer, mut done) = ([0; 64], 0);
    while let Some(part @ [_, ..]) = buffer.get_mut(..(len - done).min(64)) {
        let count = part.len();
        // The end that would be overwritten goes first.
        let at = if to < from.start {
            done
        } else {
            len - done - count
        };
        let place = |start| start + at..start + at + count;
        copy_bytes(bytes.get(place(from.start)).unwrap_or(&[]), part);
        copy_bytes(part, bytes.get_mut(place(to)).unwrap_or(&mut []));
        done += count;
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
