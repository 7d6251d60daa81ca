use heapless::Vec;

use crate::image::MEMORY_BYTES;

/// The bytes `start..end` of a port's process memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub struct Span {
    pub start: u16,
    pub end: u16,
}

impl Span {
    #[inline]
    pub const fn new(start: usize, len: usize) -> Self {
        Self {
            start: start as u16,
            end: (start + len) as u16,
        }
    }

    /// The bytes that hold `count` bits from `bit` on.
    #[inline]
    pub const fn of_bits(bit: usize, count: usize) -> Self {
        Self {
            start: (bit / 8) as u16,
            end: ((bit + count + 7) >> 3) as u16,
        }
    }

    #[inline]
    pub const fn overlaps(self, other: Self) -> bool {
        self.start < other.end && other.start < self.end
    }
}

const BLOCK_BYTES: usize = 32;
const BLOCKS: usize = MEMORY_BYTES.div_ceil(BLOCK_BYTES);

/// Where to start searching a list of spans that is ordered by start: for each block of memory, the
/// first span that reaches into it or lies beyond it.
pub struct SpanStarts([u16; BLOCKS]);

impl SpanStarts {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self([0; BLOCKS])
    }

    pub fn rebuild(&mut self, spans: impl Iterator<Item = Span>) {
        let mut spans = spans.peekable();
        let mut position = 0;
        for (block, first) in self.0.iter_mut().enumerate() {
            while spans
                .next_if(|span| usize::from(span.end) <= block * BLOCK_BYTES)
                .is_some()
            {
                position += 1;
            }
            *first = position;
        }
    }

    /// No span before this position overlaps `span`.
    #[inline(always)]
    pub fn near(&self, span: Span) -> usize {
        self.0
            .get(usize::from(span.start) / BLOCK_BYTES)
            .map_or(0, |&first| first.into())
    }
}

/// Finds who is interested in a stretch of process memory, at a cost that does not grow with `N`.
#[repr(C)]
pub struct SpanIndex<const N: usize> {
    first: SpanStarts,
    /// Ordered by start.
    watchers: Vec<(Span, u16), N>,
}

impl<const N: usize> SpanIndex<N> {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            watchers: Vec::new(),
            first: SpanStarts::new(),
        }
    }

    pub fn clear(&mut self) {
        self.watchers.clear();
    }

    /// Adds a watcher, or returns false if the index is full. Call [`Self::rebuild`] afterwards.
    pub fn insert(&mut self, span: Span, watcher: u16) -> bool {
        let position = self
            .watchers
            .partition_point(|(other, _)| other.start <= span.start);
        self.watchers.insert(position, (span, watcher)).is_ok()
    }

    /// Removes every span of a watcher. Call [`Self::rebuild`] afterwards.
    pub fn remove(&mut self, watcher: u16) {
        self.watchers.retain(|&(_, other)| other != watcher);
    }

    pub fn rebuild(&mut self) {
        self.first
            .rebuild(self.watchers.iter().map(|&(span, _)| span));
    }

    /// Calls `found` once for each watched span that overlaps `span`.
    #[inline(always)]
    pub fn for_each(&self, span: Span, mut found: impl FnMut(u16)) {
        for &(watched, watcher) in self.watchers.get(self.first.near(span)..).unwrap_or(&[]) {
            if watched.start >= span.end {
                break;
            }
            if watched.end > span.start {
                found(watcher);
            }
        }
    }
}
