//! SHA-256 (FIPS 180-4), written for size.

#[rustfmt::skip]
const ROUND_CONSTANTS: [u32; 64] = [
    0x428A2F98, 0x71374491, 0xB5C0FBCF, 0xE9B5DBA5, 0x3956C25B, 0x59F111F1, 0x923F82A4, 0xAB1C5ED5,
    0xD807AA98, 0x12835B01, 0x243185BE, 0x550C7DC3, 0x72BE5D74, 0x80DEB1FE, 0x9BDC06A7, 0xC19BF174,
    0xE49B69C1, 0xEFBE4786, 0x0FC19DC6, 0x240CA1CC, 0x2DE92C6F, 0x4A7484AA, 0x5CB0A9DC, 0x76F988DA,
    0x983E5152, 0xA831C66D, 0xB00327C8, 0xBF597FC7, 0xC6E00BF3, 0xD5A79147, 0x06CA6351, 0x14292967,
    0x27B70A85, 0x2E1B2138, 0x4D2C6DFC, 0x53380D13, 0x650A7354, 0x766A0ABB, 0x81C2C92E, 0x92722C85,
    0xA2BFE8A1, 0xA81A664B, 0xC24B8B70, 0xC76C51A3, 0xD192E819, 0xD6990624, 0xF40E3585, 0x106AA070,
    0x19A4C116, 0x1E376C08, 0x2748774C, 0x34B0BCB5, 0x391C0CB3, 0x4ED8AA4A, 0x5B9CCA4F, 0x682E6FF3,
    0x748F82EE, 0x78A5636F, 0x84C87814, 0x8CC70208, 0x90BEFFFA, 0xA4506CEB, 0xBEF9A3F7, 0xC67178F2,
];

#[rustfmt::skip]
const INITIAL: [u32; 8] = [
    0x6A09E667, 0xBB67AE85, 0x3C6EF372, 0xA54FF53A, 0x510E527F, 0x9B05688C, 0x1F83D9AB, 0x5BE0CD19,
];

#[repr(C)] // Small fields first, for short instructions.
pub struct Sha256 {
    len: u32,
    state: [u32; 8],
    /// The block that is being collected; while it is compressed, the message schedule.
    block: [u32; 16],
}

impl Sha256 {
    /// All zero, and of no use until [`Self::start`].
    pub const BLANK: Self = Self {
        state: [0; 8],
        block: [0; 16],
        len: 0,
    };

    pub fn start(&mut self) {
        (self.state, self.len) = (INITIAL, 0);
    }

    pub fn push(&mut self, byte: u8) {
        if let Some(word) = self.block.get_mut(self.len as usize / 4 % 16) {
            *word = *word << 8 | u32::from(byte);
        }
        self.len = self.len.wrapping_add(1);
        if self.len.is_multiple_of(64) {
            self.compress();
        }
    }

    pub fn finish(&mut self) {
        let bits = u64::from(self.len) * 8;
        self.push(0x80);
        while self.len % 64 != 56 {
            self.push(0);
        }
        bits.to_be_bytes()
            .into_iter()
            .for_each(|byte| self.push(byte));
    }

    /// One byte of the digest, after [`Self::finish`].
    pub fn digest(&self, position: usize) -> Option<u8> {
        self.state
            .get(position / 4)?
            .to_be_bytes()
            .get(position % 4)
            .copied()
    }

    fn compress(&mut self) {
        let mut working = self.state;
        for (round, constant) in ROUND_CONSTANTS.into_iter().enumerate() {
            let ahead = |by: usize| self.block.get((round + by) % 16).copied().unwrap_or(0);
            let (word, x, y) = (ahead(0), ahead(1), ahead(14));
            let next = (x.rotate_right(7) ^ x.rotate_right(18) ^ x >> 3)
                .wrapping_add(y.rotate_right(17) ^ y.rotate_right(19) ^ y >> 10)
                .wrapping_add(word)
                .wrapping_add(ahead(9));
            if let Some(place) = self.block.get_mut(round % 16) {
                *place = next;
            }
            let [a, b, c, d, e, f, g, h] = working;
            let first = (e.rotate_right(6) ^ e.rotate_right(11) ^ e.rotate_right(25))
                .wrapping_add((e & f) ^ (!e & g))
                .wrapping_add(h)
                .wrapping_add(constant)
                .wrapping_add(word);
            let second = (a.rotate_right(2) ^ a.rotate_right(13) ^ a.rotate_right(22))
                .wrapping_add((a & b) ^ (a & c) ^ (b & c));
            working = [
                first.wrapping_add(second),
                a,
                b,
                c,
                d.wrapping_add(first),
                e,
                f,
                g,
            ];
        }
        for (state, word) in self.state.iter_mut().zip(working) {
            *state = state.wrapping_add(word);
        }
    }
}
