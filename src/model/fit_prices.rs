//! The work that a fit is likely to take by each of its direct methods.

use crate::base::OutOfMemory;
use crate::linear::capacitance;
use crate::linear::dense_cholesky::DenseFactor;
use crate::linear::gram::Gram;
use crate::linear::ordering::{self, FACTORIZATIONS, MAX_ORDERING_PRODUCTS};
use crate::matrix::rectangular::{Entries, Matrix, levels};

/// A solve takes about this many products with a sparse AᵀA, or this many factors of a dense one.
const SPARSE_PRODUCTS: f64 = 50.0;
const DENSE_FACTORS: f64 = 4.0;
/// The dual method takes about this many Newton iterations, each with this much work for each variable, and forms its
/// matrix about this many times.
const DUAL_ITERATIONS: f64 = 20.0;
const DUAL_PASSES: usize = 20;
const DUAL_FORMINGS: f64 = 4.0;
/// Long rows are looked for if AᵀA, with a solve, costs this many products with A. They must cut that to this fraction.
const LONG_ROW_PRODUCTS: f64 = 1000.0;
const LONG_ROW_SAVING: f64 = 0.25;
/// AᵀA is much denser than A if it may have this many times the entries.
const DENSER: f64 = 2.5;
/// A solve by CG beside the long rows takes about this many products with A.
const CG_PRODUCTS: f64 = 2000.0;

/// A few rows of a sparse A that would fill AᵀA.
#[derive(Clone, Copy)]
pub struct LongRows {
    /// The length of the longest other row.
    pub longest_other: usize,
    /// The work of a solve in which they stay out of the factor.
    pub price: f64,
    /// The work of one factorization of the other rows, which CG may take for one Newton step.
    pub cg_budget: f64,
}

/// A price is infinite if its method does not apply, or has no room.
#[derive(Clone, Copy)]
pub struct Prices {
    /// Of the normal equations, with this fit's part of forming AᵀA, or of reading A off.
    pub gram: f64,
    /// Of the dual Newton method.
    pub dual: f64,
    pub long_rows: Option<LongRows>,
}

impl Prices {
    pub const NONE: Self = Self { gram: f64::INFINITY, dual: f64::INFINITY, long_rows: None };

    /// For a fit that pays this share of forming AᵀA. A sparse AᵀA is taken to have little fill, but for its longest row's.
    pub fn of(a: &Matrix, share_of_forming: f64) -> Self {
        let (forming, entries) = Gram::price(a, usize::MAX);
        let dense_price = |size: usize| DENSE_FACTORS * DenseFactor::work(size) as f64;
        let dual = dual_price(a);
        let Entries::Sparse { transpose, .. } = a.entries else {
            return Self { gram: share_of_forming * forming + dense_price(a.n), dual, long_rows: None };
        };
        let longest = (transpose.lengths.iter().copied().max().unwrap_or(0) as usize).min(a.n);
        let gram = share_of_forming * forming + (SPARSE_PRODUCTS * entries).max(dense_price(longest));
        Self { gram, dual, long_rows: LongRows::cheapest(a, gram, dual) }
    }

    /// Whether AᵀA has so many more entries than A that it is worth forming only for its factor.
    pub fn depend_on_fill(a: &Matrix) -> bool {
        a.is_sparse() && Gram::price(a, usize::MAX).1 > DENSER * a.entry_count() as f64
    }

    /// Adds the work of the fill in a factor, if the graph of AᵀA has no small separators. A must have its rows.
    pub fn add_fill(&mut self, a: &Matrix) -> Result<(), OutOfMemory> {
        let Entries::Sparse { rows: Some(rows), columns, .. } = a.entries else { return Ok(()) };
        let product = a.product_work() as f64;
        let longest = self.long_rows.map_or(usize::MAX, |long_rows| long_rows.longest_other);
        let entries = Gram::price(a, longest).1;
        let width = levels::mean_width(rows, columns, longest)?;
        if ordering::is_local(a.n, a.entry_count() as f64, width) {
            return Ok(());
        }
        let factors = ordering::estimated_price(a.n, entries, width) * DENSE_FACTORS / FACTORIZATIONS;
        let factors = factors.min(MAX_ORDERING_PRODUCTS * product);
        match &mut self.long_rows {
            Some(long_rows) => {
                long_rows.price += factors.min(CG_PRODUCTS * product);
                long_rows.cg_budget = factors / DENSE_FACTORS;
            }
            None if factors > self.gram => {
                self.gram = factors;
                self.long_rows = LongRows::cheapest(a, self.gram, self.dual);
                if self.long_rows.is_some() {
                    return self.add_fill(a);
                }
            }
            None => {}
        }
        Ok(())
    }
}

impl LongRows {
    /// The best choice of them, if that saves much of the price of the normal equations.
    fn cheapest(a: &Matrix, gram_price: f64, dual_price: f64) -> Option<Self> {
        let Entries::Sparse { transpose, .. } = a.entries else { return None };
        let lengths = &transpose.lengths;
        let longest = (lengths.iter().copied().max().unwrap_or(0) as usize).min(a.n);
        let cuts = std::iter::successors(Some(longest / 4), |&len| Some(len / 4)).take_while(|&len| len > 0);
        let own = cuts
            .filter(|_| gram_price > LONG_ROW_PRODUCTS * a.product_work() as f64)
            .map(|longest_other| Self::beyond(longest_other, a, lengths))
            .min_by(|a, b| a.price.total_cmp(&b.price))
            .filter(|own| own.price < LONG_ROW_SAVING * gram_price)?;
        // Beside a diagonal, the dual method has the same formula, and changes many more bounds for each use of it.
        let suits_dual =
            dual_price.is_finite() && lengths.iter().all(|&len| len <= 1 || len as usize > own.longest_other);
        Some(if suits_dual { Self { price: own.price.max(2.0 * dual_price), ..own } } else { own })
    }

    fn beyond(longest_other: usize, a: &Matrix, lengths: &[u32]) -> Self {
        let count = lengths.iter().filter(|&&len| len as usize > longest_other).count() as f64;
        let (forming, entries) = Gram::price(a, longest_other);
        let n = a.n as f64;
        // Each face takes a solve for each long row, and the products of those solutions with the long rows.
        let woodbury = count * (2.0 * entries + 10.0 * n) + count * count * n / 6.0;
        let price = SPARSE_PRODUCTS * (forming + a.product_work() as f64) + FACTORIZATIONS * woodbury;
        Self { longest_other, price, cg_budget: ordering::estimated_price(a.n, entries, 0.0) / FACTORIZATIONS }
    }
}

fn dual_price(a: &Matrix) -> f64 {
    let capacitance = capacitance::Price::of(a);
    if !(1..a.n).contains(&capacitance.rank) {
        return f64::INFINITY;
    }
    let iteration = (3 * a.product_work() + DUAL_PASSES * a.n) as f64 + capacitance.factorizing();
    DUAL_ITERATIONS * iteration + DUAL_FORMINGS * capacitance.forming
}
