//! Solves with a square panel for many right-hand sides, one in each SIMD lane.

use super::Shape;
use crate::base::NONE;
use crate::base::wide::{Wide, WithWide, scatter};
use crate::types::number::Real;

/// The unknowns that are solved for in one pass over the others.
const BLOCK: usize = 4;

/// y = (L Lᵀ)⁻¹ r on the panel's `variables`, and 0 elsewhere, for each vector of `n` in `r`.
pub struct Substitution<'a, R> {
    pub values: &'a [f64],
    pub shape: Shape,
    /// That of each column, or `NONE` for a column of the identity.
    pub variables: &'a [u32],
    pub n: usize,
    pub r: &'a [R],
    pub y: &'a mut [R],
    pub room: &'a mut [f64],
}

impl<R: Real> WithWide for Substitution<'_, R> {
    type Output = ();

    #[inline(always)]
    fn run<W: Wide>(self, zero: W) {
        let Self { values, shape, variables, n, r, y, room } = self;
        let room = &mut room[..shape.rows * W::WIDTH];
        let present =
            || variables.iter().enumerate().filter(|(_, i)| **i != NONE).map(|(k, &i)| (k * W::WIDTH, i as usize));
        y.fill(R::narrow(0.0));
        for (r, y) in r.chunks(W::WIDTH * n).zip(y.chunks_mut(W::WIDTH * n)) {
            room.fill(0.0);
            for (lane, r) in r.chunks_exact(n).enumerate() {
                present().for_each(|(place, i)| room[place + lane] = r[i].into());
            }
            solve_in_lanes(zero, values, shape, bytemuck::cast_slice_mut(room));
            for (lane, y) in y.chunks_exact_mut(n).enumerate() {
                present().for_each(|(place, i)| y[i] = R::narrow(room[place + lane]));
            }
        }
    }
}

/// Sets the start of each vector of `len` in `columns` to the column of (L Lᵀ)⁻¹ that has its number in `wanted`.
pub struct InverseColumns<'a> {
    pub values: &'a [f64],
    pub shape: Shape,
    pub wanted: &'a [u32],
    pub len: usize,
    pub columns: &'a mut [f64],
    pub room: &'a mut [f64],
}

impl WithWide for InverseColumns<'_> {
    type Output = ();

    #[inline(always)]
    fn run<W: Wide>(self, zero: W) {
        let Self { values, shape, wanted, len, columns, room } = self;
        let room = &mut room[..shape.rows * W::WIDTH];
        for (wanted, columns) in wanted.chunks(W::WIDTH).zip(columns.chunks_mut(W::WIDTH * len)) {
            room.fill(0.0);
            wanted.iter().enumerate().for_each(|(lane, &j)| room[j as usize * W::WIDTH + lane] = 1.0);
            let b = bytemuck::cast_slice_mut(room);
            solve_in_lanes(zero, values, shape, b);
            columns.chunks_exact_mut(len).enumerate().for_each(|(lane, column)| scatter(b, lane, column, |own| own));
        }
    }
}

/// b ← (L Lᵀ)⁻¹ b
#[inline(always)]
fn solve_in_lanes<W: Wide>(zero: W, values: &[f64], Shape { rows, stride, .. }: Shape, b: &mut [W::Raw]) {
    let blocks = rows - rows % BLOCK;
    for first in (0..blocks).step_by(BLOCK) {
        eliminate_forward::<W, BLOCK>(zero, &values[first * stride + first..], stride, &mut b[first..rows]);
    }
    for j in blocks..rows {
        eliminate_forward::<W, 1>(zero, &values[j * stride + j..], stride, &mut b[j..rows]);
    }
    for j in (blocks..rows).rev() {
        substitute_backward::<W, 1>(zero, &values[j * stride + j..], stride, &mut b[j..rows]);
    }
    for first in (0..blocks).step_by(BLOCK).rev() {
        substitute_backward::<W, BLOCK>(zero, &values[first * stride + first..], stride, &mut b[first..rows]);
    }
}

/// The first `N` columns of a `corner` of L, which has as many rows as `len`.
#[inline(always)]
fn first_columns<const N: usize>(corner: &[f64], stride: usize, len: usize) -> [&[f64]; N] {
    std::array::from_fn(
        #[inline(always)]
        |k| &corner[k * stride..][..len],
    )
}

/// Solves for the first `N` elements of b, and takes their terms off the others.
#[inline(always)]
fn eliminate_forward<W: Wide, const N: usize>(zero: W, corner: &[f64], stride: usize, b: &mut [W::Raw]) {
    let columns = first_columns::<N>(corner, stride, b.len());
    let mut known = [zero; N];
    for i in 0..N {
        let mut sum = zero.load(&b[i]);
        for k in 0..i {
            sum = sum.minus(zero.constant(columns[k][i]), known[k]);
        }
        known[i] = sum * zero.constant(columns[i][i]);
        b[i] = known[i].unload();
    }
    for (i, b) in b.iter_mut().enumerate().skip(N) {
        let mut sum = zero.load(b);
        for k in 0..N {
            sum = sum.minus(zero.constant(columns[k][i]), known[k]);
        }
        *b = sum.unload();
    }
}

/// Solves with Lᵀ for the first `N` elements of b, when the others are known.
#[inline(always)]
fn substitute_backward<W: Wide, const N: usize>(zero: W, corner: &[f64], stride: usize, b: &mut [W::Raw]) {
    let columns = first_columns::<N>(corner, stride, b.len());
    let mut sums = [zero; N];
    for k in 0..N {
        sums[k] = zero.load(&b[k]);
    }
    for (i, known) in b.iter().enumerate().skip(N).rev() {
        for k in 0..N {
            sums[k] = sums[k].minus(zero.constant(columns[k][i]), zero.load(known));
        }
    }
    for i in (0..N).rev() {
        let known = sums[i] * zero.constant(columns[i][i]);
        b[i] = known.unload();
        for k in 0..i {
            sums[k] = sums[k].minus(zero.constant(columns[k][i]), known);
        }
    }
}
