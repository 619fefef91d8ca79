//! The hash function for targets.
//!
//! A native plugin hashes a target when it registers for it, and its host does when it fires. The two are built apart,
//! so with a library's function they could be on different versions, and the handler would be missed without a word.

use std::hash::Hasher;

/// Each word is mixed in by a multiplication whose two halves are folded together. It starts from a secret seed.
pub(crate) struct SeededHasher(pub u64);

impl Hasher for SeededHasher {
    #[inline]
    fn write_u64(&mut self, word: u64) {
        let product: u128 = u128::from(self.0 ^ word) * 0x9e37_79b9_7f4a_7c15;
        self.0 = product as u64 ^ (product >> 64) as u64;
    }

    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        let (words, rest) = bytes.as_chunks::<8>();
        for word in words {
            self.write_u64(u64::from_le_bytes(*word));
        }
        if !rest.is_empty() {
            self.write_u64(rest.iter().fold(1, |word, byte| word << 8 | u64::from(*byte)));
        }
    }

    #[inline]
    fn write_u32(&mut self, word: u32) {
        self.write_u64(word.into());
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}
