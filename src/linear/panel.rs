//! Cholesky's method on a dense column-major panel: a whole dense face, or one supernode of a sparse one.
//!
//! faer's kernels would do, but its matrix product takes a thread-local buffer of twice the L3 cache, and aborts if
//! it cannot have it. These can do without any.
//!
//! Columns are padded with zeros to whole cache lines, so no kernel needs a masked tail. The diagonal of a factor
//! holds reciprocals. What lies above the diagonal has no meaning.

mod product;

use std::ops::Range;

use pulp::Simd;

use crate::base::memory::{Aligned, LINE};
use crate::base::pass::{load, store};
use crate::base::team::nothing;
use crate::base::{Context, Flow};
pub use product::subtract_gram;
use product::{GROUP, pack, subtract_gram_with, subtract_packed};

/// Flops of these kernels in the time of one unit of work.
pub const FLOPS_PER_WORK: usize = 40;
/// Up to this many rows a panel fits the L2 cache, and is factorized in one left-looking piece.
const CACHED_ROWS: usize = 320;
/// The columns that are factorized together, where they are too long for the cache.
const NARROW: usize = 48;
/// From this many columns on, a block is packed, so that a product reads it in order.
const PACKED_COLUMNS: usize = 600;

#[derive(Clone, Copy, Default)]
pub struct Shape {
    pub rows: usize,
    pub columns: usize,
    /// From one column to the next: a multiple of `LINE`, and at least `rows`.
    pub stride: usize,
}

impl Shape {
    #[inline(always)]
    pub fn padded_rows(self) -> usize {
        self.rows.next_multiple_of(LINE)
    }

    pub fn len(self) -> usize {
        self.stride * self.columns
    }

    /// The work of `factorize`.
    pub fn work(self) -> usize {
        let Self { rows, columns, .. } = self;
        columns * columns * (rows - 2 * columns / 3) / FLOPS_PER_WORK + columns * (rows + 40) / 2
    }
}

/// The start of the cache line that holds row `row`.
#[inline(always)]
pub fn line_start(row: usize) -> usize {
    row / LINE * LINE
}

/// Factorizes in place. False if pivot j is not above `least_pivots[j]`.
pub fn factorize(context: &Context, values: &mut [f64], shape: Shape, least_pivots: &[f64]) -> Flow<bool> {
    if shape.rows <= CACHED_ROWS {
        context.count(shape.work());
        return Ok(factorize_columns(values, shape, 0..shape.columns, least_pivots));
    }
    // The block's own factorization is serial, so it is narrow unless the rest is much larger.
    let width = if shape.rows < 1500 { NARROW } else { 4 * NARROW };
    let room = if shape.columns >= PACKED_COLUMNS { shape.padded_rows().next_multiple_of(GROUP) * width } else { 0 };
    let mut packed = (room > 0).then(|| Aligned::zeroed(room, "a packed block").ok()).flatten();
    for first in (0..shape.columns).step_by(width) {
        let end = shape.columns.min(first + width);
        for columns in (first..end).step_by(NARROW).map(|start| start..end.min(start + NARROW)) {
            let (done, target) = values.split_at_mut(columns.start * shape.stride);
            let earlier = Shape { columns: columns.start - first, ..shape };
            subtract_gram(target, shape.stride, 0, &done[first * shape.stride..], earlier, columns.clone());
            if !factorize_columns(values, shape, columns, least_pivots) {
                return Ok(false);
            }
        }
        let (done, rest) = values[..shape.len()].split_at_mut(end * shape.stride);
        let block = &done[first * shape.stride..];
        let (left, below) = (shape.columns - end, shape.rows - end);
        let work = width * left * (2 * below - left) / FLOPS_PER_WORK;
        let parts = context.team.parts(work).min(left / LINE).max(1);
        let start = |part| balanced_column(below, left, parts, part) * shape.stride;
        let packed = packed.as_mut().filter(|_| left > 0).map(|room| pack(block, shape, end, room));
        let update = |span: Range<usize>, [target]: [&mut [f64]; 1]| {
            let columns = end + span.start / shape.stride..end + span.end / shape.stride;
            let source = Shape { columns: end - first, ..shape };
            match packed {
                Some(groups) => subtract_packed(target, groups, source, end, columns),
                None => subtract_gram(target, shape.stride, 0, block, source, columns),
            }
        };
        context.team.split_at(work, parts, start, [rest], update, nothing);
        context.spend(work + width * below)?;
    }
    Ok(true)
}

/// The column at which part `part` starts, if all parts of a trapezoid are to have the same area.
pub fn balanced_column(rows: usize, columns: usize, parts: usize, part: usize) -> usize {
    if part == parts {
        return columns;
    }
    let (rows, twice_area) = (rows as f64, (columns * (2 * rows - columns)) as f64);
    line_start((rows - (rows * rows - twice_area * part as f64 / parts as f64).sqrt()) as usize)
}

/// Left-looking factorization of `columns`, which start on a cache line and already have the updates from the
/// columns before them.
#[pulp::with_simd(factorize_columns = pulp::Arch::new())]
#[inline(always)]
pub fn factorize_columns_with<S: Simd>(
    simd: S,
    values: &mut [f64],
    shape: Shape,
    columns: Range<usize>,
    least: &[f64],
) -> bool {
    let stride = shape.stride;
    for first in columns.clone().step_by(LINE) {
        let width = LINE.min(columns.end - first);
        let (done, block) = values.split_at_mut(first * stride);
        if first > columns.start {
            let earlier = Shape { columns: first - columns.start, ..shape };
            subtract_gram_with(simd, block, stride, 0, &done[columns.start * stride..], earlier, first..first + width);
        }
        let least = &least[first..first + width];
        let is_definite = match width {
            1 => factorize_line::<S, 1>(simd, block, shape, first, least),
            2 => factorize_line::<S, 2>(simd, block, shape, first, least),
            3 => factorize_line::<S, 3>(simd, block, shape, first, least),
            4 => factorize_line::<S, 4>(simd, block, shape, first, least),
            5 => factorize_line::<S, 5>(simd, block, shape, first, least),
            6 => factorize_line::<S, 6>(simd, block, shape, first, least),
            7 => factorize_line::<S, 7>(simd, block, shape, first, least),
            _ => factorize_line::<S, LINE>(simd, block, shape, first, least),
        };
        if !is_definite {
            return false;
        }
    }
    true
}

/// Factorizes the `W` columns at the start of `block`, whose diagonal begins in row `first`.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "these loops unroll into registers")]
fn factorize_line<S: Simd, const W: usize>(
    simd: S,
    block: &mut [f64],
    shape: Shape,
    first: usize,
    least: &[f64],
) -> bool {
    let stride = shape.stride;
    let mut corner = [[0.0; LINE]; W];
    for j in 0..W {
        corner[j].copy_from_slice(&block[j * stride + first..][..LINE]);
    }
    for j in 0..W {
        let pivot = corner[j][j];
        if pivot.partial_cmp(&least[j]) != Some(std::cmp::Ordering::Greater) {
            return false;
        }
        // The next pivot waits only for the division, not for the square root.
        let inverse = 1.0 / pivot;
        for k in j + 1..W {
            let ratio = corner[j][k] * inverse;
            for i in k..LINE {
                corner[k][i] -= ratio * corner[j][i];
            }
        }
        let inverse_root = inverse.sqrt();
        for i in j + 1..LINE {
            corner[j][i] *= inverse_root;
        }
        corner[j][j] = inverse_root;
    }
    for j in 0..W {
        block[j * stride + first..][..LINE].copy_from_slice(&corner[j]);
    }
    for row in (first + LINE..shape.padded_rows()).step_by(S::F64_LANES) {
        let mut solved = [simd.splat_f64s(0.0); W];
        for j in 0..W {
            let mut value = load::<S>(block, j * stride + row);
            for k in 0..j {
                value = simd.negate_mul_add_e_f64s(solved[k], simd.splat_f64s(corner[k][j]), value);
            }
            solved[j] = simd.mul_f64s(value, simd.splat_f64s(corner[j][j]));
            store::<S>(block, j * stride + row, solved[j]);
        }
    }
    true
}

/// Solves with the panel's triangle, and subtracts the rows below it from the rest of `x`, which is padded.
#[pulp::with_simd(solve_forward = pulp::Arch::new())]
#[inline(always)]
pub fn solve_forward_with<S: Simd>(simd: S, values: &[f64], shape: Shape, x: &mut [f64]) {
    let (stride, bottom) = (shape.stride, shape.padded_rows());
    for first in (0..shape.columns).step_by(LINE) {
        let width = LINE.min(shape.columns - first);
        let (line, below) = x[first..bottom].split_first_chunk_mut::<LINE>().expect("x is padded");
        let mut solved = *line;
        for j in 0..LINE {
            if j < width {
                let column = &values[(first + j) * stride + first..][..LINE];
                solved[j] *= column[j];
                for i in j + 1..LINE {
                    solved[i] -= column[i] * solved[j];
                }
            }
        }
        *line = solved;
        let block = &values[first * stride + first + LINE..];
        for row in (0..below.len()).step_by(S::F64_LANES) {
            let mut value = load::<S>(below, row);
            for (j, &factor) in solved[..width].iter().enumerate() {
                value = simd.negate_mul_add_e_f64s(load::<S>(block, j * stride + row), simd.splat_f64s(factor), value);
            }
            store::<S>(below, row, value);
        }
    }
}

/// The transpose of `solve_forward`.
#[pulp::with_simd(solve_backward = pulp::Arch::new())]
#[inline(always)]
pub fn solve_backward_with<S: Simd>(simd: S, values: &[f64], shape: Shape, x: &mut [f64]) {
    let (stride, bottom) = (shape.stride, shape.padded_rows());
    for first in (0..shape.columns).step_by(LINE).rev() {
        let width = LINE.min(shape.columns - first);
        let (line, below) = x[first..bottom].split_first_chunk_mut::<LINE>().expect("x is padded");
        let mut solved = *line;
        for j in (0..LINE).rev() {
            if j < width {
                let (column, rest) = values[(first + j) * stride..][first..bottom].split_at(LINE);
                if !below.is_empty() {
                    let mut sum = simd.splat_f64s(0.0);
                    for row in (0..below.len()).step_by(S::F64_LANES) {
                        sum = simd.mul_add_e_f64s(load::<S>(rest, row), load::<S>(below, row), sum);
                    }
                    solved[j] -= simd.reduce_sum_f64s(sum);
                }
                for i in (j + 1..LINE).rev() {
                    solved[j] -= column[i] * solved[i];
                }
                solved[j] *= column[j];
            }
        }
        *line = solved;
    }
}

/// Gives the factor of a square panel one more row, whose diagonal entry is the root of `pivot`.
pub fn append_row(values: &mut [f64], shape: &mut Shape, row: &[f64], pivot: f64) {
    let last = shape.columns;
    for (j, column) in values.chunks_exact_mut(shape.stride).take(last + 1).enumerate() {
        if j == last || last.is_multiple_of(LINE) {
            column[line_start(last)..][..LINE].fill(0.0);
        }
        column[last] = if j == last { pivot.sqrt().recip() } else { row[j] };
    }
    (shape.rows, shape.columns) = (last + 1, last + 1);
}

/// Turns the factor L of a square panel into that of L Lᵀ + w wᵀ, where `w` is padded, and zero before row `first`.
#[pulp::with_simd(add_rank_one = pulp::Arch::new())]
#[inline(always)]
pub fn add_rank_one_with<S: Simd>(simd: S, values: &mut [f64], shape: Shape, first: usize, w: &mut [f64]) {
    // Method C1 of Gill, Golub, Murray and Saunders (1974), in which no square root waits for another.
    let mut growth = 1.0;
    for j in first..shape.columns {
        let column = &mut values[j * shape.stride..][..shape.padded_rows()];
        let (inverse, solved) = (column[j], w[j] * column[j]);
        let next_growth = growth + solved * solved;
        let shrink = (growth / next_growth).sqrt();
        let (solved_wide, shrink_wide) = (simd.splat_f64s(solved), simd.splat_f64s(shrink));
        let blend = simd.splat_f64s(shrink * solved / growth);
        // Starting on a cache line also rewrites some elements on and above the diagonal, which are not used again.
        for row in (line_start(j + 1)..column.len()).step_by(S::F64_LANES) {
            let (old, old_w) = (load::<S>(column, row), load::<S>(w, row));
            store::<S>(w, row, simd.negate_mul_add_e_f64s(solved_wide, old, old_w));
            store::<S>(column, row, simd.mul_add_e_f64s(blend, old_w, simd.mul_f64s(shrink_wide, old)));
        }
        column[j] = inverse * shrink;
        growth = next_growth;
    }
}
