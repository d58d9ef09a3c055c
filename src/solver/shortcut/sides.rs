//! x_stat for a shortcut's answer.

use bqp_kernel::lanes;

use super::answer::Input;
use crate::base::processor::vectorized;
use crate::base::quad::{self, Quad, WithQuad};
use crate::model::dense::TINY_SIZE;
use crate::types::number::Integer;
use crate::types::problem::{side, side_in_lanes, widest};

#[inline(always)]
pub fn write<I: Integer>(
    [infinity, nearness]: [f64; 2],
    Input { lower, upper, .. }: Input,
    x: &[f64],
    x_stat: &mut [I],
) {
    if x.len() <= TINY_SIZE {
        return quad::dispatch(InBlocks { infinity, nearness, lower, upper, x, x_stat });
    }
    vectorized(
        #[inline(always)]
        || {
            for ((x_stat, &x), (&lower, &upper)) in x_stat.iter_mut().zip(x).zip(lower.iter().zip(upper)) {
                let (lower, upper) = widest(lower, upper, infinity);
                *x_stat = I::narrow(side(x, lower, upper, nearness));
            }
        },
    );
}

/// The compiler's own vector loop would leave so few variables to its scalar tail.
struct InBlocks<'a, I> {
    infinity: f64,
    nearness: f64,
    lower: &'a [f64],
    upper: &'a [f64],
    x: &'a [f64],
    x_stat: &'a mut [I],
}

impl<I: Integer> WithQuad for InBlocks<'_, I> {
    type Output = ();

    #[inline(always)]
    fn run<Q: Quad>(self, zero: Q) {
        for (k, x_stat) in self.x_stat.chunks_mut(4).enumerate() {
            let (lower, upper) = lanes::widest(
                zero.load_padded(self.lower, k),
                zero.load_padded(self.upper, k),
                zero.constant(self.infinity),
            );
            let sides = side_in_lanes(zero.load_padded(self.x, k), lower, upper, zero.constant(self.nearness)).unload();
            for (x_stat, side) in x_stat.iter_mut().zip(sides) {
                *x_stat = I::narrow(i64::from(side > 0.0) - i64::from(side < 0.0));
            }
        }
    }
}
