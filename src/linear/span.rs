//! An orthonormal basis of the span of some vectors, by Gram and Schmidt's method with each projection repeated.

use crate::base::{Context, Flow, memory};
use crate::matrix::{Lines, dot};

const WHAT: &str = "a basis for A";
/// A vector this near to the span, for its length, lies in it but for rounding.
const DEPENDENT: f64 = 4.0 * f64::EPSILON;
/// A vector is projected again if it has kept less than this share of its square, and never more often than this.
const KEPT: f64 = 0.25;
const PROJECTIONS: usize = 3;

pub struct Span {
    values: Vec<f64>,
    len: usize,
}

impl Span {
    /// Of the `count` vectors of length `len` that `fill` writes. None if they have more than `most` dimensions.
    pub fn of(
        context: &Context,
        [count, len, most]: [usize; 3],
        fill: impl Fn(usize, &mut [f64]),
    ) -> Flow<Option<Self>> {
        let (mut span, mut v, mut parts) =
            (Self { values: Vec::new(), len }, memory::zeroed(len, WHAT)?, memory::zeroed(most + 1, WHAT)?);
        // Neighbours are often alike. Vectors that are far apart come first, and leave less to rounding.
        let bits = count.next_power_of_two().trailing_zeros();
        for k in (0..1_usize << bits).map(|k| k.reverse_bits().unbounded_shr(usize::BITS - bits)).filter(|&k| k < count)
        {
            fill(k, &mut v);
            let (q, mut square) = (span.lines(), dot(&v, &v));
            let least = DEPENDENT * DEPENDENT * square;
            for _ in 0..PROJECTIONS {
                q.dots(&context.team, &v, &mut parts);
                q.combine(&context.team, -1.0, &parts, &mut v);
                context.spend(2 * q.product_work())?;
                if KEPT * std::mem::replace(&mut square, dot(&v, &v)) < square || square <= least {
                    break;
                }
            }
            if square > least && q.count == most {
                return Ok(None);
            } else if square > least {
                memory::reserve(&mut span.values, len, WHAT)?;
                span.values.extend(v.iter().map(|entry| entry / square.sqrt()));
            }
        }
        Ok(Some(span))
    }

    pub fn lines(&self) -> Lines<'_> {
        Lines::packed(&self.values, self.values.len() / self.len, self.len)
    }
}
