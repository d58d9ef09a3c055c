//! Smoothed aggregation (Vaněk, Mandel and Brezina, 1996): each coarse variable moves a point and its strong neighbours, and one
//! Jacobi step smooths that move. With several unknowns at a node, each is aggregated only with those of its own kind.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::floats::{Floats, LANES};
use super::transfer::{Entry, Transfer, WHAT};
use crate::base::pass::Lanes;
use crate::base::processor::vectorized;
use crate::base::team::{MAX_THREADS, part_start};
use crate::base::{Context, Flow, NONE, OutOfMemory, memory};
use crate::matrix::symmetric::{Sparse, sample_rows};

/// A level that keeps more than this fraction of its points is the last.
const MAX_COARSE_FRACTION: f64 = 0.8;
/// A row whose negative entries sum to less than this fraction of its diagonal is solved by smoothing alone.
const DOMINANT: f64 = 0.2;
/// An entry is strong if it is at least this fraction of its row's most negative one.
const STRENGTH: f64 = 0.08;
/// The Jacobi step's ω. It took the least work on triangles and tetrahedra, and in elasticity.
const OMEGA: f64 = 0.8;
/// Smaller weights are dropped, which keeps the coarse matrices sparse. It is under 1 − ω, so a point keeps its own aggregate.
const LEAST_WEIGHT: f64 = 0.19;
/// Stands for the aggregate of a point that takes no part.
const DEAD: u32 = NONE - 1;

/// The way to the next coarser level.
pub struct Coarsening {
    /// The point at the centre of each aggregate.
    pub roots: Vec<u32>,
    pub interpolation: Transfer,
}

/// `components` tells which unknown of its node each variable is. It is empty if there is only one.
pub fn coarsen(
    context: &Context,
    matrix: &Sparse,
    is_live: &[bool],
    components: &[u8],
    is_finest: bool,
) -> Flow<Coarsening> {
    if is_finest
        && components.is_empty()
        && let Some(smooth) = smooth_vector_if_scaled(context, matrix, is_live)?
    {
        let mut coarsening = coarsen(context, &matrix.scaled(&smooth)?, is_live, components, false)?;
        coarsening.interpolation.scale_rows(&smooth);
        return Ok(coarsening);
    }
    let aggregates = Aggregates::new(matrix, is_live, components)?;
    let n = matrix.n();
    let work = 4 * matrix.product_work();
    let parts = context.team.parts(work);
    let mut pieces: [_; MAX_THREADS] = std::array::from_fn(|part| (part, Ok((Vec::new(), Vec::new()))));
    context.team.each(work, &mut pieces[..parts], |(part, rows)| {
        let own = part_start(n, parts, *part)..part_start(n, parts, *part + 1);
        *rows = vectorized(
            #[inline(always)]
            || aggregates.interpolate(own),
        );
    });
    let mut starts = memory::with_capacity(n + 1, WHAT)?;
    let mut entries = Vec::new();
    starts.push(0);
    for (_, rows) in pieces.into_iter().take(parts) {
        let (ends, more) = rows?;
        starts.extend(ends.iter().map(|end| end + entries.len() as u32));
        memory::append(&mut entries, more, WHAT)?;
    }
    context.spend(2 * work)?;
    Ok(Coarsening { interpolation: Transfer::new(starts, entries, aggregates.roots.len()), roots: aggregates.roots })
}

/// Aggregation assumes that constants are smooth. If the caller has scaled the variables they are not, and
/// this returns a vector that is.
fn smooth_vector_if_scaled(context: &Context, h: &Sparse, is_live: &[bool]) -> Result<Option<Vec<f64>>, OutOfMemory> {
    let inverse = |i: usize| if is_live[i] { h.diagonal()[i].recip() } else { 0.0 };
    let roughness = |v: &dyn Fn(usize) -> f64| -> f64 {
        let of_row =
            |i: usize| 1.0 + h.row(i).entries().map(|(j, value)| value * v(j)).sum::<f64>() * inverse(i) / v(i);
        sample_rows(h.n()).filter(|&i| is_live[i]).map(|i| of_row(i).abs().min(1.0)).sum()
    };
    if roughness(&|_| 1.0) <= 1.5 * roughness(&|i| inverse(i).sqrt()) {
        return Ok(None);
    }
    let largest = (0..h.n()).map(inverse).fold(0.0, f64::max);
    let mut smooth = memory::collect((0..h.n()).map(|i| (inverse(i) / largest).sqrt()), WHAT)?;
    let mut other = memory::zeroed(h.n(), WHAT)?;
    // Sweeps on H v = 0 take out what the diagonal says of the coefficients, as opposed to the scaling.
    for _ in 0..3 {
        let is_live = |i: usize| is_live[i];
        h.sweep::<false>(&context.team, &smooth, &mut other, is_live, |i, sum| {
            (-sum * inverse(i)).max(0.5 * smooth[i])
        });
        h.sweep::<true>(&context.team, &other, &mut smooth, is_live, |i, sum| (-sum * inverse(i)).max(0.5 * other[i]));
    }
    Ok(Some(smooth))
}

struct Aggregates<'a> {
    matrix: &'a Sparse,
    /// Each point's component, or `u8::MAX` if it cannot move.
    kinds: Vec<u8>,
    /// Entries at or below this are strong.
    thresholds: Vec<f64>,
    /// Each point's aggregate, or `DEAD`.
    numbers: Vec<u32>,
    roots: Vec<u32>,
}

impl<'a> Aggregates<'a> {
    fn new(matrix: &'a Sparse, is_live: &[bool], components: &[u8]) -> Result<Self, OutOfMemory> {
        let n = matrix.n();
        let kind = |i: usize| if is_live[i] { components.get(i).copied().unwrap_or(0) } else { u8::MAX };
        let kinds = memory::collect((0..n).map(kind), WHAT)?;
        let mut thresholds = memory::with_capacity(n, WHAT)?;
        let mut numbers = memory::with_capacity(n, WHAT)?;
        for (i, &kind) in kinds.iter().enumerate() {
            let mut least = 0.0;
            let mut total = 0.0;
            for (j, value) in matrix.row(i).entries() {
                let value = keep_if(kinds[j] == kind, value.at_most(0.0));
                least = value.at_most(least);
                total += value;
            }
            let needs_interpolation = is_live[i] && -total > DOMINANT * matrix.diagonal()[i];
            thresholds.push(if needs_interpolation { STRENGTH * least } else { f64::NEG_INFINITY });
            numbers.push(if needs_interpolation { NONE } else { DEAD });
        }
        let mut aggregates = Self { matrix, kinds, thresholds, numbers, roots: Vec::new() };
        aggregates.choose_roots()?;
        aggregates.join_leftovers()?;
        if aggregates.roots.len() as f64 > MAX_COARSE_FRACTION * n as f64 {
            aggregates.roots.clear();
            aggregates.numbers.fill(DEAD);
        }
        Ok(aggregates)
    }

    /// A point whose neighbours have no aggregate starts one with them. Only entries that are strong in both rows count, so
    /// that none joins two stiff parts across a soft one.
    fn choose_roots(&mut self) -> Result<(), OutOfMemory> {
        let Self { matrix, kinds, thresholds, numbers, roots } = self;
        for i in 0..matrix.n() {
            if numbers[i] != NONE {
                continue;
            }
            let is_strong =
                |&(j, value): &(usize, f64)| (value <= thresholds[i].at_most(thresholds[j])) & (kinds[j] == kinds[i]);
            let neighbours = || matrix.row(i).entries().filter(is_strong).map(|(j, _)| j);
            if neighbours().all(|j| numbers[j] == NONE) && neighbours().next().is_some() {
                neighbours().chain([i]).for_each(|j| numbers[j] = roots.len() as u32);
                memory::push(roots, i as u32, WHAT)?;
            }
        }
        Ok(())
    }

    /// Each other point joins the aggregate of its strongest neighbour that has one, or else starts its own.
    fn join_leftovers(&mut self) -> Result<(), OutOfMemory> {
        let Self { matrix, kinds, thresholds, numbers, roots } = self;
        // Those that have joined take no others along, or an aggregate could grow into a long chain.
        let first = memory::collect(numbers.iter().copied(), WHAT)?;
        let first_count = roots.len() as u32;
        for i in (0..matrix.n()).filter(|&i| first[i] == NONE) {
            let mut strongest = thresholds[i];
            let mut number = NONE;
            for (j, value) in matrix.row(i).entries() {
                let is_open = (first[j] < DEAD) | (first_count..DEAD).contains(&numbers[j]);
                let is_better = (value <= strongest) & is_open & (kinds[j] == kinds[i]);
                number = select_unpredictable(is_better, numbers[j], number);
                strongest = select_unpredictable(is_better, value, strongest);
            }
            numbers[i] = if number == NONE { roots.len() as u32 } else { number };
            if number == NONE {
                memory::push(roots, i as u32, WHAT)?;
            }
        }
        Ok(())
    }

    /// Some rows of the interpolation: where each ends, and their entries.
    #[inline(always)]
    fn interpolate(&self, rows: Range<usize>) -> Result<(Vec<u32>, Vec<Entry>), OutOfMemory> {
        let mut ends = memory::with_capacity(rows.len(), WHAT)?;
        let mut entries = memory::with_capacity(3 * rows.len() + LANES, WHAT)?;
        for i in rows {
            memory::reserve(&mut entries, LANES, WHAT)?;
            if self.numbers[i] != DEAD {
                let (columns, weights) = self.smoothed_row(i);
                let mut kept = (0..LANES).fold(0_u32, |bits, lane| bits | u32::from(weights.0[lane] > 0.0) << lane);
                while kept != 0 {
                    let lane = kept.trailing_zeros() as usize % LANES;
                    entries.push(Entry { column: columns[lane], weight: weights.0[lane] });
                    kept &= kept - 1;
                }
            }
            ends.push(entries.len() as u32);
        }
        Ok((ends, entries))
    }

    /// Row i of (I − ω D⁻¹A) P₀, with an aggregate in each lane and its own first. Weak entries count as part of the diagonal.
    /// Small weights are dropped, and the others keep the row's sum.
    #[inline(always)]
    fn smoothed_row(&self, i: usize) -> ([u32; LANES], Floats) {
        let per_diagonal = self.matrix.diagonal()[i].recip();
        let mut lumped = 0.0;
        let mut columns: [u32; LANES] = std::array::from_fn(|lane| if lane == 0 { self.numbers[i] } else { NONE });
        let mut sums = Floats::ZERO;
        let mut len = 1;
        for (j, value) in self.matrix.row(i).entries().filter(|&(j, _)| self.kinds[j] == self.kinds[i]) {
            let column = self.numbers[j];
            if value > self.thresholds[i] {
                lumped += value;
            } else if column != DEAD {
                let is_new = (0..LANES).fold(true, |all, lane| all & (columns[lane] != column));
                columns = std::array::from_fn(|lane| {
                    select_unpredictable(is_new & (lane as u32 == len), column, columns[lane])
                });
                len += u32::from(is_new);
                let weight = (-value * per_diagonal) as f32;
                sums += Floats::each(|lane| select_unpredictable(columns[lane] == column, weight, 0.0));
            }
        }
        let total = sums.sum();
        let factor = OMEGA / (1.0 + lumped * per_diagonal).at_least(total).at_least(0.1);
        let own = Floats::each(|lane| if lane == 0 { 1.0 - OMEGA as f32 } else { 0.0 });
        let weights = own + sums * sums.constant(factor);
        let kept = weights.constant(LEAST_WEIGHT).if_less(weights, weights, Floats::ZERO);
        (columns, kept * kept.constant((1.0 - OMEGA + factor * total) / kept.sum()))
    }
}

/// `value` or 0, with no branch to mispredict.
#[inline(always)]
fn keep_if(condition: bool, value: f64) -> f64 {
    f64::from_bits(value.to_bits() & u64::from(condition).wrapping_neg())
}
