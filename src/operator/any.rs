//! What the loop and the methods may ask of H, whatever its form. Only the caller's answers are ever waited for.

use super::caller::Caller;
use super::dense::DenseFaces;
use super::faces::{Choice, Faces};
use super::sparse::SparseFaces;
use crate::base::pass::dot;
use crate::base::{Context, Flow, Phase};
use crate::hessian::Packed;
use crate::hessian::energy::compensated;
use crate::linear::Face;

pub enum Operator<'a> {
    Dense(Packed<'a>, &'a mut DenseFaces),
    Sparse(&'a mut SparseFaces),
    Remote(&'a mut Caller),
}

impl Operator<'_> {
    pub fn product_work(&self) -> usize {
        match self {
            Self::Dense(h, _) => h.product_work(),
            Self::Sparse(faces) => faces.h.product_work(),
            Self::Remote(caller) => caller.product_work(),
        }
    }

    /// A dense product counts its own work, which depends on the vector.
    fn fixed_work(&self) -> usize {
        if let Self::Dense(..) = self { 0 } else { self.product_work() }
    }

    /// out = H v, by a product that results may rest on.
    #[inline(always)]
    pub async fn multiply(&mut self, context: &Context, v: &[f64], out: &mut [f64]) -> Flow {
        context.count(self.fixed_work());
        match self {
            Self::Dense(h, faces) => faces.multiply(context, *h, v, out),
            Self::Sparse(faces) => _ = faces.h.multiply(&context.team, v, out),
            Self::Remote(caller) => return caller.product(context, v, out).await,
        }
        Ok(())
    }

    /// out = H v, for a v that may be mostly zeros, at least where `wanted` is not zero. Returns vᵀH v.
    pub async fn multiply_direction(
        &mut self,
        context: &Context,
        wanted: Option<&[f64]>,
        v: &[f64],
        out: &mut [f64],
    ) -> Flow<f64> {
        context.count(self.fixed_work());
        match (self, wanted) {
            (Self::Dense(h, faces), _) => faces.multiply(context, *h, v, out),
            (Self::Sparse(faces), None) => return Ok(faces.h.multiply(&context.team, v, out)),
            (Self::Sparse(faces), Some(wanted)) => {
                return Ok(faces.h.multiply_rows(&context.team, v, out, |i| wanted[i] != 0.0));
            }
            (Self::Remote(caller), _) => caller.sparse_product(context, v, out).await?,
        }
        Ok(dot(&context.team, [], [v, out], [])[0])
    }

    /// (H a)_i, (H b)_i and h_ii. They only guide a search.
    pub async fn row_products(&mut self, context: &Context, i: usize, a: &[f64], b: &[f64]) -> Flow<[f64; 3]> {
        match self {
            Self::Dense(h, _) => {
                let [with_a, with_b] = h.row_products(&context.team, i, a, b);
                context.count(h.n);
                Ok([with_a, with_b, h.entry(i, i)])
            }
            Self::Sparse(faces) => Ok([faces.h.row_product(i, a), faces.h.row_product(i, b), faces.h.diagonal()[i]]),
            Self::Remote(caller) => caller.row_products(context, i, a, b).await,
        }
    }

    /// xᵀH x to the last figure, if H is stored.
    pub fn exact_energy(&self, x: &[f64]) -> Option<f64> {
        match self {
            Self::Dense(h, _) => Some(compensated(x, |i| (h.row(i)[i], h.row(i)[..i].iter().copied().enumerate()))),
            Self::Sparse(faces) => Some(compensated(x, |i| (faces.h.diagonal()[i], faces.h.lower(i).entries()))),
            Self::Remote(_) => None,
        }
    }

    /// The most rows that a search should ask for one at a time.
    pub fn row_budget(&self) -> usize {
        if let Self::Remote(caller) = self { caller.row_budget() } else { usize::MAX }
    }

    /// Lets a caller that multiplies see the progress.
    #[inline(always)]
    pub async fn show(&mut self, x: &[f64], objective: f64) {
        if let Self::Remote(caller) = self {
            caller.show(x, objective).await;
        }
    }

    /// Whether h_ii is known not to be positive.
    pub fn is_linear(&self, i: usize) -> bool {
        match self {
            Self::Dense(h, _) => h.entry(i, i) <= f64::MIN_POSITIVE,
            Self::Sparse(faces) => faces.h.diagonal()[i] <= f64::MIN_POSITIVE,
            Self::Remote(_) => false,
        }
    }

    /// The share of the diagonal that has been added to the factor.
    pub fn ridge(&self) -> f64 {
        match self {
            _ if self.faces() != Faces::Factor => 0.0,
            Self::Dense(_, faces) => faces.factor.ridge(),
            Self::Sparse(faces) => faces.ridge(),
            Self::Remote(_) => 0.0,
        }
    }

    pub fn choice(&self) -> Choice {
        match self {
            Self::Dense(_, faces) => faces.choice,
            Self::Sparse(faces) => faces.choice,
            Self::Remote(_) => Choice::default(),
        }
    }

    pub fn faces(&self) -> Faces {
        self.choice().faces
    }

    /// Goes back to CG with the diagonal, for good.
    pub fn give_up_faces(&mut self) {
        match self {
            Self::Dense(_, faces) => faces.choice.give_up(),
            Self::Sparse(faces) => faces.give_up(),
            Self::Remote(_) => {}
        }
    }

    /// The name in the log of an iteration of the loop.
    pub fn name(&self) -> &'static str {
        match (self, self.faces()) {
            (Self::Remote(caller), _) if caller.preconditions => "Cauchy + caller's preconditioned CG",
            (_, Faces::Diagonal) => "Cauchy + CG",
            (_, Faces::Incomplete) => "Cauchy + incomplete Cholesky CG",
            (_, Faces::Multigrid) => "Cauchy + multigrid CG",
            (Self::Sparse(faces), _) if faces.is_band() => "Cauchy + band Cholesky",
            (Self::Sparse(_), _) => "Cauchy + sparse Cholesky",
            (Self::Dense(_, faces), _) if faces.low_rank.is_some() => "Cauchy + low-rank factor",
            _ => "Cauchy + dense Cholesky",
        }
    }

    /// Gets ready for a face. False if its matrix is not positive semi-definite.
    #[inline]
    pub fn prepare(&mut self, context: &Context, face: Face) -> Flow<bool> {
        match (self.faces(), self) {
            (Faces::Diagonal, _) | (_, Self::Remote(_)) => Ok(true),
            (_, Self::Dense(h, faces)) => context.timed(Phase::Factorize, || faces.prepare(context, *h, face)),
            (_, Self::Sparse(faces)) => context.timed(Phase::Factorize, || faces.prepare(context, face)),
        }
    }

    /// y = M⁻¹r on the face that was prepared, where `is_free` is not zero. False, with y untouched, if M is the diagonal.
    #[inline(always)]
    pub async fn solve(&mut self, context: &Context, is_free: &[f64], r: &[f64], y: &mut [f64]) -> Flow<bool> {
        match (self.faces(), self) {
            (_, Self::Remote(caller)) => return caller.precondition(context, is_free, r, y).await,
            (Faces::Diagonal, _) => return Ok(false),
            (_, Self::Dense(_, faces)) => context.timed(Phase::Solve, || faces.solve(context, r, y))?,
            (_, Self::Sparse(faces)) => context.timed(Phase::Solve, || faces.solve(context, r, y))?,
        }
        Ok(true)
    }
}
