//! The face solvers and what leads to them, as methods that propose no point but have a price.

use super::method::{Method, Outcome};
use crate::base::{Flow, Phase, Scratch};
use crate::linear::dense::DenseFactor;
use crate::linear::{incomplete, ordering};
use crate::operator::dense::DenseFaces;
use crate::operator::{Faces, Operator};
use crate::state::State;

/// A whole multigrid solve costs about this many products, and ten times as many on a graph with no geometry, whose
/// coarse levels fill in. One with an incomplete factor costs the second number.
const MULTIGRID_PRODUCTS: f64 = 200.0;
const INCOMPLETE_PRODUCTS: f64 = 500.0;
/// A direct solve takes about this many factorizations of a sparse matrix. A dense factor is updated, and counts once.
const SPARSE_FACTORIZATIONS: f64 = 10.0;
/// No ordering is put off beyond this many products: graphs with wide levels may still be trees.
const MOST_ORDERING_PRODUCTS: f64 = 30_000.0;

impl Method for Faces {
    fn price(&self, State { h, point, .. }: &State) -> Option<f64> {
        let product = h.product_work() as f64;
        match (h, self) {
            _ if !h.choice().allows(*self) => None,
            (Operator::Dense(..) | Operator::Sparse(_), Self::Diagonal) => Some(0.0),
            (Operator::Dense(_, DenseFaces { low_rank: Some(parts), .. }), Self::Factor) => {
                Some(parts.work() as f64 + product)
            }
            (Operator::Dense(..), Self::Factor) => Some(DenseFactor::work(point.n()) as f64),
            (Operator::Sparse(sparse), Self::Factor) if sparse.is_band() => Some(SPARSE_FACTORIZATIONS * product),
            (Operator::Sparse(sparse), Self::Factor) => {
                Some(sparse.ordering.as_ref().map_or(f64::INFINITY, |ordering| SPARSE_FACTORIZATIONS * ordering.work))
            }
            (Operator::Sparse(sparse), Self::Multigrid) => {
                let is_local = sparse.is_local(sparse.narrowest.unwrap_or(sparse.profile()));
                Some(MULTIGRID_PRODUCTS * product * if is_local { 1.0 } else { 10.0 })
            }
            (Operator::Sparse(sparse), Self::Incomplete) => {
                Some((INCOMPLETE_PRODUCTS * product).max(5.0 * incomplete::factor_work(&sparse.h) as f64))
            }
            _ => None,
        }
    }

    async fn run(&self, State { h, point, run }: &mut State<'_>, _: &mut Scratch<'_>) -> Flow<Outcome> {
        match h {
            Operator::Dense(_, dense) => dense.choice.faces = *self,
            Operator::Sparse(sparse) => run.context.timed(Phase::Analyse, || {
                sparse.choice.faces = *self;
                if *self != Self::Diagonal {
                    sparse.survey(point, &run.options, &run.context)?;
                }
                sparse.build(point.view(), &run.options, &run.context)
            })?,
            Operator::Remote(_) => {}
        }
        Ok(Outcome::Prepared)
    }
}

/// Looks for a numbering in which neighbours are close, which may show a shuffled mesh or band for what it is.
pub struct Survey;

impl Method for Survey {
    fn price(&self, State { h, .. }: &State) -> Option<f64> {
        matches!(h, Operator::Sparse(sparse) if sparse.narrowest.is_none())
            .then(|| MULTIGRID_PRODUCTS * h.product_work() as f64)
    }

    async fn run(&self, State { h, point, run }: &mut State<'_>, _: &mut Scratch<'_>) -> Flow<Outcome> {
        if let Operator::Sparse(sparse) = h {
            run.context.timed(Phase::Analyse, || sparse.survey(point, &run.options, &run.context))?;
        }
        Ok(Outcome::Prepared)
    }
}

/// Orders a sparse factor, which gives its exact price.
pub struct Ordering;

impl Method for Ordering {
    fn price(&self, State { h, .. }: &State) -> Option<f64> {
        let Operator::Sparse(sparse) = h else { return None };
        // A factor has a dense block at least as large as a separator, for which a level of the graph stands.
        let (n, separator) = (sparse.h.n(), sparse.narrowest?.envelope as f64 / sparse.h.n() as f64);
        let guess = ordering::analysis_work(&sparse.h)
            + SPARSE_FACTORIZATIONS * ordering::factor_work(n, 0.0, separator.powi(3));
        let applies = sparse.ordering.is_none() && sparse.choice.allows(Faces::Factor);
        applies.then(|| guess.min(MOST_ORDERING_PRODUCTS * h.product_work() as f64))
    }

    async fn run(&self, State { h, run, .. }: &mut State<'_>, _: &mut Scratch<'_>) -> Flow<Outcome> {
        if let Operator::Sparse(sparse) = h {
            let fits = run.context.timed(Phase::Analyse, || sparse.order_factor())?;
            sparse.choice.set_allowed(Faces::Factor, fits);
        }
        Ok(Outcome::Prepared)
    }
}
