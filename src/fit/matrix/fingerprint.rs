//! Tells whether A's values are those of the last solve, where a copy would double its memory.

use std::ops::Range;

use crate::base::Team;

pub type Fingerprint = [u64; 8];

/// The NH hash of Black and others (1999), with a key for each position. The sum is the same however it is split.
pub fn of(team: &Team, values: &[f64]) -> Fingerprint {
    const STEP: u64 = 0x9e37_79b9_7f4a_7c15;
    let term = |value: f64, key: u64| {
        let (bits, mixed) = (value.to_bits(), value.to_bits() ^ key);
        ((mixed >> 32) * (mixed & 0xffff_ffff)).wrapping_add(bits.rotate_left(32))
    };
    let part = |span: Range<usize>, []: [&mut [f64]; 0]| {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                let (mut sums, (eights, rest)) = ([0u64; 8], values[span.clone()].as_chunks::<8>());
                let mut keys: [u64; 8] = std::array::from_fn(|k| STEP.wrapping_mul((span.start + k + 1) as u64));
                for eight in eights {
                    for k in 0..8 {
                        sums[k] = sums[k].wrapping_add(term(eight[k], keys[k]));
                        keys[k] = keys[k].wrapping_add(STEP.wrapping_mul(8));
                    }
                }
                (0..rest.len()).for_each(|k| sums[k] = sums[k].wrapping_add(term(rest[k], keys[k])));
                sums
            },
        )
    };
    team.split(values.len() / 2, values.len(), [], part, |a, b| std::array::from_fn(|k| a[k].wrapping_add(b[k])))
}
