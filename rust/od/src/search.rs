/// As `partition_point`, which takes twice the instructions where the compiler optimises for size.
#[inline(always)]
pub(crate) fn count_leading<T>(items: &[T], is_before: impl Fn(&T) -> bool) -> usize {
    let (mut low, mut high) = (0, items.len());
    while low < high {
        let middle = (low + high) / 2;
        match items.get(middle) {
            Some(item) if is_before(item) => low = middle + 1,
            _ => high = middle,
        }
    }
    low
}
