//! Repeatable randomness. It is written out here so that no upgrade of a library can change a split.

/// The SplitMix64 generator.
pub(crate) struct Random(u64);

impl Random {
    pub(crate) fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// At least 0, and below 1.
    pub(crate) fn fraction(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Whether each of `total` items in turn is among `wanted` of them, any set being as likely.
    pub(crate) fn choose(&mut self, mut wanted: usize, total: usize) -> impl Iterator<Item = bool> {
        (1..=total).rev().map(move |left| {
            let is_chosen = (u128::from(self.bits()) * left as u128) >> 64 < wanted as u128;
            wanted -= usize::from(is_chosen);
            is_chosen
        })
    }

    fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }
}
