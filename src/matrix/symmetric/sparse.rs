//! A sparse symmetric matrix with both triangles stored by rows, and its products and sweeps.

use std::ops::Range;

use crate::base::processor::{prefetch, vectorized};
use crate::base::team::nothing;
use crate::base::{OutOfMemory, Team, memory};

const WHAT: &str = "a sparse matrix";

/// The kernels skip bounds checks, which cost them a third of their time. They rest on the invariant that `new`
/// checks: `cuts` rises from 0 to the number of entries, and every column is below n.
#[derive(Default)]
pub struct Sparse {
    /// Row i has its lower part from `cuts[2i]` to `cuts[2i + 1]`, and its upper part from there to `cuts[2i + 2]`.
    cuts: Vec<u32>,
    /// Rising within each row.
    columns: Vec<u32>,
    values: Vec<f64>,
    diagonal: Vec<f64>,
}

/// Some of the off-diagonal entries of one row.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub columns: &'a [u32],
    pub values: &'a [f64],
}

impl Row<'_> {
    #[inline(always)]
    pub fn entries(self) -> impl DoubleEndedIterator<Item = (usize, f64)> {
        self.columns.iter().zip(self.values).map(|(&column, &value)| (column as usize, value))
    }

    /// Calls `store(place(column), value)` on each entry. A few places are found before any is stored: many hosts let no
    /// load pass a store whose address is unknown, and each entry would then wait for the last.
    #[inline(always)]
    pub fn scatter<P>(self, place: impl Fn(usize) -> P, mut store: impl FnMut(P, f64)) {
        let (columns, last_columns) = self.columns.as_chunks::<4>();
        let (values, last_values) = self.values.as_chunks::<4>();
        for (&[a, b, c, d], &values) in columns.iter().zip(values) {
            let a = place(a as usize);
            let b = place(b as usize);
            let c = place(c as usize);
            let d = place(d as usize);
            store(a, values[0]);
            store(b, values[1]);
            store(c, values[2]);
            store(d, values[3]);
        }
        last_columns.iter().zip(last_values).for_each(|(&j, &value)| store(place(j as usize), value));
    }

    /// Asks for the first sixteen entries.
    #[inline(always)]
    pub fn prefetch(self) {
        [0, 15].into_iter().for_each(|place| prefetch(self.columns, place));
        [0, 8, 15].into_iter().for_each(|place| prefetch(self.values, place));
    }

    /// The product with a vector whose element j is `v[j - offset]`.
    ///
    /// # Safety
    /// Every column must be in `offset..offset + v.len()`.
    #[inline(always)]
    unsafe fn times(self, v: &[f64], offset: usize) -> f64 {
        let term = |p: usize| {
            // SAFETY: `p` is below the length of both slices, and the caller vouches for the column.
            unsafe { self.values.get_unchecked(p) * v.get_unchecked(*self.columns.get_unchecked(p) as usize - offset) }
        };
        let len = self.columns.len();
        let mut even = 0.0;
        let mut odd = 0.0;
        let mut p = 0;
        while p + 1 < len {
            even += term(p);
            odd += term(p + 1);
            p += 2;
        }
        if p < len { even + odd + term(p) } else { even + odd }
    }
}

/// Replaces counts by their running totals.
pub fn accumulate(counts: &mut [u32]) {
    let mut total = 0;
    for count in counts {
        total += *count;
        *count = total;
    }
}

impl Sparse {
    pub fn new(cuts: Vec<u32>, columns: Vec<u32>, values: Vec<f64>, diagonal: Vec<f64>) -> Self {
        let n = diagonal.len();
        assert!(cuts.len() == 2 * n + 1 && cuts[2 * n] as usize == columns.len() && columns.len() == values.len());
        assert!(vectorized(
            #[inline(always)]
            || {
                let falls = cuts.iter().zip(&cuts[1..]).fold(0, |falls, (a, b)| falls | u32::from(a > b));
                falls == 0 && (columns.is_empty() || (columns.iter().fold(0, |most, &j| j.max(most)) as usize) < n)
            }
        ));
        Self { cuts, columns, values, diagonal }
    }

    /// A matrix of zeros with the given pattern.
    pub fn with_pattern(cuts: Vec<u32>, columns: Vec<u32>) -> Result<Self, OutOfMemory> {
        let values = memory::zeroed(columns.len(), WHAT)?;
        let diagonal = memory::zeroed(cuts.len() / 2, WHAT)?;
        Ok(Self::new(cuts, columns, values, diagonal))
    }

    pub fn n(&self) -> usize {
        self.diagonal.len()
    }

    /// The off-diagonal entries, in both triangles.
    pub fn entry_count(&self) -> usize {
        self.columns.len()
    }

    pub fn product_work(&self) -> usize {
        self.entry_count() + 2 * self.n()
    }

    pub fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    /// The diagonal and the off-diagonal values.
    pub fn values_mut(&mut self) -> (&mut [f64], &mut [f64]) {
        (&mut self.diagonal, &mut self.values)
    }

    /// The cuts and the columns, with the diagonal and the off-diagonal values to fill.
    pub fn pattern_and_values(&mut self) -> (&[u32], &[u32], &mut [f64], &mut [f64]) {
        (&self.cuts, &self.columns, &mut self.diagonal, &mut self.values)
    }

    /// Asks for the place of row `i`.
    #[inline(always)]
    pub fn prefetch_place(&self, i: usize) {
        prefetch(&self.cuts, 2 * i);
    }

    /// The positions of row `i` among all off-diagonal entries.
    pub fn positions(&self, i: usize) -> Range<usize> {
        self.cuts[2 * i] as usize..self.cuts[2 * i + 2] as usize
    }

    #[inline(always)]
    fn segments(&self, first: usize, last: usize) -> Row<'_> {
        let end = self.cuts[last + 1] as usize;
        let start = self.cuts[first] as usize;
        // SAFETY: `cuts` rises, and ends at the length of both arrays.
        unsafe {
            Row { columns: self.columns.get_unchecked(start..end), values: self.values.get_unchecked(start..end) }
        }
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> Row<'_> {
        self.segments(2 * i, 2 * i + 1)
    }

    #[inline(always)]
    pub fn lower(&self, i: usize) -> Row<'_> {
        self.segments(2 * i, 2 * i)
    }

    #[inline(always)]
    pub fn upper(&self, i: usize) -> Row<'_> {
        self.segments(2 * i + 1, 2 * i + 1)
    }

    /// The product of some entries of this matrix with `v`.
    #[inline(always)]
    fn times(&self, entries: Row, v: &[f64]) -> f64 {
        assert!(v.len() == self.n());
        // SAFETY: every column is below n.
        unsafe { entries.times(v, 0) }
    }

    /// (H v)_i.
    #[inline(always)]
    pub fn row_product(&self, i: usize, v: &[f64]) -> f64 {
        self.times(self.row(i), v) + self.diagonal[i] * v[i]
    }

    /// out = H v in the rows that are `wanted`, and zero in the others. Returns vᵀ out.
    #[inline]
    pub fn multiply_rows(&self, team: &Team, v: &[f64], out: &mut [f64], wanted: impl Fn(usize) -> bool + Sync) -> f64 {
        let task = |rows: Range<usize>, [out]: [&mut [f64]; 1]| {
            let mut curvature = 0.0;
            for (i, out) in rows.zip(out) {
                *out = if wanted(i) { self.row_product(i, v) } else { 0.0 };
                curvature += *out * v[i];
            }
            curvature
        };
        team.split(self.product_work(), self.n(), [out], task, |a, b| a + b)
    }

    /// out = H v. Returns vᵀH v.
    pub fn multiply(&self, team: &Team, v: &[f64], out: &mut [f64]) -> f64 {
        self.multiply_rows(team, v, out, |_| true)
    }

    /// Sets `terms` to |H||x| + |g|.
    pub fn find_terms(&self, team: &Team, x: &[f64], g: &[f64], terms: &mut [f64]) {
        let task = |rows: Range<usize>, [terms]: [&mut [f64]; 1]| {
            for (i, term) in rows.zip(terms) {
                let own = g[i].abs() + (self.diagonal[i] * x[i]).abs();
                *term = self.row(i).entries().fold(own, |sum, (j, value)| sum + (value * x[j]).abs());
            }
        };
        team.split(self.product_work(), self.n(), [terms], task, nothing);
    }

    /// A Gauss-Seidel sweep from `old` to `new`: `new[i] = update(i, sum)`, where `sum` is row i's off-diagonal product
    /// with the latest values. Rows that are not `wanted` become zero. Each thread sees the others' old values.
    #[inline]
    pub fn sweep<const BACKWARD: bool>(
        &self,
        team: &Team,
        old: &[f64],
        new: &mut [f64],
        wanted: impl Fn(usize) -> bool + Sync,
        update: impl Fn(usize, f64) -> f64 + Sync,
    ) {
        let task = |rows: Range<usize>, [new]: [&mut [f64]; 1]| {
            for step in 0..rows.len() {
                let i = if BACKWARD { rows.end - 1 - step } else { rows.start + step };
                new[i - rows.start] = if wanted(i) {
                    let (done, to_do) =
                        if BACKWARD { (self.upper(i), self.lower(i)) } else { (self.lower(i), self.upper(i)) };
                    update(i, add_latest::<BACKWARD>(self.times(to_do, old), done, new, rows.start, |j| old[j]))
                } else {
                    0.0
                };
            }
        };
        team.split(self.product_work(), self.n(), [new], task, nothing);
    }

    /// S H S, for the diagonal matrix S of `factors`.
    pub fn scaled(&self, factors: &[f64]) -> Result<Self, OutOfMemory> {
        let copy = |items: &[u32]| memory::collect(items.iter().copied(), WHAT);
        let mut values = memory::with_capacity(self.entry_count(), WHAT)?;
        for (i, factor) in factors.iter().enumerate() {
            values.extend(self.row(i).entries().map(|(j, value)| factor * value * factors[j]));
        }
        let diagonal = memory::collect(self.diagonal.iter().zip(factors).map(|(d, factor)| factor * d * factor), WHAT)?;
        Ok(Self::new(copy(&self.cuts)?, copy(&self.columns)?, values, diagonal))
    }
}

/// Adds to `sum` the product of `entries` with `new`, which starts at `offset`, and with `outside` beyond it. The
/// entry next to the diagonal comes last, since it waits for the row before.
#[inline(always)]
fn add_latest<const BACKWARD: bool>(
    sum: f64,
    entries: Row,
    new: &[f64],
    offset: usize,
    outside: impl Fn(usize) -> f64,
) -> f64 {
    let add = |sum: f64, (j, value): (usize, f64)| match new.get(j.wrapping_sub(offset)) {
        Some(latest) => sum + value * latest,
        None => sum + value * outside(j),
    };
    if BACKWARD { entries.entries().rev().fold(sum, add) } else { entries.entries().fold(sum, add) }
}
