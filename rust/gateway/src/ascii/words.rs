//! Taking a line apart.

use super::Failure;

/// The rest of a line.
#[derive(Clone, Copy)]
pub struct Words<'a>(pub &'a [u8]);

impl<'a> Words<'a> {
    /// Whether only a comment is left.
    pub fn is_over(&mut self) -> bool {
        self.0 = self.0.trim_ascii_start();
        matches!(self.0, [] | [b'#', ..])
    }

    /// Empty at the end of the line.
    pub fn word(&mut self) -> &'a [u8] {
        if self.is_over() {
            return &[];
        }
        self.until(u8::is_ascii_whitespace)
    }

    pub fn until(&mut self, is_end: fn(&u8) -> bool) -> &'a [u8] {
        let len = self.0.iter().position(is_end).unwrap_or(self.0.len());
        let (word, rest) = self.0.split_at_checked(len).unwrap_or_default();
        self.0 = rest;
        word
    }

    pub fn take(&mut self, byte: u8) -> bool {
        let rest = self.0.strip_prefix(&[byte]);
        self.0 = rest.unwrap_or(self.0);
        rest.is_some()
    }

    pub fn number(&mut self, highest: u32) -> Result<u32, Failure> {
        let number = unsigned(self.word()).filter(|&it| it <= highest.into());
        number.map(|it| it as u32).ok_or(Failure::SYNTAX)
    }
}

/// The place of `word`, in any case, among those of `list`.
pub fn place_in(list: &str, word: &[u8]) -> Option<usize> {
    let mut words = list.as_bytes().split(|&byte| byte == b' ');
    words.position(|it| it.eq_ignore_ascii_case(word))
}

/// A number as C writes it: decimal, `0x1F` or octal.
pub fn unsigned(word: &[u8]) -> Option<u64> {
    let (digits, radix) = match word {
        [] => return None,
        [b'0', b'x' | b'X', digits @ ..] if !digits.is_empty() => (digits, 16),
        [b'0', ..] => (word, 8),
        _ => (word, 10),
    };
    digits.iter().try_fold(0u64, |number, &digit| {
        let digit = char::from(digit).to_digit(radix)?;
        number.checked_mul(radix.into())?.checked_add(digit.into())
    })
}
