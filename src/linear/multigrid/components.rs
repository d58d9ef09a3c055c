//! Tells whether H suits multigrid: as a scalar operator, or with several unknowns at each node, as in elasticity.

use super::transfer::WHAT;
use crate::base::{OutOfMemory, memory};
use crate::matrix::symmetric::{Sparse, sample_rows};

/// The most unknowns at a node.
const MAX_COMPONENTS: usize = 3;
/// Rows beside a node that has been left out do not sum to zero, so some of the sample may fail.
const SAMPLED_ROWS: usize = 24;
const MAX_MISFITS: usize = 10;
/// A row's entries cancel if their sum is under this fraction of the diagonal.
const CANCELLED: f64 = 0.02;
/// It couples components if the magnitudes of its entries in the others add up to this fraction.
const COUPLED: f64 = 0.2;

/// Whether H looks like a scalar second-order operator, whose off-diagonal entries are mostly negative. Elasticity
/// and plates have a quarter or more of their weight in positive entries, and quadratic tetrahedra a little less.
pub fn is_scalar(h: &Sparse, scale: &[f64]) -> bool {
    let mut positive = 0.0;
    let mut all = 0.0;
    for i in sample_rows(h.n()) {
        for (j, value) in h.row(i).entries() {
            let scaled = value / (scale[i].sqrt() * scale[j].sqrt());
            positive += scaled.max(0.0);
            all += scaled.abs();
        }
    }
    positive < 0.24 * all
}

/// How the unknowns of the nodes are numbered.
#[derive(Clone, Copy)]
pub enum Components {
    /// Node by node, with so many unknowns at each.
    Interleaved(usize),
    /// Unknown by unknown.
    Blocked(usize),
    /// In any way that keeps a node's unknowns in their order. Its rows are known by having one pattern.
    ByPattern,
}

impl Components {
    /// None if a node seems to have only one unknown. `order` has the caller's number of each variable.
    pub fn of(h: &Sparse, order: Option<&[u32]>) -> Option<Self> {
        let counts = (2..=MAX_COMPONENTS).rev().filter(|&count| h.n().is_multiple_of(count));
        let mut candidates =
            counts.flat_map(|count| [Self::Interleaved(count), Self::Blocked(count)]).chain([Self::ByPattern]);
        candidates.find(|own| are_translations_null(h, |i| own.of_row(h, order, i)))
    }

    /// Which unknown of its node each variable is.
    pub fn list(self, h: &Sparse, order: Option<&[u32]>) -> Result<Vec<u8>, OutOfMemory> {
        memory::collect((0..h.n()).map(|i| self.of_row(h, order, i) as u8), WHAT)
    }

    fn of_row(self, h: &Sparse, order: Option<&[u32]>, i: usize) -> usize {
        let given = |i: usize| order.map_or(i, |order| order[i] as usize);
        match self {
            Self::Interleaved(count) => given(i) % count,
            Self::Blocked(count) => given(i) / (h.n() / count),
            Self::ByPattern => {
                let earlier_twins =
                    h.row(i).entries().filter(|&(j, _)| given(j) < given(i) && have_one_pattern(h, i, j));
                earlier_twins.take(MAX_COMPONENTS - 1).count()
            }
        }
    }
}

/// It is judged by the rows' lengths, and by their first columns and the sums of all, with the diagonal.
fn have_one_pattern(h: &Sparse, i: usize, j: usize) -> bool {
    let first = |i: usize| h.lower(i).columns.first().map_or(i, |&first| first as usize);
    let sum = |i: usize| h.row(i).entries().map(|(j, _)| j).fold(i, usize::wrapping_add);
    h.positions(i).len() == h.positions(j).len() && first(i) == first(j) && sum(i) == sum(j)
}

/// Whether most rows couple several components, and sum to zero over each.
fn are_translations_null(h: &Sparse, component: impl Fn(usize) -> usize) -> bool {
    let fits = |&i: &usize| {
        let diagonal = h.diagonal()[i];
        let own = component(i);
        let mut sums = [0.0; MAX_COMPONENTS];
        let mut coupling = 0.0;
        sums[own] = diagonal;
        for (j, value) in h.row(i).entries() {
            let theirs = component(j);
            sums[theirs] += value;
            coupling += if theirs == own { 0.0 } else { value.abs() };
        }
        coupling > COUPLED * diagonal && sums.iter().all(|sum| sum.abs() < CANCELLED * diagonal)
    };
    sample_rows(h.n()).take(SAMPLED_ROWS).filter(|i| !fits(i)).nth(MAX_MISFITS).is_none() && h.n() >= SAMPLED_ROWS
}
