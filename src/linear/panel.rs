//! Cholesky's method on a dense column-major panel: a whole dense face, or one supernode of a sparse one.
//!
//! faer's kernels would do, but its matrix product takes a thread-local buffer of twice the L3 cache, and aborts if
//! it cannot have it. These can do without any.
//!
//! Columns are padded with zeros to whole cache lines, so no kernel needs a masked tail. The diagonal of a factor
//! holds reciprocals. What lies above the diagonal has no meaning.

mod many;
mod product;
mod shape;
mod solve;
mod target;
mod update;

use std::ops::Range;

use pulp::Simd;

use crate::base::memory::{Aligned, LINE};
use crate::base::pass::{load, store};
use crate::base::team::nothing;
use crate::base::{Context, Flow};
pub use many::{InverseColumns, Substitution};
use product::{GROUP, pack, subtract_gram_with, subtract_packed};
pub use product::{Scatter, scatter_gram, subtract_gram};
pub use shape::{FLOPS_PER_WORK, Shape, line_start};
pub use solve::{solve_backward, solve_forward};
pub use update::{HOLES_AT_ONCE, add_rank_one, append_row, strike_out};

/// Up to this many rows a panel fits the L2 cache, and is factorized in one left-looking piece.
const CACHED_ROWS: usize = 320;
/// The columns that are factorized together, where they are too long for the cache.
const NARROW: usize = 48;
/// From this many columns on, a block is packed, so that a product reads it in order.
const PACKED_COLUMNS: usize = 600;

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
        let left = shape.columns - end;
        let below = shape.rows - end;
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
    let twice_area = (columns * (2 * rows - columns)) as f64;
    let rows = rows as f64;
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
